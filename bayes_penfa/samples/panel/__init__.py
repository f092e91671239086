"""The same people at several times: their waves, and their rows side by side."""

"""The losses of a measurement model whose parameters change along moderators."""

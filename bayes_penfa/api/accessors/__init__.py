"""The methods by which results hand out their figures, with labels."""

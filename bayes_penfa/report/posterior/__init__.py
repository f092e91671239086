"""Frames, summaries and pages of the results that rest on draws."""

"""Delimited text: its dialect, its rows, and its cells in Arrow's arrays."""

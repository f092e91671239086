"""Penalty functions, the rows they act on, and the matrix S_eta."""

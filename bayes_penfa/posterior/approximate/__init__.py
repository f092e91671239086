"""The normal approximation to a fit's posterior, and its importance weights."""

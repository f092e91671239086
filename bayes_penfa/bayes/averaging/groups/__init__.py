"""Common loadings and intercepts, and each group's deviations from them, with no anchor."""

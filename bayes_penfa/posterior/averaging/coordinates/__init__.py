"""The coordinates in which the prior is stated and the loss is nearly quadratic."""

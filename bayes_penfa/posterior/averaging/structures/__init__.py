"""What the engine averages over: a penalized fit, or the deviations of groups."""

"""What an estimate implies: edf, covariances, fit indices, admissibility, scores."""

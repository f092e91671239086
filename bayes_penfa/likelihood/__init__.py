"""Value, gradient, information and casewise scores, on plain arrays."""

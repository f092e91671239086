"""What a model leaves out: a few large residual covariances, and many small ones."""

"""Diagonally weighted least squares on thresholds and latent correlations: WLSMV."""

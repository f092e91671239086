"""Thresholds and latent correlations, with each row's influence on them (Muthén, 1984)."""

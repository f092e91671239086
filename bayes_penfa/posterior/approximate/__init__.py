"""Draws from the posterior of which a penalized estimate is the mode."""

"""Priors, the densities that they give, and those densities as PyMC models."""

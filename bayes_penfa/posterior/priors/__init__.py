"""Priors, the densities that they give, and those densities as PyMC models."""

from bayes_penfa.posterior import libraries  # noqa: F401 - it prepares their import.

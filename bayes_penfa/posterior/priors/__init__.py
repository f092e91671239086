"""Priors, the densities that they give, and those densities as PyMC models."""

from bayes_penfa.posterior.libraries import compat  # noqa: F401 - it prepares their import.

"""The No-U-Turn sampler, on a compiled density or on PyMC's."""

from bayes_penfa.posterior.libraries import compat  # noqa: F401 - it prepares their import.

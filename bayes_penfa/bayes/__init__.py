"""The PyMC models, priors, draws and diagnostics. Only here are PyMC and ArviZ imported."""

import warnings

with warnings.catch_warnings():
    # ArviZ 0.23 announces its successor on import, once a day.
    warnings.simplefilter("ignore", FutureWarning)
    import arviz  # noqa: F401

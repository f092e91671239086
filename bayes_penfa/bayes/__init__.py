"""The PyMC models, priors, draws and diagnostics. Only here are PyMC and ArviZ imported."""

import warnings

from bayes_penfa.bayes.caches import redirect_unwritable

# Both must precede the libraries' imports, which take seconds and so wait until they are needed.
redirect_unwritable()
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)

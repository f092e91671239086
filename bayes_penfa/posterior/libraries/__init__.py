"""What it takes to use PyMC, ArviZ and numba: their versions, caches and compilation."""

import warnings

from bayes_penfa.posterior.libraries.caches import redirect_unwritable

# Both must precede the libraries' imports, which take seconds and so wait until they are needed.
redirect_unwritable()
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)

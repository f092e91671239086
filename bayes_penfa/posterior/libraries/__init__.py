"""What it takes to use PyMC, ArviZ and numba: their versions, caches and compilation."""

from bayes_penfa.posterior.libraries.caches import redirect_unwritable

# This must precede the libraries' imports, which take seconds and so wait until they are needed.
redirect_unwritable()

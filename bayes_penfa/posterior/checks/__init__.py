"""Judge posteriors: against the data, against each other, and under other priors."""

from bayes_penfa.posterior import libraries  # noqa: F401 - it prepares their import.

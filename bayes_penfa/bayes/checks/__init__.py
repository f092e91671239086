"""Judge posteriors: against the data, against each other, and under other priors."""

"""The drawing behind `bayes_penfa.plots` and the report, on the package's own objects."""

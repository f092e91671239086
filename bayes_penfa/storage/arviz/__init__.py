"""Between plain draws and ArviZ's container of them."""

from bayes_penfa.posterior import libraries  # noqa: F401 - it prepares their import.

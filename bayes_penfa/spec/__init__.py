"""From model syntax to the parameter table, and from there to index maps."""

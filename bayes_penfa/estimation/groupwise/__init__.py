"""A measurement model that every group has a copy of, and its classical fits."""

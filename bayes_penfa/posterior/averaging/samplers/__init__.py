"""Gibbs samplers of the classes: one for a single term, one for many groups."""

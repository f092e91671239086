"""Moderators: columns along which the parameters of a measurement model may change."""

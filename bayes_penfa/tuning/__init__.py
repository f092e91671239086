"""Choosing eta: by UBRE, or on a grid."""

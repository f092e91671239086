"""Minimizers. The trust region knows nothing of factor models."""

"""From data frames to validated sufficient statistics."""

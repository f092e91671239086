"""From files and frames to validated sufficient statistics."""

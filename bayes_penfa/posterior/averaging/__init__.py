"""The posterior averaged over which penalized parameters are zero, small or substantial."""

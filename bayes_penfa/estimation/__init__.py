"""Recipes that join the parts below into whole analyses."""

"""Exploratory factor analysis by maximum softly penalized likelihood."""

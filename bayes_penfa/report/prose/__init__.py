"""The methods paragraph, and the works that it cites."""

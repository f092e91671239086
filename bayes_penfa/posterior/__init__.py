"""All that draws from a posterior, or says what draws mean. It returns plain arrays."""

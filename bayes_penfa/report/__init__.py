"""Tables, summaries, plots and pages."""

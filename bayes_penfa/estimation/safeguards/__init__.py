"""What keeps a selection from damaging the model, and says so where it cannot."""

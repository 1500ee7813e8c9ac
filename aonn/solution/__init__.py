"""Solutions: evaluation, saving and loading."""

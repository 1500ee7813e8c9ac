"""The statement of a problem, and what is derived from it."""

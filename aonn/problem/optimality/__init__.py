"""The optimality system that is derived from a statement."""

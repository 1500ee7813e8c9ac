"""The optimality system on one mesh, and its solution at given parameters."""

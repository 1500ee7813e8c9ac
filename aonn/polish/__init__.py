"""A Galerkin correction of the trained states and adjoints, the same for every method."""

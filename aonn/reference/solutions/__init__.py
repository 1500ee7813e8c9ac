"""Finite element solutions, and distances from them. None of this needs FEniCS."""

"""SymPy expressions: their parts, their derivatives, and their values in torch."""

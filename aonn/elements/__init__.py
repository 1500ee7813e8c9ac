"""Finite elements of high order, for all parameters at once."""

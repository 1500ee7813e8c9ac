"""Statements in time: the stationary elements in space, and discontinuous linear ones in time."""

"""The five tests in UFL, written independently of aonn's statements.

Each module has `MESH_SIZE`, `mesh(mu, size)` and `model(mu, points)`. Parameters enter forms as
constants, so that one compiled form serves them all.
"""

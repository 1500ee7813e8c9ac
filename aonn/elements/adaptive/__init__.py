"""Choosing the mesh and the snapshots by measured errors."""

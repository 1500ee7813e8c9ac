"""Meshes of a statement's shapes, and how their cells are graded."""

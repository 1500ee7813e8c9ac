"""Coarse meshes of a problem's domain that follow its data, and move with its parameters."""

from aonn.elements.meshing.library import available, require
from aonn.elements.meshing.meshes import can_mesh, coarse_meshes, is_grid, require_for

__all__ = ["available", "can_mesh", "coarse_meshes", "is_grid", "require", "require_for"]

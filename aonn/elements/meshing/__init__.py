"""Coarse meshes of a problem's domain that follow its data, and move with its parameters."""

from aonn.elements.meshing.library import available, require
from aonn.elements.meshing.meshes import coarse_meshes, is_grid

__all__ = ["available", "coarse_meshes", "is_grid", "require"]

"""The layout for any domain: cells from gmsh or from a file, cut along the statement's levels."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.pointwise import graph_values
from reference_solvers.meshes.cad import Cad
from reference_solvers.meshes.given import Given
from reference_solvers.meshes.layout import FINEST, Profile
from reference_solvers.meshes.levels import Level, cut, resolving
from reference_solvers.meshes.meshing import Table, from_arrays
from reference_solvers.meshes.simplices import UNLABELLED, Simplices
from reference_solvers.meshes.unstructured import regraded, widening_gently

# By dimension: cells round a full turn of a curved surface, over those along the domain's length.
PER_TURN = {2: 0.5, 3: 1.0}
FEWEST_PER_TURN = 12  # The coarser mesh of a pair then has a hexagon for a circle.
# A control on a curve feels the corners of the mesh's polygon, so it gets this many times more.
STEERED_CURVES = {2: 8, 3: 1}
# Each singular point costs some 500 cells. Where there are more, the solution must pick them.
MOST_SINGULAR = 32
SLIVER = 0.05  # A cut cell with less than this share of a neighbour's volume shows only noise.
TRIMMED = UNLABELLED - 1  # Less a face's index, it labels facets that are none of the source's.


@dataclass(frozen=True)
class Fitted:
    """`geometry["fitted"]` has these, beside what the `source` reads.

    dimension: 2 or 3.
    cuts: graphs of the levels whose zeros no cell may cross.
    ends: those at which a piece of the boundary ends, so that no facet of it may cross them.
    trims: pairs of such a graph and a face. The domain ends there, where the level is negative.
    steered: whether a control lives on the boundary.
    """

    geometry: Mapping[str, Any]
    source: Cad | Given
    grading: Table | None = None

    @classmethod
    def ungraded(cls, geometry: Mapping[str, Any]) -> "Fitted":
        solid = geometry["outer"]
        return cls(geometry, Given(solid) if "cells" in solid else Cad(geometry))

    @classmethod
    def first(cls, geometry: Mapping[str, Any], size: float) -> "Fitted":
        """Graded gently away from short edges, tight curves and singular points."""
        layout = cls.ungraded(geometry)
        mesh = layout.source.first(size, layout._per_turn(size), lambda mesh: mesh)
        facets = mesh.facets[mesh.faces >= 0]
        widths = np.linalg.norm(np.ptp(mesh.vertices[facets], axis=1), axis=1)
        sizes = np.full(len(mesh.vertices), size)
        if isinstance(layout.source, Cad):
            np.minimum.at(sizes, facets, widths[:, None].clip(FINEST * size))
        if 0 < len(singular := geometry["singular"]) <= MOST_SINGULAR:
            sizes[cKDTree(mesh.vertices).query(singular)[1]] = FINEST * size
        sizes = widening_gently(sizes, mesh.vertices, mesh.cells)
        return replace(layout, grading=Table(mesh.vertices, sizes / size))

    def simplices(self, size: float, coarsening: int = 1) -> Simplices:
        per_turn = self._per_turn(size)
        fit = functools.partial(self._fit, turn=2 * np.pi * coarsening / per_turn)
        if self.grading is None:
            mesh = self.source.first(size, per_turn, fit)
        else:
            sizes = Table(self.grading.points, size * self.grading.values)
            mesh = self.source.cells(sizes, per_turn, coarsening, fit)
        return replace(
            mesh, faces=np.where(mesh.faces <= TRIMMED, TRIMMED - mesh.faces, mesh.faces)
        )

    def _fit(self, mesh: Simplices, turn: float) -> Simplices:
        fitted = self.geometry["fitted"]
        trims = [(_level(graph), face) for graph, face in fitted["trims"]]
        cuts = [
            (_level(graph), kind == "ends") for kind in ("cuts", "ends") for graph in fitted[kind]
        ]
        # Refinement comes first, as it keeps only well-shaped cells in shape.
        for level, on_boundary in (*((level, False) for level, _ in trims), *cuts):
            mesh = resolving(mesh, level, turn, on_boundary=on_boundary)
        for level, face in trims:
            mesh = _trimmed(mesh, level, TRIMMED - face)
        for level, on_boundary in cuts:
            mesh = cut(mesh, level, on_boundary=on_boundary)[0]
        return mesh

    def mesh(self, size: float, coarsening: int = 1) -> Any:
        """It keeps its `Simplices` as `labelled`, with the same numbers of vertices and cells."""
        labelled = self.simplices(size, coarsening)
        mesh = from_arrays(labelled.vertices, labelled.cells)
        mesh.labelled = labelled
        return mesh

    def regraded(self, profile: Profile) -> tuple["Fitted", float]:
        assert self.grading is not None
        if any(self.geometry["fitted"][kind] for kind in ("trims", "cuts", "ends")):
            profile = _without_slivers(profile)
        grading, gain = regraded(self.grading, profile, np.inf)
        return replace(self, grading=grading or self.grading), gain

    def _per_turn(self, size: float) -> float:
        fitted = self.geometry["fitted"]
        dimension = fitted["dimension"]
        count = max(PER_TURN[dimension] * self.geometry["length"] / size, FEWEST_PER_TURN)
        return count * (STEERED_CURVES[dimension] if fitted["steered"] else 1)


def _level(graph: Mapping[str, Any]) -> Level:
    return lambda x: graph_values(graph, x, np.zeros(1))[0]


def _trimmed(mesh: Simplices, level: Level, face: int) -> Simplices:
    mesh, inside = cut(mesh, level, on_boundary=False)
    if not inside.any():
        raise SolverFailure("the domain is empty or too thin at this parameter")
    was_inner = ~mesh.on_boundary[inside]
    mesh = mesh.taken(inside)
    return replace(mesh, faces=np.where(was_inner, face, mesh.faces))


def _without_slivers(profile: Profile) -> Profile:
    corners = profile.vertices[profile.cells]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    largest = np.zeros(len(profile.vertices))
    np.maximum.at(largest, profile.cells, volumes[:, None])
    kept = volumes > SLIVER * largest[profile.cells].max(axis=1)
    used, cells = np.unique(profile.cells[kept], return_inverse=True)
    cells, values, weights = (
        cells.reshape(kept.sum(), -1),
        profile.values[kept],
        profile.weights[kept],
    )
    return Profile(profile.size, profile.vertices[used], cells, values, weights)

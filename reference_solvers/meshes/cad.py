"""gmsh's cells for any solid or STEP file, labelled with the statement's faces and regions."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import log
from pathlib import Path
from typing import Any

import numpy as np

from reference_solvers.backend import gmsh
from reference_solvers.failure import SolverFailure
from reference_solvers.meshes import solids
from reference_solvers.meshes.meshing import (
    ELEMENT_TYPES,
    UNIT_STEP,
    Table,
    fragmented,
    gmsh_session,
    set_background,
)
from reference_solvers.meshes.shapes import Entities
from reference_solvers.meshes.simplices import UNLABELLED, Fit, Simplices
from reference_solvers.meshes.straddling import straddled
from reference_solvers.meshes.triangles import Triangles

PROBES = 5  # points of one of gmsh's surfaces by which its face is told
COINCIDENT = 1e-9  # Of the domain's length. Of the faces that are as near, the first one counts.
FLAT_TYPES = ("Line", "Plane")


class Cad:
    """The `geometry` has its "outer" solid, or {"step": text, "triangles": ...} in its place.

    No cell crosses the surface of one of its "regions". Its "faces" are as `solids` has them. The
    face of a shape that is given by a level is None, and takes whatever lies on no other.
    """

    def __init__(self, geometry: Mapping[str, Any]) -> None:
        self._solid, self._regions = geometry["outer"], geometry["regions"]
        self._faces, self._length = geometry["fitted"]["faces"], geometry["length"]
        self._triangles = Triangles(self._solid["triangles"]) if "step" in self._solid else None
        # A STEP file has tolerances of its own, in its own unit.
        self._unit = 1.0 if self._triangles else UNIT_STEP ** round(log(self._length, UNIT_STEP))

    def first(self, size: float, per_turn: float, fit: Fit) -> Simplices:
        """Cells of this size, or smaller where the shape itself demands it."""
        return self._meshed(size, per_turn, fit)

    def cells(self, sizes: Table, per_turn: float, coarsening: int, fit: Fit) -> Simplices:
        """A full turn of a curved surface has at least `per_turn` of them, before `coarsening`.

        `fit` may cut the cells, while their vertices are still on the surfaces.
        """
        coarser = Table(sizes.points, coarsening * sizes.values)
        return self._meshed(coarser, per_turn / coarsening, fit)

    def _meshed(self, sizes: Table | float, per_turn: float, fit: Fit) -> Simplices:
        with gmsh_session():
            # Faces in one plane must stay apart, as they may have different conditions.
            gmsh.option.setNumber("Geometry.OCCUnionUnify", 0)
            gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", round(per_turn))
            try:
                dimension = self._build()
                if isinstance(sizes, Table):
                    set_background(sizes.points / self._unit, sizes.values / self._unit)
                else:
                    gmsh.option.setNumber("Mesh.MeshSizeMax", sizes / self._unit)
                gmsh.model.mesh.generate(dimension)
            except SolverFailure:
                raise
            except Exception as error:  # gmsh raises nothing more specific.
                raise SolverFailure(f"gmsh cannot mesh the domain: {error}") from error
            return self._read(dimension, fit)

    def _build(self) -> int:
        """Returns the dimension."""
        occ = gmsh.model.occ
        if self._triangles:
            with tempfile.TemporaryDirectory() as directory:
                path = Path(directory) / "domain.step"
                path.write_bytes(self._solid["step"].encode("latin-1"))
                pieces = [entity for entity in occ.importShapes(str(path)) if entity[0] == 3]
        else:
            pieces = solids.build(occ, self._solid, self._unit)
        if not pieces:
            raise SolverFailure("the domain is empty at this parameter")
        if len(pieces) > 1:
            pieces = occ.fragment(pieces[:1], pieces[1:])[0]  # so that they share their surfaces
        for region in self._regions:
            pieces = fragmented(occ, pieces, solids.build(occ, region, self._unit))
        occ.synchronize()
        self._pieces = pieces
        return pieces[0][0]

    def _read(self, dimension: int, fit: Fit) -> Simplices:
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        vertices = np.zeros((int(tags.max()) + 1, dimension))
        vertices[tags] = self._unit * coordinates.reshape(-1, 3)[:, :dimension]
        blocks = [_simplices(piece) for piece in self._pieces]
        if not all(map(len, blocks)):
            raise SolverFailure("gmsh made no cells: the domain is too thin at this parameter")
        cells = np.concatenate(blocks)
        regions = [np.full(len(own), self._region_of(vertices[own])) for own in blocks]
        mesh = Simplices(vertices, cells, np.concatenate(regions), np.full_like(cells, UNLABELLED))

        # Until it is finished, a facet is labelled with its place among gmsh's surfaces.
        surfaces = sorted(set(gmsh.model.getBoundary(self._pieces, False, False)))
        facets = [_simplices(surface) for surface in surfaces]
        labels = np.repeat(np.arange(len(surfaces)), list(map(len, facets)))
        return self._finished(fit(mesh.with_faces(np.vstack(facets), labels).taken()), surfaces)

    def _finished(self, mesh: Simplices, surfaces: Entities) -> Simplices:
        chosen, faces = mesh.faces >= 0, mesh.faces.copy()
        present, labels = np.unique(mesh.faces[chosen], return_inverse=True)
        if len(present) == 0:
            return mesh
        feet, probes = mesh.places[chosen], []
        for k, surface in enumerate(present):
            own = np.flatnonzero(labels == k)
            feet[own] = self._feet(surfaces[surface], feet[own])
            probes.append(feet[own[np.linspace(0, len(own) - 1, PROBES).astype(int)]])
        faces[chosen] = np.take(self._faces_of(probes), labels)
        return straddled(replace(mesh, faces=faces), chosen, feet)

    def _feet(self, surface: tuple[int, int], x: np.ndarray) -> np.ndarray:
        """The points of one of gmsh's curves or surfaces that are nearest to x (n, d)."""
        if gmsh.model.getType(*surface) in FLAT_TYPES:
            return x
        padded = np.pad(x / self._unit, ((0, 0), (0, 3 - x.shape[1])))
        feet = gmsh.model.getClosestPoint(*surface, padded.ravel())[0]
        return self._unit * np.reshape(feet, (-1, 3))[:, : x.shape[1]]

    def _region_of(self, corners: np.ndarray) -> int:
        """For the cells (n, d + 1, d) of one piece: the solid that holds the largest."""
        if not self._triangles:
            return 0
        volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        return self._triangles.solid_at(corners[volumes.argmax()].mean(axis=0))

    def _faces_of(self, probes: Sequence[np.ndarray]) -> list[int]:
        """For the points (PROBES, d) of each surface. Inside the domain any answer serves."""
        if self._triangles:
            return [self._triangles.face_at(points) for points in probes]
        points, tolerance = np.concatenate(probes), COINCIDENT * self._length
        gaps = np.full((len(self._faces), len(probes)), 2 * tolerance)
        for row, face in zip(gaps, self._faces, strict=True):
            if face is not None:
                row[:] = solids.distance(face, points).reshape(-1, PROBES).mean(axis=1)
        return (gaps <= gaps.min(axis=0) + tolerance).argmax(axis=0).tolist()


def _simplices(entity: tuple[int, int]) -> np.ndarray:
    """(n, dimension + 1): the tags of their vertices."""
    dimension, tag = entity
    nodes = gmsh.model.mesh.getElementsByType(ELEMENT_TYPES[dimension], tag)[1]
    return np.array(nodes, dtype=np.int64).reshape(-1, dimension + 1)

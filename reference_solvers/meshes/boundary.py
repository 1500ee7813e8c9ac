"""The facets of a mesh's boundary, each with the patch of the statement on which it lies."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from reference_solvers.backend import adjoint, dolfin, ufl
from reference_solvers.failure import SolverFailure
from reference_solvers.forms.graph import to_ufl
from reference_solvers.forms.pointwise import output_values
from reference_solvers.forms.quadrature import FACET_DEGREE, vertices_of
from reference_solvers.meshes.shapes import nearest_on
from reference_solvers.meshes.simplices import Simplices, row_numbers

# Data is read this far inside, as a share of the largest coordinate. So a coefficient that jumps
# at the boundary itself has its inner value.
HAIR = 1e-12


class Boundary:
    """`facets` holds the mesh's indices, and `patch`, `group` and `spheres` a row for each.

    The patches of a group have the same terms, and so one integral `ds(group)`. A row of `spheres`
    is the centre and the radius of the facet's face, or zeros if that is flat. `slip` is about the
    ratio of an equation's other terms to the penalty that holds its state to a control.

    Where no "faces" are stated, the mesh is `labelled` with them, and all `spheres` are zero.
    """

    def __init__(self, mesh: Any, stated: Mapping[str, Any], groups: Mapping[str, Any]) -> None:
        """`groups` has the value of each group's symbol, by the label of a cell's region."""
        self.mesh, dimension = mesh, mesh.topology().dim()
        self.slip = stated["slip"]
        mesh.init(dimension - 1)
        of_cells = mesh.topology()(dimension, dimension - 1)()
        self.facets = np.flatnonzero(np.bincount(of_cells) == 1)
        corners = vertices_of(mesh, dimension - 1)[self.facets]
        places = mesh.coordinates()[corners].mean(axis=1)
        if faces := stated.get("faces"):
            nearest = np.array([nearest_on(face, places) for face in faces])
            on_face = np.linalg.norm(nearest - places, axis=2).argmin(axis=0)
            spheres = [[*f.get("centre", [0] * dimension), f.get("radius", 0)] for f in faces]
            self.spheres = np.array(spheres, dtype=float)[on_face]
            places = nearest[on_face, np.arange(len(places))]
            self.patch = self._patches(stated["patches"], on_face, places)
        else:
            self.spheres = np.zeros((len(places), dimension + 1))
            self.patch = _labelled_patches(stated["patches"], mesh.labelled, corners, groups)
        if (self.patch < 0).any():
            point = ", ".join(f"{value:.4g}" for value in places[self.patch.argmin()])
            raise SolverFailure(f"the boundary has no condition at ({point}) at this parameter")
        self.group = np.array([patch["group"] for patch in stated["patches"]])[self.patch]
        self.patch_markers = self._markers(self.patch, len(stated["patches"]))
        markers = self._markers(self.group, len(stated["groups"]))
        self.ds = ufl.ds(domain=mesh, subdomain_data=markers, degree=FACET_DEGREE, scheme="default")

    def symbols(self, graph: Mapping[str, Any]) -> dict[str, Any]:
        """The normal and the coordinates, by name, for a graph that is taken on the boundary."""
        normal, x = ufl.FacetNormal(self.mesh), ufl.SpatialCoordinate(self.mesh)
        # Measured data is sampled in the cells, which have no normal.
        if "splines" not in graph:
            x = x - self._hair * normal
        named = {"x": x, "_normal": normal}
        return {f"{name}{k + 1}": v[k] for name, v in named.items() for k in range(len(x))}

    @functools.cached_property
    def _hair(self) -> Any:
        return adjoint.Constant(HAIR * np.abs(self.mesh.coordinates()).max())

    def _patches(
        self, patches: Sequence[Mapping[str, Any]], on_face: np.ndarray, places: np.ndarray
    ) -> np.ndarray:
        x = {f"x{k + 1}": entry for k, entry in enumerate(ufl.SpatialCoordinate(self.mesh))}
        found = np.full(len(places), -1)
        for index, patch in enumerate(patches):
            indicator = ufl.as_ufl(to_ufl(patch["indicator"], x)[0])
            for facet in np.flatnonzero(on_face == patch["face"]):
                if indicator(tuple(places[facet].tolist())):
                    found[facet] = index
        return found

    def _markers(self, values: np.ndarray, inside: int) -> Any:
        markers = dolfin.MeshFunction("size_t", self.mesh, self.mesh.topology().dim() - 1, inside)
        markers.array()[self.facets] = values
        return markers


def _labelled_patches(
    patches: Sequence[Mapping[str, Any]],
    mesh: Simplices,
    facets: np.ndarray,
    groups: Mapping[str, Any],
) -> np.ndarray:
    """For the vertices (n, d) of all facets of the boundary: the patch of each, or -1."""
    cells, corners = np.nonzero(mesh.on_boundary)
    both = np.vstack([mesh.facets[cells, corners], np.sort(facets, axis=1)])
    own, asked = np.split(row_numbers(both), 2)
    order = np.argsort(own)[asked]
    cells, corners = cells[order], corners[order]
    faces, regions = mesh.faces[cells, corners], mesh.regions[cells]
    symbols = {f"x{k + 1}": x for k, x in enumerate(mesh.places[cells, corners].T)}
    symbols |= {name: np.take(values, regions) for name, values in groups.items()}
    found = np.full(len(facets), -1)
    for index, patch in enumerate(patches):
        holds = output_values(patch["indicator"], symbols) > 0
        found[np.isin(faces, patch["faces"]) & holds] = index
    return found

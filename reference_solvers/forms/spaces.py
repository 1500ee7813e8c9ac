"""The finite element space of the states, its Dirichlet values, and its nodal values."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from reference_solvers.backend import dolfin, ufl
from reference_solvers.forms.model import Unknown
from reference_solvers.optimisation.factors import Factors, assemble_matrix

# This share of its diagonal makes the Laplacian regular for a state that has no Dirichlet data.
ANCHOR = 1e-10


def assign(function: Any, coefficients: np.ndarray) -> None:
    function.vector().set_local(coefficients)
    function.vector().apply("insert")


class StateSpace:
    """States of an `order`, and pressures of one less: Taylor-Hood, where there are both.

    `fields` holds the number of each coefficient's unknown, and `fixed` the indices of those that
    are held at `boundary_values`. `boundary` is the `Boundary`, if the data is given by patches.
    `steered` has the coefficients that are under a penalty, by unknown and component. `slips` is
    the boundary's slip for those, and 1 for the others.
    """

    def __init__(
        self, mesh: Any, unknowns: tuple[Unknown, ...], boundary: Any = None, order: int = 2
    ) -> None:
        self.mesh, self.unknowns, self._boundary = mesh, unknowns, boundary
        elements = []
        for unknown in unknowns:
            family, degree = ("R", 0) if unknown.uniform else ("P", order - unknown.is_pressure)
            element = ufl.FiniteElement(family, mesh.ufl_cell(), degree)
            shape = unknown.shape
            elements.append(ufl.VectorElement(element, dim=shape[0]) if shape else element)
        self.mixed = len(elements) > 1
        element = ufl.MixedElement(elements) if self.mixed else elements[0]
        self.space = dolfin.FunctionSpace(mesh, element)
        self.fields = np.zeros(self.space.dim(), dtype=int)
        for index in range(1, len(unknowns)):
            self.fields[self.space.sub(index).dofmap().dofs()] = index
        self.fixed, self.boundary_values = self._fixed_values()
        self.steered = self._steered()
        self.slips = np.ones(self.space.dim())
        for dofs in self.steered.values():
            self.slips[dofs] = boundary.slip

    def split(self, function: Any) -> tuple[Any, ...]:
        return tuple(ufl.split(function)) if self.mixed else (function,)

    def extension(self) -> np.ndarray:
        """The harmonic extension of the boundary values: a smooth start for Newton's method."""
        values = np.zeros(self.space.dim())
        values[self.fixed] = self.boundary_values
        if not values.any():
            return values
        trial, test = dolfin.TrialFunction(self.space), dolfin.TestFunction(self.space)
        matrix = assemble_matrix(ufl.inner(ufl.grad(trial), ufl.grad(test)) * ufl.dx)
        if self._boundary:
            matrix = matrix + sparse.diags(ANCHOR * matrix.diagonal())
        pressures = np.array([unknown.is_pressure for unknown in self.unknowns])[self.fields]
        fixed = np.union1d(self.fixed, np.flatnonzero(pressures))
        return values - Factors("Laplacian", matrix, self.fields, fixed).solve(matrix @ values)

    def transferred(self, other: "StateSpace", coefficients: np.ndarray) -> np.ndarray:
        """The coefficients here of a function on another mesh of the same domain."""
        source, target = dolfin.Function(other.space), dolfin.Function(self.space)
        assign(source, coefficients)
        source.set_allow_extrapolation(True)  # two meshes cut a curved boundary differently
        target.interpolate(source)
        return target.vector().get_local()

    def held(self, coefficients: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        """A copy with `values` at the fixed coefficients. A floating pressure moves as a whole."""
        held = coefficients.copy()
        for unknown in self.unknowns:
            for part in self.components(unknown) if unknown.floating else ():
                dofs = part.dofmap().dofs()
                held[dofs] -= held[dofs[0]]
        held[self.fixed] = values
        return held

    def at_points(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        """(n, components of all unknowns), at points (n, d) of the mesh."""
        function = dolfin.Function(self.space)
        assign(function, coefficients)
        function.set_allow_extrapolation(True)  # rounding may put a point just outside
        return np.array([function(point) for point in x]).reshape(len(x), -1)

    def cell_values(self, coefficients: np.ndarray, unknown: Unknown) -> np.ndarray:
        """(cells, nodes of a cell, components)."""
        cells = range(self.mesh.num_cells())
        maps = [part.dofmap() for part in self.components(unknown)]
        indices = [np.array([dofmap.cell_dofs(cell) for cell in cells]) for dofmap in maps]
        return np.stack([coefficients[index] for index in indices], axis=2)

    def with_fluxes(self, adjoint: np.ndarray, other: "StateSpace", its: np.ndarray) -> np.ndarray:
        """A copy in which each steered coefficient is the nearest one of `its`, on another mesh.

        Under a penalty the adjoint is its flux times the slip, which is too small to interpolate.
        """
        result = adjoint.copy()
        for key, dofs in self.steered.items():
            here, there = (states.space.tabulate_dof_coordinates() for states in (self, other))
            nearest = cKDTree(there[other.steered[key]]).query(here[dofs])[1]
            result[dofs] = its[other.steered[key][nearest]]
        return result

    def on_patch(self, unknown: Unknown, component: int, patch: int) -> list[int]:
        """The indices of a component's coefficients on a patch of the boundary."""
        part = self.components(unknown)[component]
        held = dolfin.DirichletBC(part, 0.0, self._boundary.patch_markers, patch)
        return list(held.get_boundary_values())

    def _steered(self) -> dict[tuple[str, int], np.ndarray]:
        found: dict[tuple[str, int], list[int]] = {}
        for unknown in self.unknowns:
            for patch, component in unknown.steered:
                own = self.on_patch(unknown, component, patch)
                found.setdefault((unknown.name, component), []).extend(own)
        return {key: np.unique(dofs) for key, dofs in found.items() if dofs}

    def _fixed_values(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the fixed coefficients and their values.

        These are the Dirichlet nodes, and one node of each floating pressure.
        """
        points = self.space.tabulate_dof_coordinates()
        fixed: dict[int, float] = {}
        for unknown in self.unknowns:
            for index, part in enumerate(self.components(unknown)):
                if unknown.is_pressure:
                    fixed.update({part.dofmap().dofs()[0]: 0.0} if unknown.floating else {})
                    continue
                for data, where in self._data(unknown, index):
                    value = ufl.as_ufl(data)
                    for dof in dolfin.DirichletBC(part, 0.0, *where).get_boundary_values():
                        fixed[dof] = float(value(tuple(points[dof].tolist())))
        return np.array(list(fixed), dtype=np.intc), np.array(list(fixed.values()))

    def _data(self, unknown: Unknown, component: int) -> list[tuple[Any, tuple[Any, ...]]]:
        """Each Dirichlet value of a component, with the arguments that tell dolfin its place."""
        data = unknown.boundary
        if not isinstance(data, dict):
            value = data[component] if isinstance(data, list) else data
            return [(value, (dolfin.DomainBoundary(),))]
        markers = self._boundary.patch_markers
        return [(value, (markers, patch)) for (patch, k), value in data.items() if k == component]

    def components(self, unknown: Unknown) -> list[Any]:
        space = self.space.sub(self.unknowns.index(unknown)) if self.mixed else self.space
        return [space.sub(index) for index in range(unknown.shape[0])] if unknown.shape else [space]

    def nodal_values(self, coefficients: np.ndarray, unknown: Unknown) -> np.ndarray:
        """(..., vertices + edges, components): edge midpoints in the order of their sorted ends."""
        mesh = self.mesh
        mesh.init(1)
        edges = np.sort(np.reshape(mesh.topology()(1, 0)(), (-1, 2)), axis=1)
        order = np.lexsort(edges.T[::-1])
        columns = []
        for part in self.components(unknown):
            at_vertices = coefficients[..., part.dofmap().entity_dofs(mesh, 0)]
            if unknown.is_pressure:
                at_edges = at_vertices[..., edges].mean(axis=-1)
            else:
                at_edges = coefficients[..., part.dofmap().entity_dofs(mesh, 1)]
            columns.append(np.concatenate([at_vertices, at_edges[..., order]], axis=-1))
        return np.stack(columns, axis=-1)

"""The unknowns on a mesh as one vector: the states' coefficients, the numbers, and the controls."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from reference_solvers.backend import dolfin
from reference_solvers.failure import SolverFailure
from reference_solvers.forms.spaces import StateSpace
from reference_solvers.general.sites import Site, Sites, Stated, basis, gathered

# From a site, the vector's length and an axis (None for the value) to a matrix (points, length).
Sampler = Callable[[Site, int, int | None], sparse.csr_matrix]


def _cell_dofs(space: Any) -> np.ndarray:
    dofmap = space.dofmap()
    return np.array([dofmap.cell_dofs(cell) for cell in range(space.mesh().num_cells())])


def _direction(site: Site, axis: int | None) -> np.ndarray | None:
    return None if axis is None else np.eye(site.x.shape[1])[axis]


def _field(table: np.ndarray, site: Site, width: int, axis: int | None) -> sparse.csr_matrix:
    return site.sampling(table, width, _direction(site, axis))


def _number(column: int, site: Site, width: int, axis: int | None) -> sparse.csr_matrix:
    shape = len(site.x), 1
    return gathered(np.ones(shape) * (axis is None), np.full(shape, column), width)


class Control:
    """A control that is a number. `points` integrate over a control's part.

    The unknowns are its values at the `nodes`, in the `columns` (nodes, components).
    """

    def __init__(self, stated: Stated, sites: Sites, first: int) -> None:
        self.stated, self.points = stated, sites.filled(stated["place"])
        self.nodes = self._nodes(sites)
        count, components = len(self.nodes.x), len(stated["labels"])
        self.columns = first + np.arange(count * components).reshape(components, count).T

    def _nodes(self, sites: Sites) -> Site:
        return self.points

    def sampling(self, k: int, site: Site, width: int, axis: int | None) -> sparse.csr_matrix:
        """The `Sampler` of component k."""
        return _number(self.columns[0, k], site, width, axis)

    def values(self, vector: np.ndarray) -> np.ndarray:
        """(points, components)."""
        own = range(self.columns.shape[1])
        return np.column_stack(
            [self.sampling(k, self.points, len(vector), None) @ vector for k in own]
        )

    def _ranks(self, entities: np.ndarray) -> np.ndarray:
        """The place of each cell or facet among those of the control's part, or -1."""
        own = self.points.rule.entities
        return np.where(np.isin(entities, own), np.searchsorted(own, entities), -1)


class RecoveredControl(Control):
    """A discontinuous quadratic, given by its values at the quadrature points.

    A tetrahedron has more of those than a quadratic has coefficients, so there it has nodal values.
    """

    def _nodes(self, sites: Sites) -> Site:
        rule = self.points.rule
        functions, points = rule.projection.shape
        # (functions, nodes of a simplex): from the unknowns to the quadratic's coefficients.
        self.to_quadratic = rule.projection if functions == points else np.eye(functions)
        return self.points if functions == points else sites.nodes(self.points, shared=False)

    def sampling(self, k: int, site: Site, width: int, axis: int | None) -> sparse.csr_matrix:
        table = self.columns[:, k].reshape(-1, self.to_quadratic.shape[1])
        if axis is not None:  # It stands only in terms that cancel.
            return sparse.csr_matrix((len(site.x), width))
        if self.points.facets is None:
            (side,) = site.sides
            ranks, entries = self._ranks(side.cells), basis(side.coordinates, 2) @ self.to_quadratic
        elif site.facets is None:
            raise SolverFailure(f"{self.stated['name']} is used off the boundary, where it lives")
        else:
            ranks = self._ranks(site.facets)
            entries = np.tile(np.eye(table.shape[1]), (len(site.rule.entities), 1))
        return gathered(entries, np.where(ranks[:, None] < 0, -1, table[ranks]), width)


class SmoothControl(Control):
    """A continuous quadratic on its part. `dofs` has the index of each node in the `space`."""

    def _nodes(self, sites: Sites) -> Site:
        self.space, nodes = dolfin.FunctionSpace(sites.mesh, "P", 2), sites.nodes(self.points)
        table, side = _cell_dofs(self.space), nodes.sides[0]
        self.dofs = table[side.cells, basis(side.coordinates, 2).argmax(axis=1)]
        ranks = np.full(self.space.dim(), -1)
        ranks[self.dofs] = np.arange(len(self.dofs))
        self._table = ranks[table]
        if self.points.facets is None:
            self._table[self._ranks(np.arange(len(table))) < 0] = -1
        return nodes

    def sampling(self, k: int, site: Site, width: int, axis: int | None) -> sparse.csr_matrix:
        table = np.where(self._table < 0, -1, self.columns[self._table, k])
        if self.points.facets is None or (site.facets is None and axis is None):
            return _field(table, site, width, axis)
        if site.facets is None or site.normals is None:
            name = self.stated["name"]
            raise SolverFailure(f"it takes the slope of {name} in integrals only, not at a point")
        direction = _direction(site, axis)
        if axis is not None:
            direction = direction - site.normals * site.normals[:, axis, None]
        present = sparse.diags(1.0 * (self._ranks(site.facets) >= 0))
        return present @ site.sampling(table, width, direction)


_KINDS = {"number": Control, "recovered": RecoveredControl, "smooth": SmoothControl}


class Variables:
    """`numbers` has their columns. The equations determine the first `dependent` unknowns.

    `weights` give the square of the controls' L2 norm. They leave out the `magnitudes`, each of
    which bounds the absolute value of a control's component, and stands for that in the terms.
    """

    def __init__(self, stated: Stated, sites: Sites, states: StateSpace) -> None:
        self.states, self.labels = states, [k for own in stated["states"] for k in own["labels"]]
        parts = [part for unknown in states.unknowns for part in states.components(unknown)]
        self._samplers: dict[str, Sampler] = {
            label: partial(_field, _cell_dofs(part))
            for label, part in zip(self.labels, parts, strict=True)
        }
        self.numbers = states.space.dim() + np.arange(len(stated["numbers"]))
        for name, column in zip(stated["numbers"], self.numbers, strict=True):
            self._samplers[name] = partial(_number, column)
        self.size = self.dependent = states.space.dim() + len(self.numbers)
        self.controls = [self._added(own, sites) for own in stated["controls"]]
        self.magnitudes = [self._added(own, sites) for own in stated["magnitudes"]]
        self.weights = np.zeros(self.size)
        for control in self.controls:
            self.weights[control.columns] = control.nodes.weights[:, None]

    def _added(self, stated: Stated, sites: Sites) -> Control:
        control = _KINDS[stated["kind"]](stated, sites, self.size)
        self.size += control.columns.size
        for k, label in enumerate(stated["labels"]):
            self._samplers[label] = partial(control.sampling, k)
        return control

    def sampling(self, symbol: str, site: Site) -> sparse.csr_matrix:
        """The matrix from the vector to a symbol's values, such as those of `y[0]:2`."""
        label, _, axis = symbol.partition(":")
        return self._samplers[label](site, self.size, int(axis) - 1 if axis else None)

    def control_norm(self, vector: np.ndarray) -> float:
        return float(self.weights @ vector**2) ** 0.5

    def state_norm(self, vector: np.ndarray) -> float:
        """The root mean square of the states' coefficients."""
        return float(np.mean(vector[: self.states.space.dim()] ** 2)) ** 0.5

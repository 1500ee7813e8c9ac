"""The optimality system on one mesh, with elements of one order."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aonn.elements.discrete.patches import Boundary
from aonn.elements.discrete.quadrature import Geometry, Quadrature
from aonn.elements.forms.integrand import Integrand, Jet
from aonn.elements.forms.lagrangian import Lagrangian, Patch
from aonn.elements.mesh import simplex
from aonn.elements.mesh.mesh import Mesh
from aonn.elements.mesh.space import Space

# Beyond twice the order, by dimension. It is for the data, and for the kinks of bounded controls.
_EXTRA_DEGREE = {1: 15, 2: 3, 3: 1}
POINTS_AT_ONCE = 2**15  # So many numbers stay in the processor's cache.
_POINTS_OF_A_BATCH = 2**17  # With fewer, threads would mostly wait for Python's lock.


def _rule_degree(dimension: int, order: int) -> int:
    """On a line a kink's quadrature limits the accuracy, so a higher order gets far more points."""
    degree = 2 * order + _EXTRA_DEGREE[max(dimension, 1)]
    return max(degree, 3 * order**2 // 4) if dimension == 1 else degree


class Term(NamedTuple):
    """An integrand on some cells or facets."""

    integrand: Integrand
    quadrature: Quadrature


class System:
    """A vector holds the states' coefficients, and then the adjoints' in the same layout.

    Attributes:
        terms: Those of the Lagrangian.
        dirichlet: Each patch that has data, with its facets' nodes.
        free: (size,), which entries are unknown.
    """

    def __init__(self, lagrangian: Lagrangian, boundary: Boundary, mesh: Mesh, order: int) -> None:
        self.lagrangian, self.boundary, self.mesh, self.order = lagrangian, boundary, mesh, order
        self.problem, self.space = lagrangian.problem, Space(mesh, lagrangian.orders(order))
        self.terms = list(self._terms(lagrangian.interior, np.arange(len(mesh)), None))
        self.dirichlet: list[tuple[Patch, Quadrature]] = []
        marks = mesh.inherited(boundary.numbers)
        for index, patch in enumerate(boundary.patches):
            cells, facets = np.nonzero(marks == index)
            if patch.integrand:
                self.terms += self._terms(patch.integrand, cells, facets)
            if patch.fields:
                nodes = Quadrature(self.space, ("nodes", order), cells, facets)
                self.dirichlet.append((patch, nodes))
        self._geometries: dict[Quadrature, Geometry] = {}

    def on(self, mesh: Mesh, order: int) -> System:
        """The same problem with other elements."""
        return System(self.lagrangian, self.boundary, mesh, order)

    def _terms(
        self, integrand: Integrand, cells: np.ndarray, facets: np.ndarray | None
    ) -> Iterator[Term]:
        dimension = self.mesh.dimension - (facets is not None)
        degree = _rule_degree(dimension, self.order)
        step = POINTS_AT_ONCE // len(simplex.rule(dimension, degree).weights)
        for start in range(0, len(cells), step):
            own = slice(start, start + step)
            chosen = cells[own], None if facets is None else facets[own]
            yield Term(integrand, Quadrature(self.space, ("gauss", degree), *chosen))

    def geometry(self, quadrature: Quadrature, nodes: np.ndarray) -> Geometry:
        """For the mesh's `nodes`. It is kept if they never move."""
        if self.mesh.coarse.moves:
            return quadrature.geometry(nodes)
        if quadrature not in self._geometries:
            self._geometries[quadrature] = quadrature.geometry(nodes)
        return self._geometries[quadrature]

    def entries(self, nodes: Quadrature, field: int) -> np.ndarray:
        """(n, q): those of a vector that hold a field at the `nodes` of some facets."""
        on_facet = simplex.lattice(self.mesh.dimension, self.order)[:, 0] == 0
        return self.space.spans[field].start + nodes.numbers[self.order][:, on_facet]

    @cached_property
    def free(self) -> np.ndarray:
        free, half = np.ones(self.space.size, dtype=bool), self.space.size // 2
        for patch, nodes in self.dirichlet:
            for field in patch.fields:
                free[self.entries(nodes, field)] = False
        free[half:] = free[:half]
        free[[self.space.spans[field].start for field in self.lagrangian.floating]] = False
        return free

    @cached_property
    def at_once(self) -> int:
        """How many parameters are best treated together."""
        points = sum(int(np.prod(own.shape)) for own in self.interior)
        return max(_POINTS_OF_A_BATCH // points, 1)

    @cached_property
    def _shares(self) -> np.ndarray:
        """(size,): about the share of the domain that belongs to each entry's node."""
        d, space = self.mesh.dimension, self.space
        vertices = self.mesh.nodes(self.mesh.coarse.range.middle[None])[0, :, : d + 1]
        volumes = np.abs(np.linalg.det(vertices[:, 1:] - vertices[:, :1]))
        own = (space.numbers[order] for order in space.orders)
        shares = [np.bincount(k.ravel(), volumes.repeat(k.shape[1])) for k in own]
        return np.concatenate([share / share.sum() for share in shares])

    def sizes(self, vectors: np.ndarray) -> np.ndarray:
        """(m, fields): the root mean squares of the fields in `vectors` (m, size), roughly."""
        starts = [span.start for span in self.space.spans]
        return np.sqrt(np.add.reduceat(np.square(vectors) * self._shares, starts, 1))

    def scales(self, units: np.ndarray) -> np.ndarray:
        """(m, size): factors that make a vector's length that of its `sizes` over the `units`."""
        lengths = [span.stop - span.start for span in self.space.spans]
        return np.sqrt(self._shares) / units.repeat(lengths, 1)

    @cached_property
    def means(self) -> np.ndarray:
        """(size,): weights that give the mean of each floating field, mid-way through the range."""
        nodes, total = (
            self.mesh.nodes(self.mesh.coarse.range.middle[None]),
            np.zeros(self.space.size),
        )
        ones = {Jet(field, None): np.ones(()) for field in self.lagrangian.floating}
        for quadrature in self.interior:
            quadrature.add_loads(self.geometry(quadrature, nodes), ones, total[None])
        return total * len(ones) / total.sum()

    @property
    def interior(self) -> list[Quadrature]:
        return [term.quadrature for term in self.terms if term.quadrature.facets is None]

    def taken_from(self, other: System, vectors: np.ndarray) -> np.ndarray:
        """The fields of an `other` system's `vectors`, interpolated in this one's space."""
        if other is self:
            return vectors
        return np.ascontiguousarray((self.space.interpolation(other.space) @ vectors.T).T)

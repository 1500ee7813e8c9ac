"""The optimality system on one mesh, with elements of one order."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from aonn.elements.discrete.condensed import CellMatrices
from aonn.elements.discrete.patches import Boundary
from aonn.elements.discrete.placed import AnyGeometry, AnyQuadrature
from aonn.elements.discrete.points import Points
from aonn.elements.discrete.quadrature import Geometry, Quadrature
from aonn.elements.forms.integrand import Integrand, Values
from aonn.elements.forms.lagrangian import Lagrangian, Limit, Patch
from aonn.elements.forms.layout import Jet
from aonn.elements.forms.sites import Sites
from aonn.elements.mesh import simplex
from aonn.elements.mesh.mesh import Mesh
from aonn.elements.mesh.space import Space
from aonn.geometry import simplex_rules
from aonn.geometry.parts import AXIS, BOUNDARY, LINE, ONCE, Part
from aonn.problem.sampling.parameters import to_unit

# Beyond twice the order, by dimension. It is for the data, and for the kinks of bounded controls.
_EXTRA_DEGREE = {1: 15, 2: 3, 3: 1}
# By dimension and for each order: the steps along an edge between the points of a limit.
_LIMIT_STEPS = {0: 1, 1: 12, 2: 5, 3: 3}
_JUDGING, _JUDGING_POINTS = 3, 1.5e6  # A factor on the points along an edge, and the most in all.
POINTS_AT_ONCE = 2**15  # So many numbers stay in the processor's cache.
_POINTS_IN_TIME = 2**19  # Of one term, at all instants together.
_POINTS_OF_A_BATCH = 2**17  # With fewer, threads would mostly wait for Python's lock.


def _rule_degree(dimension: int, order: int) -> int:
    """On a line a kink's quadrature limits the accuracy, so a higher order gets far more points."""
    degree = 2 * order + _EXTRA_DEGREE[max(dimension, 1)]
    return max(degree, 3 * order**2 // 4) if dimension == 1 else degree


class Term(NamedTuple):
    """An integrand on some cells or facets, or at the points of `sites`, or nowhere."""

    integrand: Integrand
    quadrature: AnyQuadrature
    sites: Sites | None = None


class System:
    """A vector holds the unknowns of the Lagrangian's `Layout`.

    Attributes:
        terms: Those of the Lagrangian. The first ones have the quadratures of the `interior`.
        limits: One term for each of the Lagrangian's.
        states, adjoints, scalars, numbers: Their entries of a vector.
        dirichlet: Each patch that has data, with its facets' nodes.
        free: (size,), which entries are unknown.
    """

    def __init__(
        self,
        lagrangian: Lagrangian,
        boundary: Boundary,
        mesh: Mesh,
        order: int,
        *,
        is_judge: bool = False,
        instants: int = 1,
    ) -> None:
        """If it is the section of a system in time, its rules are taken at so many `instants`."""
        self._is_judge, self._instants = is_judge, instants
        self.lagrangian, self.boundary, self.mesh, self.order = lagrangian, boundary, mesh, order
        self.problem, layout = lagrangian.problem, lagrangian.layout
        self.space = space = Space(mesh, lagrangian.orders(order), len(layout.border))
        self.states: Any = slice(0, space.spans[layout.states].start)
        self.adjoints: Any = slice(self.states.stop, 2 * self.states.stop)
        self.scalars = slice(space.border.start, space.border.start + layout.scalars)
        self.numbers = slice(self.scalars.stop, self.scalars.stop + len(layout.numbers))
        self.terms = list(self._terms(lagrangian.interior, np.arange(len(mesh)), None))
        self.interior: list[Any] = [term.quadrature for term in self.terms]
        self.dirichlet: list[tuple[Patch, AnyQuadrature]] = []
        marks = mesh.inherited(boundary.numbers)
        for index, patch in enumerate(boundary.patches):
            cells, facets = np.nonzero(marks == index)
            if patch.integrand:
                self.terms += self._terms(patch.integrand, cells, facets)
            if patch.fields:
                nodes = Quadrature(self.space, ("nodes", order), cells, facets)
                self.dirichlet.append((patch, nodes))
        for line, integrand in lagrangian.lines.items():
            self.terms += [] if integrand.is_zero else self._terms(integrand, *self.facets_of(line))
        self.terms += [
            Term(own.integrand, Points(space, own.count), own) for own in lagrangian.sites
        ]
        self.terms += [Term(lagrangian.once, Points(space, 1))] if lagrangian.once else []
        self._geometries = WeakKeyDictionary[AnyQuadrature, Any]()
        self.kept_factors: dict[Any, Any] = {}  # Of steps in time whose matrices may come again.

    @property
    def section(self) -> System:
        """The system in space: itself, unless it is one in time."""
        return self

    def facets_of(self, part: Part) -> tuple[np.ndarray, np.ndarray]:
        """The cells and their facets on one of the statement's lines or boundary parts."""
        cells, facets = np.nonzero(self.mesh.inherited(self.boundary.facets[part] - 1) == 0)
        return cells, facets

    @cached_property
    def limits(self) -> list[Term]:
        return list(map(self._limit, self.lagrangian.limits))

    def _limit(self, limit: Limit) -> Term:
        integrand, place, _ = limit
        if isinstance(place, Sites):
            return Term(integrand, Points(self.space, place.count), place)
        if place.kind in (ONCE, AXIS):
            return Term(integrand, Points(self.space, 1))
        on_cells = place.kind not in (BOUNDARY, LINE)
        chosen = (np.arange(len(self.mesh)), None) if on_cells else self.facets_of(place)
        dimension = self.mesh.dimension - (not on_cells)
        steps = _LIMIT_STEPS[dimension] * self.order
        if dimension == 3 and self._instants > 1:
            steps = 2 * self.order + 1  # Half as many points, as they are the largest arrays.
        steps = self._for_a_judge(steps, len(chosen[0]), dimension)
        return Term(integrand, Quadrature(self.space, ("even", steps), *chosen))

    def on(self, mesh: Mesh, order: int, *, is_judge: bool = False) -> System:
        """The same problem with other elements."""
        return System(self.lagrangian, self.boundary, mesh, order, is_judge=is_judge)

    def _for_a_judge(self, steps: int, count: int, dimension: int) -> int:
        """More `steps` along the edges of so many cells or facets, as far as the memory allows.

        The error of a contact between two points, or of a kink in an integral that is constrained,
        falls slowly and erratically with the points. It is measured only against many more.
        """
        affordable = (_JUDGING_POINTS / count / self._instants) ** (1 / max(dimension, 1))
        return max(steps, int(min(_JUDGING * steps, affordable))) if self._is_judge else steps

    def _terms(
        self, integrand: Integrand, cells: np.ndarray, facets: np.ndarray | None
    ) -> Iterator[Term]:
        return (Term(integrand, own) for own in self.quadratures(cells, facets))

    def quadratures(self, cells: np.ndarray, facets: np.ndarray | None) -> Iterator[Quadrature]:
        """The usual rule on some cells or their facets, in parts of a handy size."""
        dimension = self.mesh.dimension - (facets is not None)
        degree = _rule_degree(dimension, self.order)
        if self.lagrangian.has_numbers_of_controls and len(cells):
            degree = 2 * self._for_a_judge((degree + 1) // 2, len(cells), dimension) - 1
        points = min(POINTS_AT_ONCE, _POINTS_IN_TIME // self._instants)
        step = max(points // len(simplex_rules.rule(dimension, degree).weights), 1)
        for start in range(0, len(cells), step):
            own = slice(start, start + step)
            chosen = cells[own], None if facets is None else facets[own]
            yield Quadrature(self.space, ("gauss", degree), *chosen)

    def nodes(self, order: int) -> AnyQuadrature:
        """All those of the elements of an `order`."""
        return Quadrature(self.space, ("nodes", order), np.arange(len(self.mesh)), None)

    def located(
        self, quadrature: AnyQuadrature, sites: Sites | None, nodes: np.ndarray, mu: np.ndarray
    ) -> tuple[AnyGeometry, Values]:
        """A term's geometry and the constants of its `sites`, for the mesh's `nodes` at `mu`."""
        if isinstance(quadrature, Quadrature):
            return self._geometry(quadrature, nodes), {}
        if sites is None:
            return quadrature.nowhere(), {}
        (x, constants), places = sites.at(mu), to_unit(self.problem, mu)
        if self.mesh.coarse.moves or sites.move:
            return quadrature.geometry(x, places), constants
        if quadrature not in self._geometries:
            self._geometries[quadrature] = quadrature.geometry(x[:, :1], places[:1])
        return self._geometries[quadrature], constants

    def _geometry(self, quadrature: Quadrature, nodes: np.ndarray) -> Geometry:
        """For the mesh's `nodes`. It is kept if they never move."""
        if self.mesh.coarse.moves:
            return quadrature.geometry(nodes)
        if quadrature not in self._geometries:
            self._geometries[quadrature] = quadrature.geometry(nodes)
        return self._geometries[quadrature]

    def entries(self, nodes: AnyQuadrature, field: int) -> np.ndarray:
        """(n, q): those of a vector that hold a field at the `nodes` of some cells or facets."""
        order = self.space.orders[field]
        entries = self.space.spans[field].start + nodes.numbers[order]
        on_facet = simplex.lattice(self.mesh.dimension, order)[:, 0] == 0
        return entries if nodes.facets is None else entries[:, on_facet]

    def field(self, vectors: np.ndarray, field: int) -> np.ndarray:
        """A view of its values in `vectors` (m, size), with its nodes along the last axis."""
        return vectors[:, self.space.spans[field]]

    def empty_block(self, mu: np.ndarray) -> Any:
        """What collects the fields' block of Newton's matrix at `mu` (1, D)."""
        return CellMatrices(self.space, self.free, self.states)

    def add_assembled(
        self, total: np.ndarray, vectors: np.ndarray, mu: np.ndarray
    ) -> Collection[Integrand]:
        """Add any terms of the residual for which it has a matrix. Gives their integrands."""
        return ()

    @property
    def few_controls(self) -> int:
        """How many values its schedules have, if they are few and its only controls. Else 0.

        No more contacts than that can bear a force, however many touch.
        """
        return 0

    def load_on(self, mesh: Mesh) -> float:
        """The share of the memory that its instants would take on another mesh."""
        return 0.0

    def duration(self, mu: np.ndarray) -> float:
        """By which an integral exceeds that over space."""
        return 1.0

    @property
    def key(self) -> tuple[Any, ...]:
        """What tells it from the other systems of a run."""
        return self.mesh.coarse.range, self.mesh.leaves, self.order

    @cached_property
    def free(self) -> np.ndarray:
        free = np.ones(self.space.size, dtype=bool)
        for patch, nodes in self.dirichlet:
            for field in patch.fields:
                free[self.entries(nodes, field)] = False
        free[self.adjoints] = free[self.states]
        for control, field in self.lagrangian.confined_fields:
            free[self.space.spans[field]] = False
            free[self._entries_on(control.name, field)] = True
        free[[self.space.spans[field].start for field in self.lagrangian.floating]] = False
        return free

    def _entries_on(self, control: str, field: int) -> np.ndarray:
        """Those of a vector that hold a field on a control's part."""
        part = self.problem.supports.get(control)
        if part and part.on_boundary:
            nodes = Quadrature(self.space, ("nodes", self.order), *self.facets_of(part))
            return self.entries(nodes, field)
        cells = self.boundary.regions[control][self.mesh.roots]
        return self.space.spans[field].start + self.space.numbers[self.order][cells]

    @cached_property
    def signs(self) -> np.ndarray:
        """(size,): -1 for the entries in which the Lagrangian is concave, and 1 for the others."""
        signs = np.ones(self.space.size)
        signs[self.adjoints] = signs[self.numbers.stop :] = -1
        return signs

    @cached_property
    def at_once(self) -> int:
        """How many parameters are best treated together."""
        points = sum(int(np.prod(own.shape)) for own in self.interior)
        return max(_POINTS_OF_A_BATCH // points, 1)

    @cached_property
    def shares(self) -> np.ndarray:
        """(size,): about the share of the domain that belongs to each entry's node."""
        d, space = self.mesh.dimension, self.space
        vertices = self.mesh.nodes(self.mesh.coarse.range.middle[None])[0, :, : d + 1]
        volumes = np.abs(np.linalg.det(vertices[:, 1:] - vertices[:, :1]))
        own = (space.numbers[order] for order in space.orders)
        shares = [np.bincount(k.ravel(), volumes.repeat(k.shape[1])) for k in own]
        return np.concatenate([*(share / share.sum() for share in shares), np.zeros(space.extra)])

    def sizes(self, vectors: np.ndarray) -> np.ndarray:
        """(m, fields): the root mean squares of the fields in `vectors` (m, size), roughly."""
        starts = [span.start for span in self.space.spans]
        return np.sqrt(np.add.reduceat(np.square(vectors) * self.shares, starts, 1))

    def scales(self, units: np.ndarray) -> np.ndarray:
        """(m, size): factors that make a vector's length that of its `sizes` over the `units`."""
        return np.sqrt(self.shares) / self.by_entry(units)

    def by_entry(self, factors: np.ndarray) -> np.ndarray:
        """(m, size): each field's of the `factors` (m, fields), and 1 on the border."""
        lengths = [*(span.stop - span.start for span in self.space.spans), self.space.extra]
        return np.column_stack([factors, np.ones(len(factors))]).repeat(lengths, 1)

    @cached_property
    def means(self) -> np.ndarray:
        """(size,): weights that give the mean of each floating field, mid-way through the range."""
        nodes = self.mesh.nodes(self.mesh.coarse.range.middle[None])
        total = np.zeros(self.space.size)
        ones = {Jet(field, None): np.ones(()) for field in self.lagrangian.floating}
        for quadrature in self.interior:
            quadrature.add_loads(self._geometry(quadrature, nodes), ones, total[None])
        return total * len(ones) / total.sum()

    def taken_from(self, other: System, vectors: np.ndarray) -> np.ndarray:
        """The fields of an `other` system's `vectors`, interpolated in this one's space."""
        if other is self:
            return vectors
        return np.ascontiguousarray((self.space.interpolation(other.space) @ vectors.T).T)

"""The optimality system on a mesh and its steps: a steady `section` at every node in time."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from aonn.elements.discrete.patches import Boundary
from aonn.elements.discrete.placed import AnyGeometry, AnyQuadrature
from aonn.elements.discrete.points import Points
from aonn.elements.discrete.system import System, Term
from aonn.elements.forms.integrand import Integrand, Values
from aonn.elements.forms.sites import Sites
from aonn.elements.mesh.mesh import Mesh
from aonn.elements.time.assembled import Assembled
from aonn.elements.time.explicit import are_few
from aonn.elements.time.lagrangian import TimeLagrangian
from aonn.elements.time.matrix import TimeMatrix
from aonn.elements.time.quadrature import ALWAYS, AT_END, AT_START, RUNNING, TimeQuadrature
from aonn.elements.time.space import TimeSpace
from aonn.elements.time.steps import SpanMesh
from aonn.geometry.parts import END, ONCE, START, Part
from aonn.problem.sampling.parameters import from_unit
from aonn.problem.statement.symbols import labels_of

# By dimension: the order in space, how much higher a judge's is, and the stages of a step.
_USUAL = {1: (4, 2, 4), 2: (5, 1, 6), 3: (2, 1, 3)}
_OF_A_PLANE_SYSTEM = 3, 1, 3
# By dimension, of a judge.
_MOST_UNKNOWNS = {1: 2e6, 2: 6e6, 3: 4e6}
_NODES_OF = {START: AT_START, END: AT_END, ONCE: AT_END}


def usual_orders(lagrangian: TimeLagrangian) -> tuple[int, int, int]:
    problem = lagrangian.stated
    dimension, is_system = problem.domain.space.dimension, len(labels_of(problem.states)) > 1
    return _OF_A_PLANE_SYSTEM if is_system and dimension == 2 else _USUAL[dimension]


class TimeSystem(System):
    lagrangian: TimeLagrangian
    mesh: SpanMesh
    space: Any

    def __init__(
        self,
        lagrangian: TimeLagrangian,
        boundary: Boundary,
        mesh: SpanMesh,
        order: int,
        stages: int,
        *,
        is_judge: bool = False,
    ) -> None:
        self.lagrangian, self.boundary, self.mesh, self.order = lagrangian, boundary, mesh, order
        self.problem, self.stages, instants = lagrangian.problem, stages, stages * len(mesh.steps)
        self._section = section = System(
            lagrangian, boundary, mesh.in_space, order, is_judge=is_judge, instants=instants
        )
        self.space = space = TimeSpace(section.space, mesh.steps, stages, lagrangian.evolving)
        entries = space.by_node(np.arange(space.size)[None])[0]
        self.states, self.adjoints = (
            entries[:, k].ravel() for k in (section.states, section.adjoints)
        )
        shift = space.border.start - space.width
        self.scalars, self.numbers = (
            slice(own.start + shift, own.stop + shift) for own in (section.scalars, section.numbers)
        )
        self.terms = list(self._all_terms())
        self.interior = [term.quadrature for term in self.terms[: len(section.interior)]]
        self.dirichlet = [(k, TimeQuadrature(space, own, ALWAYS)) for k, own in section.dirichlet]
        self.kept_factors = {}
        self._geometries = WeakKeyDictionary()

    @property
    def section(self) -> System:
        return self._section

    def _at(self, nodes: slice, term: Term) -> Term:
        return term._replace(quadrature=TimeQuadrature(self.space, term.quadrature, nodes))

    def _all_terms(self) -> Iterator[Term]:
        lagrangian, section = self.lagrangian, self.section

        def of(integrand: Integrand, nodes: slice, inner: Iterable[AnyQuadrature]) -> list[Term]:
            return [self._at(nodes, Term(integrand, own)) for own in inner if not integrand.is_zero]

        for term in section.terms:
            yield self._at(AT_END if term.integrand is lagrangian.once else RUNNING, term)
        yield from of(lagrangian.axis, RUNNING, [Points(section.space, 1)])
        yield from of(lagrangian.first, AT_START, section.interior)
        yield from of(lagrangian.last, AT_END, section.interior)
        marks = self.mesh.inherited(self.boundary.numbers)
        for index, patch in enumerate(self.boundary.patches):
            if patch.start:
                yield from of(
                    patch.start, AT_START, section.quadratures(*np.nonzero(marks == index))
                )

    @cached_property
    def limits(self) -> list[Term]:
        places = (limit.place for limit in self.lagrangian.limits)
        nodes = (
            _NODES_OF.get(own.kind, RUNNING) if isinstance(own, Part) else RUNNING for own in places
        )
        return list(map(self._at, nodes, self.section.limits))

    def on(self, mesh: Mesh, order: int, *, is_judge: bool = False) -> TimeSystem:
        assert isinstance(mesh, SpanMesh)
        stages = self.stages + is_judge * math.ceil(self.stages / 3)
        return TimeSystem(self.lagrangian, self.boundary, mesh, order, stages, is_judge=is_judge)

    def with_stages(self, stages: int) -> TimeSystem:
        return TimeSystem(self.lagrangian, self.boundary, self.mesh, self.order, stages)

    def nodes(self, order: int) -> TimeQuadrature:
        return TimeQuadrature(self.space, self.section.nodes(order), ALWAYS)

    def located(
        self, quadrature: TimeQuadrature, sites: Sites | None, nodes: np.ndarray, mu: np.ndarray
    ) -> tuple[AnyGeometry, Values]:
        inner, constants = self.section.located(quadrature.inner, sites, nodes, mu)
        clock, kept = self.space.clock(mu), self._geometries.get(quadrature)
        if not (kept and kept.inner is inner and kept.steps is clock):
            kept = self._geometries[quadrature] = quadrature.geometry(inner, clock)
        return kept, {name: own.transpose(1, 2) for name, own in constants.items()}

    def entries(self, nodes: TimeQuadrature, field: int) -> np.ndarray:
        in_space = self.section.entries(nodes.inner, field).ravel()
        return self.space.width * nodes.indices[:, None] + in_space

    def field(self, vectors: np.ndarray, field: int) -> np.ndarray:
        return self.space.by_node(vectors)[:, :, self.space.spans[field]]

    def empty_block(self, mu: np.ndarray) -> TimeMatrix:
        free = self.space.by_node(self.free[None])[0, :, self.section.states]
        return TimeMatrix(self.space, self.space.clock(mu), free, self.kept_factors)

    @cached_property
    def _assembled(self) -> Assembled:
        return Assembled(self.section, self.space)

    def add_assembled(
        self, total: np.ndarray, vectors: np.ndarray, mu: np.ndarray
    ) -> Collection[Integrand]:
        if self.mesh.coarse.moves:
            return ()
        self._assembled.add_to(total, vectors, self.space.clock(mu))
        return self._assembled.integrands

    @property
    def few_controls(self) -> int:
        count = len(labels_of(self.problem.schedules)) * self.space.nodes
        is_all = self.problem.schedules == self.problem.controls and not self.space.extra
        return count if is_all and are_few(count, self.space.border.start // 2) else 0

    def load_on(self, mesh: Mesh) -> float:
        growth = math.prod(
            len(a) / len(b) for a, b in zip(mesh.factors, self.mesh.factors, strict=True)
        )
        return growth * self.space.size / _MOST_UNKNOWNS[mesh.dimension]

    def duration(self, mu: np.ndarray) -> float:
        return float(self.space.clock(mu).lengths.sum())

    @property
    def key(self) -> tuple[Any, ...]:
        return *self.section.key, self.mesh.steps.edges, self.stages

    def _repeated(self, values: np.ndarray) -> np.ndarray:
        """(..., size), from those of the section."""
        fields, border = np.split(values, [self.space.width], -1)
        return np.concatenate([np.tile(fields, self.space.nodes), border], -1)

    @cached_property
    def free(self) -> np.ndarray:
        """At the start only those states are unknown that evolve, with their adjoints."""
        free, width = self._repeated(self.section.free), self.space.width
        evolving = self.section.by_entry(self.lagrangian.evolving[None])[0, self.section.states]
        free[:width] &= np.tile(evolving > 0, 2)
        return free

    @cached_property
    def signs(self) -> np.ndarray:
        return self._repeated(self.section.signs)

    @cached_property
    def time_shares(self) -> np.ndarray:
        """(nodes,): of the span, about the same all over the range. The start has none."""
        within = self.mesh.coarse.range
        mu = from_unit(self.problem, np.array([within.low, within.middle, within.high]))
        weights = self.space.clock(mu).weights[:, RUNNING].sum(0)
        return np.append(0, weights / weights.sum())

    @cached_property
    def shares(self) -> np.ndarray:
        shares = np.outer(self.time_shares, self.section.shares[: self.space.width])
        return np.append(shares, np.zeros(self.space.extra))

    def squares(self, vectors: np.ndarray) -> np.ndarray:
        """(m, nodes, fields): each node's share of the fields' mean squares."""
        own = np.square(self.space.by_node(vectors))
        shares, spans = self.section.shares, self.space.spans
        by_field = np.stack([own[:, :, span] @ shares[span] for span in spans], 2)
        return by_field * self.time_shares[:, None]

    def sizes(self, vectors: np.ndarray) -> np.ndarray:
        return np.sqrt(self.squares(vectors).sum(1))

    def by_entry(self, factors: np.ndarray) -> np.ndarray:
        return self._repeated(self.section.by_entry(factors))

    @cached_property
    def means(self) -> np.ndarray:
        """The section's, which hold at each node."""
        return self.section.means

"""The discrete optimality system at some parameters: its residuals, matrix, controls and cost."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from torch import Tensor

from aonn.elements.discrete.limits import Box, Penalty
from aonn.elements.discrete.placed import AnyGeometry, AnyQuadrature, Hessian, Placed, as_tensors
from aonn.elements.discrete.system import System, Term
from aonn.elements.forms.integrand import SURCHARGE, Formulas, Values
from aonn.problem.sampling.parameters import to_unit
from aonn.problem.statement.symbols import labels_of
from aonn.symbolic.expressions import COORDINATES, NORMAL, TIME, group_symbol

_NEAR = 1e-7  # The share of a step over which a slope is taken.


class Cost(NamedTuple):
    """J in `total`, the `shares` of the mesh's items, and the integral of its magnitude."""

    total: float
    shares: np.ndarray
    size: float


class Equations:
    """Those of a `system` at the parameters `mu` (m, D). Vectors are (m, size).

    A control is a row of its weighted values at all points, and then of the scalars, so that its
    length is its norm.

    A step must meet the `limits` and the `box`. The `penalties` may stand for the limits.
    """

    def __init__(self, system: System, mu: np.ndarray) -> None:
        self.system, self.mu = system, mu
        self._nodes = system.mesh.nodes(to_unit(system.problem, mu))
        self.penalties: list[Penalty] = []
        self._is_held = False
        ends = self._numbers(system.lagrangian.box(self._parameters()))
        self.box = Box(system.scalars, *np.split(ends, 2, 1))

    def __len__(self) -> int:
        return len(self.mu)

    @cached_property
    def terms(self) -> list[Placed]:
        """Those of the Lagrangian."""
        return list(map(self.placed, self.system.terms))

    @cached_property
    def limits(self) -> list[Placed]:
        return list(map(self.placed, self.system.limits))

    def placed(self, term: Term) -> Placed:
        integrand, quadrature, sites = term
        geometry, constants = self.system.located(quadrature, sites, self._nodes, self.mu)
        data = integrand.with_data(self.known(quadrature, geometry) | constants)
        return Placed(integrand, quadrature, geometry, data)

    def _parameters(self) -> Values:
        pairs = zip(self.system.problem.parameters, self.mu.T, strict=True)
        known = {p.name: own[:, None, None] for p, own in pairs}
        return as_tensors(known | {SURCHARGE.name: np.zeros(())})

    def _numbers(self, found: list[Tensor]) -> np.ndarray:
        """(m, k), from k values that depend on the parameters alone."""
        columns = [np.broadcast_to(own.numpy().reshape(-1), len(self)) for own in found]
        return np.array(columns).reshape(len(found), len(self)).T

    def known(self, quadrature: AnyQuadrature, geometry: AnyGeometry) -> Values:
        """The coordinates, the parameters and all else that data may hold."""
        mesh = self.system.mesh
        groups = np.moveaxis(mesh.coarse.groups[mesh.roots[quadrature.homes(geometry)]], 3, 0)
        known = {
            **dict(zip(COORDINATES, geometry.x, strict=False)),
            **dict(zip([TIME], geometry.clock, strict=False)),
            **dict(zip(NORMAL, geometry.normal, strict=False)),
            **{group_symbol(k): own.astype(float) for k, own in enumerate(groups)},
        }
        return as_tensors({k.name: values for k, values in known.items()}) | self._parameters()

    def _known_at(self, nodes: AnyQuadrature) -> Values:
        return self.known(nodes, self.system.located(nodes, None, self._nodes, self.mu)[0])

    def taken(self, rows: np.ndarray) -> Equations:
        """At some of the parameters, by their indices."""
        if len(rows) == len(self):
            return self
        part = copy.copy(self)
        part.mu, part.box = self.mu[rows], self.box.taken(rows)
        part._nodes = self._nodes[rows if len(self._nodes) > 1 else [0]]
        for name in vars(self).keys() & {"terms", "limits"}:  # Unless they are yet to be placed.
            setattr(part, name, [own.taken(rows) for own in getattr(self, name)])
        return part

    def surcharged(self, surcharge: float) -> Equations:
        """With controls that are dearer by so many times their price."""
        dearer, extra = copy.copy(self), as_tensors({SURCHARGE.name: np.array(float(surcharge))})
        dearer.terms = [term._replace(data=term.data | extra) for term in self.terms]
        return dearer

    def penalised(self, penalties: list[Penalty]) -> Equations:
        """At one parameter, with these in place of its limits."""
        own = copy.copy(self)
        own.terms, own.limits, own.penalties = self.terms, [], penalties
        return own

    def within(self, box: Box) -> Equations:
        """With other bounds on the scalars."""
        own = copy.copy(self)
        own.box = box
        return own

    def holding(self, controls: list[Values]) -> Equations:
        """With these values of the recovered controls in each term, and without limits."""
        held = self.penalised([])
        held._is_held = True
        held.terms = [
            term._replace(integrand=term.integrand.holding, data=term.data | own)
            for term, own in zip(self.terms, controls, strict=True)
        ]
        return held

    def with_data(self, vectors: np.ndarray) -> np.ndarray:
        """A copy of the `vectors` that takes the Dirichlet data, and keeps within the box."""
        system, vectors = self.system, vectors.copy()
        for patch, nodes in system.dirichlet:
            for field, values in zip(patch.fields, patch.data(self._known_at(nodes)), strict=True):
                vectors[:, system.entries(nodes, field)] = values.numpy()
        vectors[:, system.scalars] = self.box.clipped(vectors)
        return vectors

    def start(self, formulas: Formulas | None = None) -> np.ndarray:
        """From the `formulas` of fields and scalars, by default those where the search begins."""
        system, space = self.system, self.system.space
        vectors = np.zeros((len(self), space.size))
        for order in {*space.orders} - {0}:
            nodes = system.nodes(order)
            found = (formulas or system.lagrangian.start)(self._known_at(nodes))
            for field, own in enumerate(space.orders):
                if own == order:
                    values = found[field].where(found[field].isfinite(), 0)
                    vectors[:, system.entries(nodes, field)] = values.numpy()
        vectors[:, system.scalars] = self._numbers(found[len(space.spans) :])
        vectors = self.with_numbers(self.with_data(vectors))[0]
        if system.space.extra and not system.lagrangian.is_quadratic:
            # A ratio or a logarithm of numbers has no value where the fields are still zero.
            vectors[:, system.numbers] += vectors[:, system.numbers] == 0
        return vectors

    def with_numbers(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A copy with the numbers that the fields give, and (m, k) the size of their terms."""
        system = self.system
        numbers = system.lagrangian.layout.numbers
        gaps, slopes, sizes = np.zeros((3, len(self), len(numbers)))
        for term in self.terms if numbers else ():
            values = term.values(vectors)
            for k, integrand, slope in term.integrand.definitions(values):
                gaps[:, k] += term.integral(integrand.numpy())
                slopes[:, k] += term.integral(slope.numpy())
                sizes[:, k] += term.integral(integrand.abs().numpy())
        vectors = vectors.copy()
        vectors[:, system.numbers] -= gaps / slopes
        return vectors, sizes / np.abs(slopes) + np.abs(vectors[:, system.numbers])

    def control(self, vectors: np.ndarray) -> np.ndarray:
        controlled = (term for term in self.terms if term.integrand.controls)
        rows = (t.control(t.values(vectors, for_control=True), len(self)) for t in controlled)
        return np.hstack([*(u for row in rows for u in row), self.box.clipped(vectors)])

    def by_cell(self, squares: np.ndarray) -> np.ndarray:
        """(items,): the sums over each of a control's `squares`. Scalars lie in none."""
        total, start = np.zeros(len(self.system.mesh.dimensions)), 0
        for term in (own for own in self.terms for _ in labels_of(own.integrand.controls)):
            shape = term.quadrature.shape
            term.gather(squares[start : (start := start + math.prod(shape))].reshape(shape), total)
        return total

    def residual(self, vectors: np.ndarray) -> np.ndarray:
        """The Lagrangian's gradient. Its entries that are not free are the reactions."""
        total = self._of_penalties(vectors)
        for term in self._after_assembled(vectors, total):
            term.add_residual(term.values(vectors), total)
        return total

    def _after_assembled(self, vectors: np.ndarray, total: np.ndarray) -> Iterator[Placed]:
        """Add what the system has assembled of the residual, and give what is left of the terms."""
        assembled = () if self._is_held else self.system.add_assembled(total, vectors, self.mu)
        for term in self.terms:
            own = term.integrand.remainder if term.integrand in assembled else term.integrand
            if own.tested:
                yield term._replace(integrand=own)

    def _of_penalties(self, vectors: np.ndarray, near: np.ndarray | None = None) -> np.ndarray:
        total = np.zeros_like(vectors)
        for penalty in self.penalties:
            penalty.add_residual(vectors, total, near)
        return total

    def residual_without_kinks(self, start: np.ndarray, step: np.ndarray) -> np.ndarray:
        """At the end of a `step`, with controls that keep the slope that they have at its start."""
        total = self._of_penalties(start + step, start)
        for term in self._after_assembled(start + step, total):
            first, near = (term.values(start + s * step, for_control=True) for s in (0, _NEAR))
            names = term.integrand.control
            controls = {name: first[name].lerp(near[name], 1 / _NEAR) for name in names}
            term.add_residual(term.values(start + step) | controls, total)
        return total

    def hessian(self, vectors: np.ndarray) -> Hessian:
        """The Lagrangian's, for m = 1."""
        space = self.system.space
        total = Hessian(self.system.empty_block(self.mu), np.zeros((space.extra, space.size)))
        for term in self.terms:
            entries = term.integrand.hessian(term.values(vectors))
            term.add_hessian({pair: entry.numpy() for pair, entry in entries.items()}, total)
        for penalty in self.penalties:
            penalty.add_hessian(vectors, total)
        return total

    def objectives(self, vectors: np.ndarray) -> np.ndarray:
        """(m,): J. It is the Lagrangian, whose error is of second order in the `vectors`' own."""
        total = np.zeros(len(self))
        for term in self.terms:
            cost, weak = term.integrand.value(term.values(vectors))
            total += term.integral((cost - weak).numpy())
        return total

    def cost_by_cell(self, vectors: np.ndarray) -> Cost:
        """The same for m = 1."""
        total, shares, size = 0.0, np.zeros(len(self.system.mesh.dimensions)), 0.0
        for term in self.terms:
            weights, shape = term.geometry.weights, (1, *term.quadrature.shape)
            found = term.integrand.value(term.values(vectors))
            cost, weak = (np.broadcast_to(weights * own.numpy(), shape) for own in found)
            term.gather(density := cost - weak, shares)
            total += float(density.sum())
            size += float(np.abs(cost).sum())
        return Cost(total, shares, size)

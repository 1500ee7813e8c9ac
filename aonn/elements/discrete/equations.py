"""The discrete optimality system at some parameters: its residuals, matrix, controls and cost."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
import torch

from aonn.elements.discrete.quadrature import Geometry, Quadrature
from aonn.elements.discrete.system import System
from aonn.elements.forms.integrand import SURCHARGE, Formulas, Integrand, Values
from aonn.problem.sampling.parameters import to_unit
from aonn.symbolic.expressions import COORDINATES, NORMAL, group_symbol

_NEAR = 1e-7  # The share of a step over which a slope is taken.


class Placed(NamedTuple):
    """A term of the Lagrangian, with its geometry and its data at the parameters."""

    integrand: Integrand
    quadrature: Quadrature
    geometry: Geometry
    data: Values

    def values(self, vectors: np.ndarray, *, for_control: bool = False) -> Values:
        """With the controls, and with all jets unless it is only `for_control`."""
        wanted = self.integrand.control_jets if for_control else self.integrand.jets
        jets = self.quadrature.jets(self.geometry, vectors, wanted)
        return self.integrand.with_control(self.data | _as_tensors(jets))

    def add_residual(self, values: Values, total: np.ndarray) -> None:
        slopes = (slope.numpy() for slope in self.integrand.gradient(values))
        factors = dict(zip(self.integrand.jets.values(), slopes, strict=True))
        self.quadrature.add_loads(self.geometry, factors, total)

    def control(self, values: Values, count: int) -> list[np.ndarray]:
        """Each component (count, n * q), times the roots of the weights."""
        roots, shape = np.sqrt(self.geometry.weights), (count, *self.quadrature.shape)
        own = (roots * values[name].numpy() for name in self.integrand.control)
        return [np.broadcast_to(u, shape).reshape(count, -1) for u in own]


def _as_tensors(arrays: dict[str, np.ndarray]) -> Values:
    return {name: torch.from_numpy(array) for name, array in arrays.items()}


class Cost(NamedTuple):
    """The cells' `shares` of J, and the integral of its integrand's magnitude."""

    shares: np.ndarray
    size: float


class Equations:
    """Those of a `system` at the parameters `mu` (m, D). Vectors are (m, size).

    A control is a row of its weighted values at all points, so that its length is its L2 norm.
    """

    def __init__(self, system: System, mu: np.ndarray) -> None:
        self.system, self.mu = system, mu
        self._nodes = system.mesh.nodes(to_unit(system.problem, mu))
        self.terms = []
        for integrand, quadrature in system.terms:
            geometry = system.geometry(quadrature, self._nodes)
            data = integrand.with_data(self.known(quadrature, geometry))
            self.terms.append(Placed(integrand, quadrature, geometry, data))

    def __len__(self) -> int:
        return len(self.mu)

    def known(self, quadrature: Quadrature, geometry: Geometry) -> Values:
        """The coordinates, the parameters and all else that data may hold."""
        problem, mesh = self.system.problem, self.system.mesh
        groups = mesh.coarse.groups[mesh.roots[quadrature.cells]].T.astype(float)
        known = {
            **dict(zip(COORDINATES, geometry.x, strict=False)),
            **dict(zip(NORMAL, geometry.normal, strict=False)),
            **{p: own[:, None, None] for p, own in zip(problem.parameters, self.mu.T, strict=True)},
            **{group_symbol(k): own[None, :, None] for k, own in enumerate(groups)},
            SURCHARGE: np.zeros(()),
        }
        return _as_tensors({symbol.name: values for symbol, values in known.items()})

    def taken(self, rows: np.ndarray) -> Equations:
        """At some of the parameters, by their indices."""
        if len(rows) == len(self):
            return self

        def taken(data: Values) -> Values:
            index = torch.from_numpy(rows)
            return {k: v[index] if v.ndim and len(v) > 1 else v for k, v in data.items()}

        part = copy.copy(self)
        part.mu, part._nodes = self.mu[rows], self._nodes[rows if len(self._nodes) > 1 else [0]]
        part.terms = [
            term._replace(geometry=term.geometry.taken(rows), data=taken(term.data))
            for term in self.terms
        ]
        return part

    def surcharged(self, surcharge: float) -> Equations:
        """With controls that are dearer by so many times their price."""
        dearer, extra = copy.copy(self), _as_tensors({SURCHARGE.name: np.array(float(surcharge))})
        dearer.terms = [term._replace(data=term.data | extra) for term in self.terms]
        return dearer

    def holding(self, controls: list[Values]) -> Equations:
        """With these values of the controls in each term, whatever the adjoints are."""
        held = copy.copy(self)
        held.terms = [
            term._replace(integrand=term.integrand.holding, data=term.data | own)
            for term, own in zip(self.terms, controls, strict=True)
        ]
        return held

    def with_data(self, vectors: np.ndarray) -> np.ndarray:
        """A copy of the `vectors` that takes the Dirichlet data."""
        system, vectors = self.system, vectors.copy()
        for patch, nodes in system.dirichlet:
            known = self.known(nodes, system.geometry(nodes, self._nodes))
            for field, values in zip(patch.fields, patch.data(known), strict=True):
                vectors[:, system.entries(nodes, field)] = values.numpy()
        return vectors

    def start(self, states: Formulas | None = None) -> np.ndarray:
        """The `states`' formulas, by default those from which the search begins. No adjoint."""
        system, space = self.system, self.system.space
        vectors = np.zeros((len(self), space.size))
        for order, numbers in space.numbers.items():
            nodes = Quadrature(space, ("nodes", order), np.arange(len(numbers)), None)
            found = (states or system.lagrangian.start)(
                self.known(nodes, nodes.geometry(self._nodes))
            )
            for values, span, own in zip(found, space.spans, space.orders, strict=False):
                if own == order:
                    vectors[:, span.start + numbers] = values.where(values.isfinite(), 0).numpy()
        return self.with_data(vectors)

    def _controls(self, values: list[Values]) -> np.ndarray:
        pairs = zip(self.terms, values, strict=True)
        return np.hstack([u for term, own in pairs for u in term.control(own, len(self))])

    def control(self, vectors: np.ndarray) -> np.ndarray:
        return self._controls([term.values(vectors, for_control=True) for term in self.terms])

    def by_cell(self, squares: np.ndarray) -> np.ndarray:
        """(cells,): the sums over each cell of a control's `squares`."""
        own = (term.quadrature for term in self.terms for _ in term.integrand.control)
        cells = np.concatenate([quadrature.cells.repeat(quadrature.shape[1]) for quadrature in own])
        return np.bincount(cells, squares, len(self.system.mesh))

    def residual(self, vectors: np.ndarray) -> np.ndarray:
        """The Lagrangian's gradient. Its entries that are not free are the reactions."""
        total = np.zeros_like(vectors)
        for term in self.terms:
            term.add_residual(term.values(vectors), total)
        return total

    def residual_without_kinks(self, start: np.ndarray, step: np.ndarray) -> np.ndarray:
        """At the end of a `step`, with controls that keep the slope that they have at its start."""
        total = np.zeros_like(start)
        for term in self.terms:
            first, near = (term.values(start + s * step, for_control=True) for s in (0, _NEAR))
            names = term.integrand.control
            controls = {name: first[name].lerp(near[name], 1 / _NEAR) for name in names}
            term.add_residual(term.values(start + step) | controls, total)
        return total

    def matrices(self, vectors: np.ndarray) -> np.ndarray:
        """(cells, L, L): each cell's share of the Lagrangian's Hessian, for m = 1."""
        cells, length = self.system.space.dofs.shape
        total = np.zeros((cells, length, length))
        for term in self.terms:
            entries = term.integrand.hessian(term.values(vectors))
            factors = {pair: entry.numpy() for pair, entry in entries.items()}
            term.quadrature.add_matrices(term.geometry, factors, total)
        return total

    def cost_by_cell(self, vectors: np.ndarray) -> Cost:
        """For m = 1. It is the Lagrangian, whose error is of second order in the `vectors`' own."""
        shares, size = np.zeros(len(self.system.mesh)), 0.0
        for term in self.terms:
            weights, values = term.geometry.weights, term.values(vectors)
            cost, weak = (weights * own.numpy() for own in term.integrand.value(values))
            np.add.at(shares, term.quadrature.cells, (cost - weak).sum((0, 2)))
            size += float(np.abs(cost).sum())
        return Cost(shares, size)

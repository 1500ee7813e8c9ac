"""The cost of any control, with its state solved anew on the mesh of the optimal one.

The optimal control is the least costly among all admissible values at the quadrature points. So the
mesh's own error cancels in the difference of two costs, up to its square.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree

from aonn.elements.discrete.continuation import solve_from
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.factors import Factors
from aonn.elements.discrete.limits import Box
from aonn.elements.discrete.newton import Chord, Tolerance
from aonn.elements.discrete.placed import Placed
from aonn.elements.expansion import Expansion
from aonn.elements.forms.integrand import Values
from aonn.errors import AonnError
from aonn.problem.reported import supports
from aonn.problem.sampling.points import Membership, joined, named
from aonn.problem.statement.symbols import Field, labels_of

_TOLERANCE = Tolerance(1e-5)  # The cost's error is its square.

# From points (n, d), with any time last, to all controls side by side.
# Each matters on its own part only.
Controls = Callable[[np.ndarray], np.ndarray]


class _Points(NamedTuple):
    """A control's quadrature points `x` (n, d) in one term, and which of them lie on its part."""

    term: int
    control: Field
    x: np.ndarray
    on_part: np.ndarray


class Response:
    """At the parameters `mu` (D,), where `optimum` is the solution."""

    def __init__(self, optimum: Expansion, mu: np.ndarray) -> None:
        self._problem, self._mu = optimum.system.lagrangian.stated, mu
        if optimum.system.lagrangian.layout.smooth:
            raise AonnError("the price on a control's gradient cannot be taken from its values")
        self._equations = equations = Equations(optimum.system, mu[None])
        self._vectors = equations.with_data(optimum.vectors(mu[None]))
        self._optimal = [_control_of(term, self._vectors) for term in equations.terms]
        self._points = list(self._controlled_points())

    def _points_of(self, term: Placed) -> np.ndarray:
        """(n, d), with any time last. A term that has no place gets one of the interior."""
        anywhere = self._equations.terms[0].geometry.x[:, :, :1, :1]
        axes = *(term.geometry.x if len(term.geometry.x) else anywhere), *term.geometry.clock
        shape = 1, *term.quadrature.shape
        return np.column_stack([np.broadcast_to(own, shape).ravel() for own in axes])

    def _controlled_points(self) -> Iterator[_Points]:
        problem = self._problem
        is_inside, parts = Membership(problem), supports(problem)
        for index, term in enumerate(self._equations.terms):
            x = self._points_of(term)
            points = joined(x, self._mu.tolist())
            for control in term.integrand.controls:
                holds = is_inside(points)
                if control.name in parts:
                    holds &= parts[control.name](named(problem, points))[0] > 0
                yield _Points(index, control, x, holds.numpy())

    @cached_property
    def optimal_cost(self) -> float:
        return self._cost(self._optimal, self._equations.box.clipped(self._vectors))

    def cost(self, controls: Controls) -> float:
        """Infinite if the state equation is not solved for these `controls`."""
        asked = [own.x[own.on_part] for own in self._points]
        ends = np.cumsum([len(x) for x in asked], dtype=int)
        labels = labels_of(self._problem.controls)
        given = [dict(own) for own in self._optimal]
        anywhere = self._points_of(self._equations.terms[0])[:1]
        *tables, last = np.split(controls(np.vstack([*asked, anywhere])), ends)
        scalars = last[:, [labels.index(label) for label in labels_of(self._problem.scalars)]]
        if not np.isfinite(scalars).all():
            raise AonnError("a scalar control is not finite")
        for points, values in zip(self._points, tables, strict=True):
            for label in points.control.labels:
                optimal = given[points.term][label]
                change = self._change(points, values[:, labels.index(label)], optimal.numpy())
                given[points.term][label] = optimal + torch.from_numpy(change)
        return self._cost(given, scalars)

    def _change(self, points: _Points, values: np.ndarray, optimal: np.ndarray) -> np.ndarray:
        """From the `optimal` control to these `values`, which are those on the control's part.

        A curved cell only approaches the boundary. A point that misses the part for that reason
        changes as its nearest neighbour on the part does.
        """
        if not np.isfinite(values).all():
            raise AonnError(f"the control {points.control.name} is not finite all over its part")
        change, on_part = np.zeros(optimal.size), points.on_part
        change[on_part] = values - optimal.ravel()[on_part]
        strays = ~on_part & (optimal.ravel() != 0)
        if strays.any() and on_part.any():
            nearest = KDTree(points.x[on_part]).query(points.x[strays])[1]
            change[strays] = change[on_part][nearest]
        return change.reshape(optimal.shape)

    @cached_property
    def _factors(self) -> Factors:
        return Factors(self._equations.holding(self._optimal), self._vectors)

    def _cost(self, controls: list[Values], scalars: np.ndarray) -> float:
        pinned = Box(self._equations.system.scalars, scalars, scalars)
        equations = self._equations.holding(controls).within(pinned)
        with np.errstate(all="ignore"):
            vectors, converged = Chord()(equations, self._factors, self._vectors, _TOLERANCE)
            if not converged[0]:
                if (solved := solve_from(equations, self._vectors, _TOLERANCE)) is None:
                    return math.inf
                vectors = solved.vectors
            return equations.cost_by_cell(vectors).total


def _control_of(term: Placed, vectors: np.ndarray) -> Values:
    values, shape = term.values(vectors, for_control=True), (1, *term.quadrature.shape)
    return {label: values[label].expand(shape) for label in term.integrand.control}

"""By how much vectors break the inequalities."""

from typing import NamedTuple

import numpy as np

from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.limits import LinearLimit
from aonn.errors import at_values
from aonn.symbolic.expressions import TIME

# A violation counts so many times as much as a relative error of the control.
WEIGHT = 10
_LEAST_RANGE = 0.01  # Of its size, for a field that is nearly constant.
TOUCHING = 1e-4  # A limit with less room than this, relatively, may well bind.
_ON_A_BOUND = 1e-7  # The same for a scalar.
_TINY = 1e-300


class Breach(NamedTuple):
    """Of one limit: its `excess` (m, n) at the worst point of each item, in some `unit`."""

    name: str | None
    linear: LinearLimit
    excess: np.ndarray
    unit: np.ndarray

    @property
    def relative(self) -> np.ndarray:
        return self.excess.clip(0) / (np.maximum(self.unit, self.excess) + _TINY)

    def words(self, names: list[str]) -> str:
        """For the first parameter. `names` are those of the coordinates."""
        item = self.relative[0].argmax()
        geometry, values = self.linear.limit.geometry, self.linear.values
        point = 0, item, values[0, item].argmax()
        x = [np.broadcast_to(own, values.shape)[point] for own in (*geometry.x, *geometry.clock)]
        names = names[: len(geometry.x)] + [TIME.name] * len(geometry.clock)
        name = self.name or "the admissible set"
        return f"{name} is still broken by {self.excess[0, item]:.3g}{at_values(names, x)}"


def breaches(equations: Equations, vectors: np.ndarray) -> list[Breach]:
    """A bound on a field is measured against the field's range, and others against their terms."""
    if not equations.limits:
        return []
    system, found = equations.system, []
    vectors, of_numbers = equations.with_numbers(vectors)
    scalars = np.abs(vectors[:, system.scalars])
    scalars = np.maximum(scalars, _LEAST_RANGE * scalars.max(1, keepdims=True, initial=0))
    sizes = np.hstack([system.sizes(vectors), scalars, of_numbers])[:, :, None, None]
    for limit, stated in zip(equations.limits, system.lagrangian.limits, strict=True):
        linear = LinearLimit(limit, vectors)
        varying = np.broadcast_to(linear.along(vectors), linear.values.shape)
        if limit.quadrature.is_spread:
            applies = np.isfinite(linear.values)
            low = varying.min((1, 2), where=applies, initial=np.inf)
            high = varying.max((1, 2), where=applies, initial=-np.inf)
            unit = np.maximum(high - low, _LEAST_RANGE * np.maximum(-low, high))[:, None]
        else:
            terms = (np.abs(slope) * sizes[:, jet.field] for jet, slope in linear.slopes.items())
            unit = sum(terms, np.abs(varying))[:, :, 0]
        found.append(Breach(stated.name, linear, linear.values.max(2), unit))
    return found


def violation(equations: Equations, vectors: np.ndarray) -> np.ndarray:
    """(m,): the largest relative breach of the statement's constraints."""
    stated = (own.relative.max(1) for own in breaches(equations, vectors) if own.name)
    return np.max([np.zeros(len(vectors)), *stated], axis=0)


def at_bounds(equations: Equations, vectors: np.ndarray) -> np.ndarray:
    """(m, k): which scalars sit on one."""
    box, scalars = equations.box, vectors[:, equations.system.scalars]
    room = np.minimum(scalars - box.lower, box.upper - scalars)
    ends = np.abs([box.lower, box.upper])
    sizes = np.where(np.isfinite(ends), ends, 0).max(0)
    largest = np.abs(scalars).max(1, keepdims=True, initial=0)
    return room <= _ON_A_BOUND * np.where(sizes > 0, sizes, largest)


def any_binds(equations: Equations, vectors: np.ndarray) -> bool:
    """Whether a limit or a bound of a scalar does, at any of the parameters."""
    touching = (own.excess > -TOUCHING * own.unit for own in breaches(equations, vectors))
    return any(own.any() for own in (at_bounds(equations, vectors), *touching))


def bound_unknowns(equations: Equations, vectors: np.ndarray) -> np.ndarray:
    """(m,): about how many unknowns lie in cells or facets that mostly rest on a limit."""
    counts = np.zeros(len(vectors))
    for own in breaches(equations, vectors):
        touches = np.abs(own.linear.values) < TOUCHING * own.unit[:, :, None]
        counts += own.linear.limit.quadrature.resting(touches)
    return counts


def violation_by_cell(equations: Equations, vectors: np.ndarray) -> np.ndarray:
    """(items,): the relative breach of the bounds on fields, for m = 1."""
    worst = np.zeros(len(equations.system.mesh.dimensions))
    for own in breaches(equations, vectors):
        if own.name and own.linear.limit.quadrature.is_spread:
            excess = own.linear.values.clip(0)
            relative = excess / (np.maximum(own.unit[:, :, None], excess) + _TINY)
            own.linear.limit.gather(relative, worst, np.maximum)
    return worst

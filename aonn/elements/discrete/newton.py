"""Semismooth Newton steps with damping, and cheap steps with the factors of an earlier one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.exchange import Exchange
from aonn.elements.discrete.factors import Factors
from aonn.elements.discrete.sparse_solvers import Singular
from aonn.parametric.snapshots import SMALL_SHARE

_TINY = 1e-300
_ROUNDING = 1e-11  # A relative change that is no change.
# A field counts as at least this share of the size at which it would matter in some equation.
_LEAST_SIZE = 1e-3


@dataclass(frozen=True)
class Tolerance:
    """A solve ends once its error is `relative`, and also a `share` of the way that it has come.

    `largest` is the norm of the largest control that is known.
    """

    relative: float
    largest: float = 0.0
    share: float = 1.0

    def exchange(self, count: int) -> Exchange:
        """For so many parameters. A control's error goes as the root of a violation."""
        return Exchange(count, max(self.relative**2, _ROUNDING))


class Iterate(NamedTuple):
    """`vectors` (m, size), and whether each has `converged`."""

    vectors: np.ndarray
    converged: np.ndarray


def field_units(equations: Equations, factors: Factors, vectors: np.ndarray) -> np.ndarray:
    """(m, fields): what changes are relative to. A field that is exactly zero has one too."""
    sizes = equations.system.sizes(vectors)
    return np.maximum(sizes, _LEAST_SIZE * factors.magnitudes.mattering(vectors)) + _TINY


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("mi,mi->m", rows, rows))


@dataclass(frozen=True)
class Chord:
    """Steps with fixed factors, accelerated as by Anderson (1965), for many parameters at once.

    A parameter is given up when its steps shrink too slowly to end within `most` of them. `memory`
    is how many earlier steps are combined.
    """

    most: int = 16
    memory: int = 6
    slowest: float = 0.8  # Of a step to the one before. Beyond it a step tells little of the error.

    def __call__(
        self,
        equations: Equations,
        factors: Factors,
        vectors: np.ndarray,
        tolerance: Tolerance,
        shift: np.ndarray | float = 0.0,
    ) -> Iterate:
        """Solve residual = `shift`. Where that fails, the `vectors` are given back."""
        system, count = equations.system, len(vectors)
        result = Iterate(vectors.copy(), np.zeros(count, dtype=bool))
        rows, control, lengths = np.arange(count), equations.control(vectors), np.zeros((count, 0))
        steps, targets = np.zeros((2, count, 0, system.space.size))
        farthest, exchange = np.zeros(count), tolerance.exchange(count)
        for done in range(self.most):
            loads = shift - equations.residual(vectors)
            step, _, found = exchange(equations, factors, vectors, loads)
            if not done:
                units = field_units(equations, factors, vectors + step)
                scales = system.scales(units)
            scaled = step * scales
            lengths = np.column_stack([lengths, _lengths(scaled)])
            steps = np.concatenate([steps[:, -self.memory :], scaled[:, None]], 1)
            targets = np.concatenate([targets[:, -self.memory :], (vectors + step)[:, None]], 1)
            vectors, before = _mixed(steps, targets), control
            control = equations.control(vectors)
            unit = np.maximum(_lengths(control), SMALL_SHARE * tolerance.largest) + _TINY
            change = np.maximum(_lengths(control - before) / unit, lengths[:, -1])

            rate = lengths[:, -1] / (lengths[:, -2] + _TINY) if done else np.ones(len(rows))
            left = change * np.maximum(rate / (1 - np.minimum(rate, self.slowest)), _LEAST_LEFT)
            farthest = np.maximum(farthest, change)
            allowed = np.minimum(tolerance.relative, tolerance.share * farthest + _ROUNDING)
            ended = found & ((change < _ROUNDING) | ((rate < self.slowest) & (left < allowed)))
            result.vectors[rows[ended]], result.converged[rows[ended]] = vectors[ended], True
            going = np.flatnonzero(found & ~ended & self._promising(lengths, change / allowed))
            if not len(going):
                break
            if len(going) < len(rows):
                equations = equations.taken(going)
                exchange.keep(going)
                rows, vectors, control = rows[going], vectors[going], control[going]
                lengths, steps, targets = lengths[going], steps[going], targets[going]
                scales, farthest = scales[going], farthest[going]
        return result

    def _promising(self, lengths: np.ndarray, excess: np.ndarray) -> np.ndarray:
        done = lengths.shape[1]
        if done < _SETTLING:
            return np.isfinite(excess) & (lengths[:, -1] <= _GROWTH * lengths[:, 0])
        rate = (lengths[:, -1] / (lengths[:, 0] + _TINY)) ** (1 / (done - 1))
        return excess * rate ** (self.most - done) < 1


_LEAST_LEFT = 0.2  # Of the last change. The control may converge more slowly than the fields.
_SETTLING, _GROWTH = 4, 3  # For so many steps the rate is not judged, and steps may grow so much.
_RIDGE = 1e-12


def _mixed(steps: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The mean of the `targets` (m, k, size) with the weights that give the shortest mean step."""
    count = steps.shape[1]
    if count == 1:
        return targets[:, 0]
    products = steps @ steps.transpose(0, 2, 1)
    usable = np.isfinite(products).all((1, 2))
    products[~usable] = np.eye(count)
    norms = np.sqrt(np.einsum("mkk->mk", products))[:, :, None] + _TINY**0.25
    cosines = products / norms / norms.transpose(0, 2, 1) + _RIDGE * np.eye(count)
    weights = np.linalg.solve(cosines, 1 / norms) / norms
    return ((weights / weights.sum(1, keepdims=True)).transpose(0, 2, 1) @ targets)[:, 0]


@dataclass(frozen=True)
class Damping:
    """Two tests, one after the other, which each may shorten a step.

    The Lagrangian is convex in the states and concave in the adjoints wherever the problem is
    convex. A step stops where it has passed the saddle along its line, which keeps the active set
    from cycling. Then it is halved while the next one would be longer (Deuflhard, 2004). That
    test holds for smooth equations only, so it is made without the controls' kinks.
    """

    overshoot: float = 0.1  # Of the slope at the start.
    searches: int = 12
    growth: float = 1.0
    shortest: float = 1e-3

    def along_saddle(
        self, equations: Equations, start: np.ndarray, step: np.ndarray, shift: np.ndarray | float
    ) -> float:
        """The share of the `step` to take."""
        signed = step[0] * equations.system.signs

        def slope(share: float) -> float:
            return float((equations.residual(start + share * step) - shift)[0] @ signed)

        first = slope(0.0)
        low, high, share = (0.0, first), (1.0, slope(1.0)), 1.0
        if not (first < 0 and -self.overshoot * first < high[1] < np.inf):
            return share
        for _ in range(self.searches):
            secant = low[1] / (low[1] - high[1])
            share = low[0] + (high[0] - low[0]) * np.clip(secant, 0.2, 0.8)
            found = slope(share)
            if abs(found) < -self.overshoot * first:
                break
            low, high = ((share, found), high) if found < 0 else (low, (share, found))
        return share


class Solved(NamedTuple):
    """One vector (1, size), and the last `factors` that led to it."""

    vectors: np.ndarray
    factors: Factors


def newton(
    equations: Equations,
    vectors: np.ndarray,
    tolerance: Tolerance,
    shift: np.ndarray | float = 0.0,
    most: int = 25,
) -> Solved | None:
    """Solve residual = `shift` at one parameter, in at `most` so many steps. None if that fails."""
    system, damping, exchange = equations.system, Damping(), tolerance.exchange(1)
    for _ in range(most):
        try:
            factors = Factors(equations, vectors)
        except Singular:
            return None
        finished = Chord()(equations, factors, vectors, tolerance, shift)
        if finished.converged[0]:
            return Solved(finished.vectors, factors)
        loads = shift - equations.residual(vectors)
        step, forces, found = exchange(equations, factors, vectors, loads)
        if not found[0]:
            return None
        share = damping.along_saddle(equations, vectors, step, shift + forces)
        if not system.lagrangian.is_quadratic:
            scales = system.scales(field_units(equations, factors, np.abs(vectors) + np.abs(step)))
            allowed = damping.growth * _lengths(step * scales)[0]
            while True:
                residual = equations.residual_without_kinks(vectors, share * step)
                following = exchange(equations, factors, vectors + share * step, shift - residual)
                if following.found[0] and _lengths(following.steps * scales)[0] <= allowed:
                    break
                if (share := share / 2) < damping.shortest:
                    return None
        vectors = vectors + share * step
        del factors  # Or two sets would be held at once.
    return None

"""Damped semismooth Newton steps on the Galerkin equations, for all slices at once."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from aonn.splines.galerkin.equations import Equations, Homotopy, Iterate
from aonn.splines.galerkin.linearisation import Linearisation

_MOST_FACTORISATIONS, _MOST_STEPS = 14, 40
_SHORTENINGS, _SHORTENING = 5, 0.35
_FAST_CONTRACTION = 0.3  # A factorisation is kept while each step is this much shorter.
_REDUCTION = 0.02  # Of the first step. It makes even a tiny correction accurate.
_ROUNDING = 1e-12

_EASIEST = Homotopy(price=1e6, diffusion=30.0)
_FIRST_STRIDE, _LEAST_STRIDE = 1 / 6, 1 / 100
_ON_THE_WAY = 1e-3  # The tolerance for the easier problems.
_MOST_PROBLEMS = 30

Evaluator = Callable[[Tensor], Iterate]


class Accuracy(NamedTuple):
    """Steps end below `tolerance` times the fields.

    Splines that barely reach into the domain are nearly free. A penalty of the relative size
    `extension` continues the sum smoothly outside.
    """

    tolerance: float = 1e-8
    extension: float = 1e-6


class Outcome(NamedTuple):
    """`solved` is (slices,). Divided by `units` (slices, unknowns), all unknowns count alike."""

    coefficients: Tensor
    solved: Tensor
    units: Tensor
    factorisations: int

    def with_slice(self, k: int, other: "Outcome") -> "Outcome":
        """Put the only slice of an `other` in the place of slice `k`."""
        for whole, one in zip(self[:3], other[:3], strict=True):
            whole[k] = one[0]
        return self._replace(factorisations=self.factorisations + other.factorisations)


def field_sizes(equations: Equations, values: Iterate) -> tuple[Tensor, Tensor]:
    """(slices, unknowns) twice: how much each field varies about its mean, and that mean."""
    fields = torch.stack([values.inside[label] for label in equations.system.labels])
    fields, shares = equations.spread(fields).flatten(2), equations.shares
    means = (fields * shares).sum(2)
    variances = (fields - means[:, :, None]).square_().mul_(shares).sum(2)
    return variances.sqrt().T, means.T


class _Point(NamedTuple):
    """`coefficients` with their `values`, and Newton's `step` from there with its `length`."""

    coefficients: Tensor
    values: Iterate
    step: Tensor
    length: Tensor

    @classmethod
    def at(cls, coefficients: Tensor, values: Iterate, matrix: Linearisation) -> "_Point":
        step = matrix.step(coefficients, values)
        return cls(coefficients, values, step, matrix.length(step))


class _Goal(NamedTuple):
    """Lengths (slices,): a step within `reached` is the last, and one within `tolerated` small."""

    reached: Tensor
    tolerated: Tensor


def _goal(
    equations: Equations, values: Iterate, units: Tensor, tolerance: float, reduced: Tensor
) -> _Goal:
    variations, means = field_sizes(equations, values)
    tolerated = tolerance * (variations / units).norm(dim=1)
    rounding = _ROUNDING * ((variations + means.abs()) / units).norm(dim=1)
    return _Goal(tolerated.minimum(reduced).maximum(rounding), tolerated)


def _where(chosen: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """The coefficients of the `chosen` slices from `first`, and of the others from `second`."""
    return torch.where(chosen.view(-1, *(1,) * (first.ndim - 1)), first, second)


def _damped(
    point: _Point, active: Tensor, matrix: Linearisation, values: Evaluator, tries: int
) -> tuple[_Point, Tensor, Tensor]:
    """The next point, how much shorter its steps are, and the slices that could not be moved.

    A step is shortened until the next one, by the same matrix, is shorter (Deuflhard's test).
    """
    start, shares = point.coefficients, active.to(point.step)
    for _ in range(tries):
        stepped = start.addcmul(shares.view(-1, *(1,) * (start.ndim - 1)), point.step, value=-1)
        moved = _where(active, stepped, start)
        trial = _Point.at(moved, values(moved), matrix)
        contraction = trial.length / point.length
        refused = active & ~(contraction < 1)
        if not refused.any():
            return trial, contraction, refused
        shares = torch.where(refused, shares * _SHORTENING, shares)
    moved = _where(refused, start, moved)
    return trial._replace(coefficients=moved, values=values(moved)), contraction, refused


def newton(
    equations: Equations,
    start: Tensor,
    accuracy: Accuracy,
    homotopy: Homotopy,
    at: Iterate | None = None,
) -> Outcome:
    """Take damped steps until they are short, with one matrix for as long as they shrink fast.

    `at` are the values at the `start`, if the caller has them.
    """
    values = partial(equations.values, homotopy=homotopy)
    at = at or values(start)
    matrix, factorisations, age = Linearisation(equations, at, accuracy.extension), 1, 0
    point = _Point.at(start, at, matrix)
    reduced = _REDUCTION * point.length
    solved = start.new_zeros(len(start), dtype=torch.bool)
    active = ~solved
    for _ in range(_MOST_STEPS):
        if age <= 1:  # An older matrix's steps contract fast, and hardly change the fields' sizes.
            goal = _goal(equations, point.values, matrix.units, accuracy.tolerance, reduced)
        arrived, length = active & (point.length <= goal.reached), point.length
        last = _where(arrived, point.coefficients - point.step, point.coefficients)
        point, solved = point._replace(coefficients=last), solved | arrived
        # These forms launch the fewest operations, which is what counts on an accelerator.
        active = (active ^ arrived) & (length < math.inf)
        if not active.any():
            break

        tries = 1 if age else _SHORTENINGS  # An old matrix is renewed rather than damped.
        point, contraction, refused = _damped(point, active, matrix, values, tries)
        if not age:
            # Steps that will not shrink, though already within the tolerance, are rounding.
            solved, active = solved | (refused & (length <= goal.tolerated)), active ^ refused
        age += 1
        if (active & ~(contraction < _FAST_CONTRACTION)).any():
            if factorisations == _MOST_FACTORISATIONS:
                break
            del matrix  # Two would not fit the memory that one is allowed.
            matrix = Linearisation(equations, point.values, accuracy.extension)
            point = _Point.at(point.coefficients, point.values, matrix)
            factorisations, age = factorisations + 1, 0
    return Outcome(point.coefficients, solved, matrix.units, factorisations)


def _journalled(
    equations: Equations, start: Tensor, accuracy: Accuracy, homotopy: Homotopy
) -> Outcome:
    """A path of problems can take minutes, so each one is kept."""

    def solve() -> list[Tensor]:
        outcome = newton(equations, start, accuracy, homotopy)
        return [*outcome[:3], start.new_tensor(outcome.factorisations)]

    arguments = *equations.arguments, start, accuracy, homotopy
    coefficients, solved, units, count = equations.system.journal.solved(arguments, solve, start)
    return Outcome(coefficients, solved, units, int(count))


def continued(equations: Equations, start: Tensor, accuracy: Accuracy) -> Outcome:
    """Newton's method along a path of problems: from a dear control and much diffusion to ours.

    More diffusion could lose the branch that a guess has picked, so then only the price changes.
    """
    loose = accuracy._replace(tolerance=_ON_THE_WAY)
    easiest = _EASIEST._replace(diffusion=1.0) if equations.system.problem.has_guess else _EASIEST
    outcome = _journalled(equations, start, loose, easiest)
    left, stride, factorisations = 1.0, _FIRST_STRIDE, outcome.factorisations
    for _ in range(_MOST_PROBLEMS if outcome.solved.all() else 0):
        position = max(left - stride, 0.0)
        homotopy = Homotopy(*(math.pow(factor, position) for factor in easiest))
        trial = _journalled(
            equations, outcome.coefficients, loose if position else accuracy, homotopy
        )
        factorisations += trial.factorisations
        if trial.solved.all() and not position:
            return trial._replace(factorisations=factorisations)
        if trial.solved.all():
            outcome, left, stride = trial, position, stride * 1.5
        elif (stride := min(stride, left) / 3) < _LEAST_STRIDE:
            break
    return Outcome(start, torch.zeros_like(outcome.solved), outcome.units, factorisations)

"""Damped semismooth Newton steps on the Galerkin equations, for all slices at once."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from aonn.splines.galerkin.equations import Ease, Equations, Iterate
from aonn.splines.galerkin.linearisation import Factored, Iterated, Linearisation
from aonn.splines.linear.cost import linear_solver

_MOST_FACTORISATIONS, _MOST_STEPS = 14, 40
_SHORTENINGS, _SHORTENING = 5, 0.35
_FAST_CONTRACTION = 0.3  # A factorisation is kept while each step is this much shorter.
_REDUCTION = 0.02  # Of the first step. It makes even a tiny correction accurate.
_ROUNDING = 1e-12
# On a plane or a volume in time each step is dear, and `_REDUCTION` keeps the accuracy.
_DEAR_TOLERANCE = 1e-4

_EASIEST = Ease(price=1e6, diffusion=30.0)
_FIRST_STRIDE, _LEAST_STRIDE = 1 / 6, 1 / 100
_ON_THE_WAY = 1e-3  # The tolerance for the easier problems.
_MOST_PROBLEMS = 30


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


def field_sizes(equations: Equations, values: Iterate) -> tuple[Tensor, Tensor]:
    """(slices, unknowns) twice: how much each field varies about its mean, and that mean."""
    fields = torch.stack([values.inside[label] for label in equations.system.labels])
    fields, shares = equations.spread(fields).flatten(2), equations.shares
    means = (fields * shares).sum(2)
    variances = (fields - means[:, :, None]).square_().mul_(shares).sum(2)
    return variances.sqrt().T, means.T


def newton(
    equations: Equations, start: Tensor, accuracy: Accuracy, ease: Ease, at: Iterate | None = None
) -> Outcome:
    """A step is shortened until the next one, by the same matrix, is shorter (Deuflhard's test).

    `at` are the values at the `start`, if the caller has them.
    """
    system = equations.system
    if system.channels.timed and system.channels.space > 1:
        accuracy = accuracy._replace(tolerance=max(accuracy.tolerance, _DEAR_TOLERANCE))
    iterative = linear_solver(system, equations.grid.space.shape).iterative
    each = (..., *(None,) * (start.ndim - 1))
    coefficients, values = start, at or equations.values(start, ease)
    solved = start.new_zeros(len(start), dtype=torch.bool)
    active, factorisations = ~solved, 0
    matrix: Linearisation | None = None
    reduced = None
    for _ in range(_MOST_STEPS):
        if fresh := matrix is None:
            if factorisations == _MOST_FACTORISATIONS:
                break
            matrix = (
                Iterated(equations, values)
                if iterative
                else Factored(equations, values, accuracy.extension)
            )
            step, units = matrix.step(coefficients, values), matrix.units
            length, age = matrix.length(step), 0
            factorisations += 1
        assert matrix is not None
        reduced = _REDUCTION * length if reduced is None else reduced
        if age <= 1:  # An older matrix's steps contract fast, and hardly change the fields' sizes.
            variations, means = field_sizes(equations, values)
            tolerated = accuracy.tolerance * (variations / units).norm(dim=1)
            rounding = _ROUNDING * ((variations + means.abs()) / units).norm(dim=1)
            goal = tolerated.minimum(reduced).maximum(rounding)
        arrived = active & (length <= goal)
        coefficients = torch.where(arrived[each], coefficients - step, coefficients)
        solved = solved | arrived
        # These forms launch the fewest operations, which is what counts on an accelerator.
        on_the_way, finite = active ^ arrived, length < math.inf
        active = on_the_way & finite
        if not active.any():
            break

        shares = active.to(start)
        for _ in range(_SHORTENINGS if fresh else 1):
            stepped = coefficients.addcmul(shares[each], step, value=-1)
            trial = torch.where(active[each], stepped, coefficients)
            values = equations.values(trial, ease)
            following = matrix.step(trial, values)
            next_length = matrix.length(following)
            contraction = next_length / length
            refused = active & ~(contraction < 1)
            if not refused.any():
                break
            shares = torch.where(refused, shares * _SHORTENING, shares)
        else:
            trial = torch.where(refused[each], coefficients, trial)
            values = equations.values(trial, ease)
            if fresh:
                # Steps that will not shrink, though already within the tolerance, are rounding.
                small = length <= tolerated
                solved, active = solved | (refused & small), active & ~refused
            if not active.any():
                return Outcome(trial, solved, units, factorisations)
        coefficients, step, length = trial, following, next_length
        age += 1
        if (active & ~(contraction < _FAST_CONTRACTION)).any():
            matrix = None
    return Outcome(coefficients, solved, units, factorisations)


def continued(equations: Equations, start: Tensor, accuracy: Accuracy) -> Outcome:
    """Newton's method along a path of problems: from a dear control and much diffusion to ours."""
    loose = accuracy._replace(tolerance=_ON_THE_WAY)
    outcome = newton(equations, start, loose, _EASIEST)
    left, stride, factorisations = 1.0, _FIRST_STRIDE, outcome.factorisations
    for _ in range(_MOST_PROBLEMS if outcome.solved.all() else 0):
        position = max(left - stride, 0.0)
        ease = Ease(*(math.pow(factor, position) for factor in _EASIEST))
        trial = newton(equations, outcome.coefficients, loose if position else accuracy, ease)
        factorisations += trial.factorisations
        if trial.solved.all() and not position:
            return trial._replace(factorisations=factorisations)
        if trial.solved.all():
            outcome, left, stride = trial, position, stride * 1.5
        elif (stride := min(stride, left) / 3) < _LEAST_STRIDE:
            break
    return Outcome(start, torch.zeros_like(outcome.solved), outcome.units, factorisations)

"""The polish as a whole: its budget, its slices, and the check that it did no harm.

A least-squares fit treats all of a residual alike, but only its smooth part moves the control. So
at some parameters, the slices, polynomials are added until the residuals are orthogonal to them.
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from aonn import distributed
from aonn.networks.correction import AMPLITUDES, CENTRES, Correction, lowest_degrees
from aonn.networks.model import Model
from aonn.polish import slices
from aonn.polish.galerkin import Galerkin, Slice
from aonn.problem.graph import Program
from aonn.problem.quadrature import Lattice
from aonn.problem.sampling import interior_points, named
from aonn.problem.statement import Problem

_MOST_MODES = {1: 24, 2: 64, 3: 120}
_MOST_POINTS = {1: 4096, 2: 16384, 3: 32768}
_MOST_SLICES = 1500
_POINTS_PER_MODE = 36
_FINER_IN_SPACE = 1.8  # Points along an axis of space, for each slice along a parameter.
_CANDIDATES, _CHECKED_SLICES = 8192, 16
_ROUNDS = (0.3, 0.5, 0.7, 0.85, 1.0)  # The share of the slices that is solved after each.
_HARMFUL_GROWTH = 1.5


def budget(problem: Problem, total: int) -> tuple[int, int, int]:
    """Slices, points on each, and polynomials, for about `total` points in all."""
    d, D = problem.domain.dimension, len(problem.parameters)
    count = max(min(round((total / _FINER_IN_SPACE**d) ** (D / (d + D))), _MOST_SLICES), 1)
    points = min(total // count, _MOST_POINTS[d])
    return count, points, min(points // _POINTS_PER_MODE, _MOST_MODES[d])


def polish(model: Model, total: int, seed: int) -> tuple[Model, dict[str, Any]]:
    """`model` with a correction, or as it is, and what to put on record."""
    problem = model.problem
    count, points, modes = budget(problem, total)
    if total == 0:
        return model, {"skipped": "polish_points is 0"}
    if any(state.boundary is None for state in problem.states):
        return model, {"skipped": "a state has no Dirichlet data"}
    if modes < 3**problem.domain.dimension or count < 5 ** len(problem.parameters):
        return model, {"skipped": "polish_points is too small for so many dimensions"}

    # The polynomials' matrices need float64, whatever the networks were trained in.
    precise = replace(model, weights={k: w.double() for k, w in model.weights.items()})
    candidates = interior_points(problem, _CANDIDATES, seed + 1, on_faces=0.1)
    mu = candidates[problem.domain.dimension :].T.numpy()  # A view, which writes through.
    # The networks are worst at the corners of the parameter box, so those are the first slices.
    corners = list(itertools.product(*((p.low, p.high) for p in problem.parameters)))
    mu[: len(corners)], checked = corners, mu[-_CHECKED_SLICES:]
    correction = _blank_correction(model, candidates, modes)
    system = Galerkin(precise, correction, _lattice(problem, checked, points))
    inputs = correction.inputs_at(candidates.to(precise.like))

    chosen = list(range(len(corners)))
    solved, fit = [_solve_slices(system, mu[chosen])], None
    for share in _ROUNDS:
        if (more := math.ceil(share * count) - len(chosen)) > 0:
            chosen += (added := slices.spread(inputs, chosen, fit, more))
            solved.append(_solve_slices(system, mu[added]))
        stacked = Slice(*map(torch.cat, zip(*solved, strict=True)))
        fit = slices.interpolate(inputs[chosen], stacked)
    assert fit is not None

    learnt = {CENTRES: inputs[chosen].to(model.like), AMPLITUDES: fit.amplitudes.to(model.like)}
    polished = replace(
        model, weights=model.weights | learnt, correction=replace(correction, reach=fit.reach)
    )
    before, after = _residuals([model, polished], system, checked)
    if not (after <= _HARMFUL_GROWTH * before).all():
        return model, {"skipped": "it would have raised the residuals"}
    return polished, {"slices": count, "points": points, "modes": modes}


def _blank_correction(model: Model, points: Tensor, modes: int) -> Correction:
    """Its inputs are those of the networks' features that hold no coordinate."""
    problem, domain = model.problem, model.problem.domain
    lower, upper = Program([*domain.lower, *domain.upper])(named(problem, points)).mean(1).chunk(2)
    inputs = tuple(f for f in model.basis.features if f.free_symbols <= set(problem.parameters))
    return Correction(problem, lowest_degrees((upper - lower).tolist(), modes), inputs)


def _lattice(problem: Problem, mu: np.ndarray, points: int) -> Lattice:
    """One with about so many `points` inside the domain."""
    inside = len(Lattice(problem, 1024)(mu)[1]) / len(mu)
    return Lattice(problem, round(1024 * points / max(inside, 32)))


def _solve_slices(system: Galerkin, mu: np.ndarray) -> Slice:
    """The slices, stacked. The ranks share the work."""
    stacks = [part.new_zeros((len(mu), *part.shape)) for part in system.blank()]
    first, last = distributed.share(len(mu))
    for k, solved in enumerate(system.solve(mu[first:last]), first):
        for stack, part in zip(stacks, solved, strict=True):
            stack[k] = part
    return Slice(*(distributed.total(stack).nan_to_num(0, 0, 0) for stack in stacks))


def _residuals(models: list[Model], system: Galerkin, mu: np.ndarray) -> Tensor:
    """(models, rows): the weighted L2 norms of the residuals on a lattice of their own."""
    problem = system.model.problem
    points, weights, _ = Lattice(problem, 2048)(mu)
    sample, norms = models[0].sample(points), []
    known = named(problem, sample.points)
    factors = Program([problem.hints.weight])(known) * weights.to(sample.points).sqrt()
    for model in models:
        rows = system.rows(known | model.jets(sample, system.rows.names))
        norms.append((factors * rows).norm(dim=1))
    return torch.stack(norms)

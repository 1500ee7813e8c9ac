"""Integrals of a solution that has no mesh, over any part of a domain that has formulas."""

import copy
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.errors import AonnError, AonnWarning
from aonn.geometry.faces import Face
from aonn.geometry.parts import AXIS, END, LINE, REGION, Part
from aonn.problem.problem import Problem
from aonn.problem.sampling.instants import End, TimeAxis
from aonn.problem.sampling.points import Membership, joined
from aonn.problem.sampling.quadrature import Fineness, Quadrature
from aonn.problem.sampling.surfaces import Patch, Points, Surface
from aonn.problem.statement.statement import Term
from aonn.runtime.chunks import spans
from aonn.solution.grid import grid_axes
from aonn.solution.integrals import TOLERANCE, data_cuts
from aonn.solution.outputs.clipping import Chart, Clipper, Rule, box_simplices
from aonn.solution.outputs.integrands import Integrands
from aonn.solution.outputs.sampling import HasFields, Sampler
from aonn.symbolic.expressions import NORMAL
from aonn.symbolic.inequalities import as_plane, only_where

_SCALES = 0.3 * 1.5 ** np.arange(7)  # Of the usual rule's points along an axis, tried in turn.
_TRIED = 3  # Parameters at which the scale is chosen.
_MOST_POINTS, _POINTS_AT_ONCE = 1_500_000, 200_000
_NOTABLE = 10  # Times the tolerance.
_GRID = {1: 64, 2: 16, 3: 6}  # Cells along each side of the box that is clipped, by dimension.

Rules = Callable[[np.ndarray], Points]  # From parameters (m, D) to a rule for each.


def integrals(
    solution: HasFields, integrands: Integrands, mu: np.ndarray, numbers: Mapping[str, Tensor]
) -> np.ndarray:
    """(m, integrands), at parameters (m, D). Any `numbers` in them are each (m,).

    Warns:
        AonnWarning: if the finest two rules still differ.
    """
    problem, part = integrands.problem, integrands.part
    holds = sympy.true if part.on_boundary or part.kind == LINE else part.condition
    is_curved = not all(map(as_plane, integrands.levels(holds)))
    if part.kind == LINE and problem.domain.timed:
        raise AonnError("an integral over a line is not supported in time; take a thin region")
    if part.kind == LINE or (part.kind == REGION and is_curved and not problem.domain.timed):
        sampler = Sampler(solution, integrands.expressions)
        return _summed(sampler, _Clipped(integrands), mu, numbers)[0]
    confined = [only_where(own, holds) for own in integrands.expressions]
    sampler, stated = Sampler(solution, confined), _with_terms(problem, part, confined)
    rows = np.unique(np.linspace(0, len(mu) - 1, _TRIED).astype(int))
    tried, before = (mu[rows], {name: own[rows] for name, own in numbers.items()}), None
    for scale in _SCALES:
        rules = partial(_gauss, stated, part, scale)
        found, sizes, points = _summed(sampler, rules, *tried)
        gap = (
            np.inf if before is None else (np.abs(found - before) / np.where(sizes, sizes, 1)).max()
        )
        if gap <= TOLERANCE or (before is not None and points > _MOST_POINTS):
            break
        before = found
    if gap > _NOTABLE * TOLERANCE:
        message = f"the integral over {part} has detail that its quadrature misses"
        warnings.warn(f"{message}, so it may be off by {gap:.0e}, relatively", AonnWarning, 5)
    return found if len(rows) == len(mu) else _summed(sampler, rules, mu, numbers)[0]


def _with_terms(problem: Problem, part: Part, expressions: list[sympy.Expr]) -> Problem:
    """A copy with these terms in its cost, so that the rules made for it follow them too."""
    stated = copy.copy(problem)
    stated.costs = (*problem.costs, *(Term(part, own) for own in expressions))
    vars(stated).pop("features", None)
    return stated


def _summed(
    sampler: Sampler, rules: Rules, mu: np.ndarray, numbers: Mapping[str, Tensor]
) -> tuple[np.ndarray, np.ndarray, int]:
    """The integrals (m, k), the same of the integrands' magnitudes, and the points of a rule."""
    sums, start, each = list[Tensor](), 0, _POINTS_AT_ONCE
    while start < len(mu):
        own = slice(start, start + max(_POINTS_AT_ONCE // each, 1))
        rule, count = rules(mu[own]), len(mu[own])
        others = {name: values[own][rule.owner] for name, values in numbers.items()}
        others |= dict(zip(map(str, NORMAL), rule.normals, strict=False))
        terms = (sampler(rule.points, others) * rule.weights).T
        both = torch.cat([terms, terms.abs()], 1)
        sums.append(both.new_zeros((count, both.shape[1])).index_add_(0, rule.owner, both))
        start, each = start + count, max(len(rule.weights) // count, 1)
    found, sizes = np.hsplit(torch.cat(sums).numpy(), 2)
    return found, sizes, each


def _gauss(problem: Problem, part: Part, scale: float, mu: np.ndarray) -> Points:
    rules = []
    for rows, cuts in _by_cuts(problem, mu):
        rule = _gauss_rule(problem, part, Fineness(scale, cuts), mu[rows])
        rules.append(rule._replace(owner=rule.owner + rows.start))
    return Points.joined(rules)


def _by_cuts(problem: Problem, mu: np.ndarray) -> Iterator[tuple[slice, list[list[float]]]]:
    """Rows of `mu` that can share their cuts. All can, unless the data is narrow somewhere."""
    first = data_cuts(problem, mu[0])
    for rows in spans(0, len(mu), 1 if problem.features.in_space(mu[0]).narrow else len(mu)):
        yield rows, data_cuts(problem, mu[rows.start]) if rows.start else first


def _gauss_rule(problem: Problem, part: Part, fineness: Fineness, mu: np.ndarray) -> Points:
    if part.kind == REGION:
        points, weights, owner = Quadrature(problem, None, fineness)(mu)
        return Points(points, points[:0], weights, owner, owner)
    if part.kind in (END, AXIS):
        return (End if part.kind == END else TimeAxis)(problem).rule(mu, None, fineness)
    patches = (Patch(face, part.on_face(face)) for face in problem.domain.faces)
    surface = Surface(problem, [own for own in patches if own.condition is not sympy.false])
    return surface.rule(mu, None, fineness)


class _Clipped:
    """Rules for a region with a curved edge, or for a line. One serves all if nothing moves."""

    def __init__(self, integrands: Integrands) -> None:
        self._integrands, self._problem = integrands, integrands.problem
        self._moves = bool(self._problem.domain.parameters) or integrands.moves()
        self._is_inside = Membership(self._problem)
        self._kept: Rule | None = None

    def __call__(self, mu: np.ndarray) -> Points:
        rules = []
        for row, values in enumerate(mu):
            rule = self._kept = self._rule(values) if self._moves or not self._kept else self._kept
            owner = torch.from_numpy(np.full(len(rule.x), row))
            normals, weights = torch.from_numpy(rule.normal.T), torch.from_numpy(rule.weights)
            rules.append(Points(joined(rule.x, values.tolist()), normals, weights, owner, owner))
        return Points.joined(rules)

    def _rule(self, mu: np.ndarray) -> Rule:
        """The domain's faces are followed only if the part reaches beyond them."""
        for faces in ([], self._problem.domain.faces):
            rule = Rule(*map(np.concatenate, zip(*self._pieces(mu, faces), strict=True)))
            inside = self._is_inside(joined(rule.x, mu.tolist()), tolerance=0).numpy()
            if inside.all():
                break
        return Rule(*(own[inside] for own in rule))

    def _pieces(self, mu: np.ndarray, faces: Sequence[Face]) -> Iterator[Rule]:
        problem, integrands, part = self._problem, self._integrands, self._integrands.part
        known = {
            p.name: torch.from_numpy(np.array(own))
            for p, own in zip(problem.parameters, mu, strict=True)
        }
        lower, upper = np.transpose(grid_axes(problem, mu, 2))
        simplices = box_simplices(lower, upper, _GRID[problem.domain.dimension])
        for key, holds in part.pieces if part.kind == LINE else [(None, part.condition)]:
            levels = [*(face.level for face in faces), *integrands.levels(holds)]
            clipper = Clipper(holds, levels, integrands.new_data, key and key.expression)
            yield clipper(Chart(lambda _, x: x, lambda _: known), simplices)

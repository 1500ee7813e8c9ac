"""Expressions in the states and adjoints: their values at points, and their integrals."""

import math
import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.errors import AonnWarning
from aonn.parametric.polynomial import Range
from aonn.problem.optimality.system import PATCH, PENALTY, Conditions, Place
from aonn.problem.problem import Problem
from aonn.problem.sampling.points import named
from aonn.problem.sampling.quadrature import USUAL, Fineness, Quadrature
from aonn.problem.statement.symbols import labels_of
from aonn.runtime.chunks import CHUNK, spans
from aonn.solution.approximation import Approximation
from aonn.solution.outputs.slopes import slopes
from aonn.symbolic import jets
from aonn.symbolic.graph import Program

TOLERANCE = 1e-4  # Of the coarser of two rules for the cost. The finer is taken.
_PARAMETERS_AT_ONCE = 32
_GROWTH, _REFINEMENTS = 1.5, 6  # Of the points along an axis.
_MOST_CELLS, _MOST_POINTS = 100_000, 1_500_000  # Between cuts, and in a rule that is still refined.
_NOTABLE = 10
_SLOPE_TOLERANCE, _POWERS_FOR_SLOPES = 3e-4, range(-2, 3)  # The latter are of the growth.


class Pointwise:
    """Expressions in jet symbols that hold no control, at float64 CPU points."""

    def __init__(self, fields: Approximation, expressions: Sequence[sympy.Expr]) -> None:
        self._fields, self._program = fields, Program(expressions)
        self.problem, self._unknowns = fields.problem, fields.problem.unknowns
        used = jets.jets_in(sympy.Tuple(*expressions), labels_of(self._unknowns))
        self._derivatives = any(map(jets.derivative_order, used))

    def __call__(self, points: Tensor, patch: Tensor | None = None) -> Tensor:
        """(expressions, n). On a surface, `patch` (n,) says where each point lies."""
        parts = [points.new_zeros((len(self._program.outputs), 0))]
        for part in spans(0, points.shape[1], 10 * CHUNK):
            values = self._values(points[:, part])
            values |= {} if patch is None else {PATCH.name: patch[part].to(self._fields.like)}
            parts.append(self._program(values).to(points))
        return torch.cat(parts, 1)

    def _values(self, points: Tensor) -> dict[str, Tensor]:
        fields, placed = self._fields, points.to(self._fields.like)
        values = named(fields.problem, placed)
        if self._derivatives:
            return values | fields.jets(points, self._program.names)
        found = fields.values(placed, [f.name for f in self._unknowns], None)
        for field in self._unknowns:
            values.update(zip(field.labels, found[field.name], strict=True))
        return values


def with_control(conditions: Conditions, expressions: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    """The `expressions` with the solution's control written out."""
    present = filter(None, [conditions, conditions.guests])
    table = {u: v for own in present for u, v in zip(own.control, own.reported(), strict=True)}
    return [sympy.S(expression).xreplace(table) for expression in expressions]


def _weighted(
    evaluate: Pointwise, place: Place, mu: np.ndarray, order: int | None, fineness: Fineness
) -> tuple[Tensor, Tensor]:
    """The terms (expressions, n) of a rule over a `place`, and the row of `mu` of each."""
    patch = None
    if place.surface is None:
        points, weights, owner = Quadrature(evaluate.problem, order, fineness)(mu)
    else:
        points, _, weights, owner, patch = place.surface.rule(mu, order, fineness)
    return evaluate(points, patch) * weights, owner


def _over(
    fields: Approximation,
    place: Place,
    rows: Sequence[sympy.Expr],
    mu: np.ndarray,
    order: int | None,
) -> np.ndarray:
    evaluate, results = Pointwise(fields, rows), []
    for part in spans(0, len(mu), _PARAMETERS_AT_ONCE):
        terms, owner = _weighted(evaluate, place, mu[part].astype(np.float64), order, USUAL)
        results.append(terms.new_zeros((len(mu[part]), len(rows))).index_add_(0, owner, terms.T))
    return torch.cat(results).numpy()


def integrals(
    fields: Approximation,
    integrands: Sequence[sympy.Expr],
    mu: np.ndarray,
    order: int | None = None,
) -> np.ndarray:
    """(m, integrands): integrals of jet expressions over the domain, for parameters (m, D)."""
    system = fields.problem.system
    return _over(fields, system.places[0], with_control(system, integrands), mu, order)


def objectives(fields: Approximation, mu: np.ndarray, tolerance: float = TOLERANCE) -> np.ndarray:
    """(m,): the cost, by rules that follow the data and are refined until two of them agree.

    Warns:
        AonnWarning: if the finest two still differ by far more than the relative `tolerance`.
    """
    places = [p for p in fields.problem.system.places if any(c.cost != 0 for c in p.patches)]
    costs = [(Pointwise(fields, p.rows(lambda c: with_control(c, [c.cost]))), p) for p in places]
    found = [_objective(costs, row.astype(np.float64), tolerance) for row in mu]
    if (worst := max((gap for _, gap in found), default=0)) > _NOTABLE * tolerance:
        message = f"the cost has detail that its quadrature misses, so J may be off by {worst:.0e}"
        warnings.warn(f"{message}, relatively; smooth the data", AonnWarning, stacklevel=4)
    return np.array([total for total, _ in found])


def data_cuts(problem: Problem, mu: np.ndarray) -> list[list[float]]:
    """Those of the data's features at `mu` (D,), or as many of them as a rule can follow."""
    most = round(_MOST_CELLS ** (1 / problem.domain.dimension))
    return [own[:: 1 + len(own) // most] for own in problem.features.cuts(mu)]


def cost_slopes(fields: Approximation, mu: np.ndarray) -> np.ndarray:
    """(m, D): dJ/dmu, as the derivative of the Lagrangian. So the fields' errors hardly enter.

    Warns:
        AonnWarning: if the finest two rules still differ by far more than the tolerance.
    """
    problem, found = fields.problem, []
    terms = [
        (Pointwise(fields, p.rows(partial(_lagrangian, problem))), p) for p in problem.system.places
    ]
    whole = Range.whole(len(problem.parameters))
    widths = np.array([parameter.high - parameter.low for parameter in problem.parameters])

    def totals(fineness: Fineness, nearby: np.ndarray) -> np.ndarray:
        rules = (
            [_weighted(*term, row[None], None, fineness)[0].sum() for term in terms]
            for row in nearby
        )
        return np.array([float(sum(own)) for own in rules])

    for row in mu:
        cuts, before = data_cuts(problem, row), np.nan
        for power in _POWERS_FOR_SLOPES:
            own = slopes(
                problem, whole, partial(totals, Fineness(_GROWTH**power, cuts)), row[None]
            )[0]
            gap = np.abs((own - before) * widths).max() / (np.abs(own * widths).max() or 1.0)
            if gap <= _SLOPE_TOLERANCE:
                break
            before = own
        if gap > _NOTABLE * _SLOPE_TOLERANCE:
            message = (
                f"the cost has detail that its quadrature misses, so dJ/dmu may be off by {gap:.0e}"
            )
            warnings.warn(
                f'{message}, relatively; use method="elements"', AonnWarning, stacklevel=5
            )
        found.append(own)
    return np.array(found)


def _lagrangian(problem: Problem, conditions: Conditions) -> list[sympy.Expr]:
    """The cost, less the state equations tested with the adjoints."""
    labels, axes = labels_of(problem.adjoints), ["", *jets.AXES]
    rows = [((row, 0), own) for row, own in enumerate(conditions.state)]
    rows += [(key, own) for key, own in conditions.loads.items() if key[0] < len(labels)]
    tested = (jets.jet_symbol(labels[row], axes[channel]) * own for (row, channel), own in rows)
    density = (conditions.cost - sympy.Add(*tested)).xreplace({PENALTY: sympy.S.Zero})
    return with_control(conditions, [density])


def _objective(
    costs: list[tuple[Pointwise, Place]], mu: np.ndarray, tolerance: float
) -> tuple[float, float]:
    """J at `mu` (D,), and its change in the last refinement against the size of its terms."""
    problem, before = costs[0][0].problem, math.nan
    cuts = data_cuts(problem, mu)
    for power in range(-1, _REFINEMENTS):
        fineness = Fineness(_GROWTH**power, cuts)
        terms = torch.cat([_weighted(*cost, mu[None], None, fineness)[0][0] for cost in costs])
        total = float(terms.sum())
        gap, before = abs(total - before) / (float(terms.abs().sum()) or 1.0), total
        if gap <= tolerance or (power >= 0 and len(terms) > _MOST_POINTS):
            break
    return total, gap


def control_norms(fields: Approximation, mu: np.ndarray) -> np.ndarray:
    """(m,): the L2 norm of all controls, each over its part."""
    squares = (
        _over(fields, place, place.rows(lambda c: [u**2 for u in c.reported()]), mu, None).sum(1)
        for place in fields.problem.system.places
        if place.controls
    )
    return np.sqrt(sum(squares, np.zeros(len(mu))))

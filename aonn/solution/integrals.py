"""Expressions in the states and adjoints: their values at points, and their integrals."""

from collections.abc import Sequence

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.problem.optimality.system import PATCH, Conditions, Place
from aonn.problem.sampling.points import named
from aonn.problem.sampling.quadrature import Quadrature
from aonn.problem.statement.symbols import labels_of
from aonn.runtime.chunks import CHUNK, spans
from aonn.solution.approximation import Approximation
from aonn.symbolic import jets
from aonn.symbolic.graph import Program

_PARAMETERS_AT_ONCE = 32


class Pointwise:
    """Expressions in jet symbols that hold no control, at float64 CPU points."""

    def __init__(self, fields: Approximation, expressions: Sequence[sympy.Expr]) -> None:
        self._fields, self._program = fields, Program(expressions)
        self._unknowns = fields.problem.unknowns
        used = jets.jets_in(sympy.Tuple(*expressions), labels_of(self._unknowns))
        self._derivatives = any(map(jets.derivative_order, used))

    def __call__(self, points: Tensor, patch: Tensor | None = None) -> Tensor:
        """(expressions, n). On a surface, `patch` (n,) says where each point lies."""
        parts = []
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


def _over(
    fields: Approximation,
    place: Place,
    rows: Sequence[sympy.Expr],
    mu: np.ndarray,
    order: int | None,
) -> np.ndarray:
    evaluate, inside, results = Pointwise(fields, rows), Quadrature(fields.problem, order), []
    for part in spans(0, len(mu), _PARAMETERS_AT_ONCE):
        own, patch = mu[part].astype(np.float64), None
        if place.surface is None:
            points, weights, owner = inside(own)
        else:
            points, _, weights, owner, patch = place.surface.rule(own, order)
        totals = points.new_zeros((len(own), len(rows)))
        if len(weights):
            totals.index_add_(0, owner, (evaluate(points, patch) * weights).T)
        results.append(totals)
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


def objectives(fields: Approximation, mu: np.ndarray) -> np.ndarray:
    """(m,): the cost, with its terms on the boundary."""
    places = [p for p in fields.problem.system.places if any(c.cost != 0 for c in p.patches)]
    costs = (
        _over(fields, place, place.rows(lambda c: with_control(c, [c.cost])), mu, None)[:, 0]
        for place in places
    )
    return sum(costs, np.zeros(len(mu)))


def control_norms(fields: Approximation, mu: np.ndarray) -> np.ndarray:
    """(m,): the L2 norm of all controls, each over its part."""
    squares = (
        _over(fields, place, place.rows(lambda c: [u**2 for u in c.reported()]), mu, None).sum(1)
        for place in fields.problem.system.places
        if place.controls
    )
    return np.sqrt(sum(squares, np.zeros(len(mu))))

"""What the conditions on one patch of the boundary add to the Lagrangian.

Integrating -div(flux) by parts leaves -flux . n. Where the conditions G = 0 hold, that equals
M G - flux . n for any matrix M, and M is chosen to cancel the normal derivatives. Dirichlet data
that holds a control is imposed by a stiff penalty, so that the control is recovered as any other.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import sympy

from aonn.errors import StatementError
from aonn.geometry.parts import Part
from aonn.problem.statement.divergence import Row
from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.calculus import dot
from aonn.symbolic.expressions import NORMAL

# A steered state misses its data by its normal derivative times this share of the domain's size.
SLIP = 1e-8


class BoundaryTerms(NamedTuple):
    """By label, the Dirichlet `data`, and the `loads` that multiply the adjoints."""

    data: dict[str, sympy.Expr]
    loads: dict[str, sympy.Expr]


def boundary_terms(
    problem: Statement, rows: Mapping[str, Row], parts: Collection[Part], where: str
) -> BoundaryTerms:
    """For the patch that lies in these `parts` and in no others, and is described by `where`."""
    controls = problem.controls_on(boundary=True)
    absent = labels_of([c for c in controls if problem.supports[c.name] not in parts])
    conditions = [jets.at_zero(row, absent) for part, row in problem.conditions if part in parts]
    given, free = _dirichlet(problem, parts, where)
    if len(conditions) != len(free):
        counts = f"there are {len(conditions)} equations on {where}"
        wanted = f"one for each component without Dirichlet data: {', '.join(free) or 'none'}"
        raise StatementError([f"{counts}; give {wanted}"])
    given = {label: jets.at_zero(value, absent) for label, value in given.items()}
    steering = symbols_of(problem.controls)
    steered = {label: value for label, value in given.items() if value.has(*steering)}
    normal = NORMAL[: problem.domain.dimension]
    loads = _natural_loads(
        {label: dot(rows[label][0], normal) for label in free}, conditions, normal
    )
    for label, value in steered.items():
        stiffness = _diffusion(problem, rows[label], label) / (SLIP * problem.domain.outer.size)
        loads[label] = stiffness * (jets.jet_symbol(label) - value)
    return BoundaryTerms({k: v for k, v in given.items() if k not in steered}, loads)


def _dirichlet(
    problem: Statement, parts: Collection[Part], where: str
) -> tuple[dict[str, sympy.Expr], list[str]]:
    """The data by label, and the labels that need an equation instead."""
    given: dict[str, sympy.Expr] = {}
    free: list[str] = []
    for state in (state for state in problem.states if state.takes_condition):
        found = [state.boundary or ()]
        if state.name in problem.dirichlet:
            found = [values for part, values in problem.dirichlet[state.name] if part in parts]
        if len(found) > 1:
            fault = f"{state.name} has {len(found)} sets of Dirichlet data on {where}"
            raise StatementError([f"{fault}; give it one"])
        given |= dict(zip(state.labels, found[0], strict=True)) if found else {}
        free += () if found else state.labels
    return given, free


def _on_unit_normal(expression: sympy.Expr, normal: Sequence[sympy.Symbol]) -> sympy.Expr:
    """A polynomial in the normal, without the terms that cancel as its length is 1."""
    if not (expression.has(*normal) and expression.is_polynomial(*normal)):
        return expression
    *others, last = normal
    square = 1 - sum(n**2 for n in others)
    terms = sympy.collect(sympy.expand_mul(expression), last, evaluate=False)
    powers = {int(sympy.degree(power, last)): own for power, own in terms.items()}
    reduced = (own * last ** (k % 2) * square ** (k // 2) for k, own in powers.items())
    return sympy.expand_mul(sympy.Add(*reduced))


def _normal_slope(row: sympy.Expr, label: str, normal: Sequence[sympy.Symbol]) -> sympy.Expr:
    """The derivative by a component's normal derivative."""
    slopes = [row.diff(jets.jet_symbol(label, axis)) for axis in jets.AXES[: len(normal)]]
    return _on_unit_normal(dot(slopes, normal), normal)


def _natural_loads(
    outflows: Mapping[str, sympy.Expr],
    conditions: Sequence[sympy.Expr],
    normal: Sequence[sympy.Symbol],
) -> dict[str, sympy.Expr]:
    if not outflows:
        return {}
    of_outflows, of_conditions = (
        sympy.Matrix([[_normal_slope(row, label, normal) for label in outflows] for row in rows])
        for rows in (outflows.values(), conditions)
    )
    multiples = sympy.eye(len(outflows))
    if of_outflows != of_conditions:
        determinant = of_conditions.det(method="berkowitz")
        multiples = of_outflows * of_conditions.adjugate() / determinant
    loads = multiples * sympy.Matrix(conditions) - sympy.Matrix(list(outflows.values()))
    return {
        label: sympy.expand_mul(own, deep=False) for label, own in zip(outflows, loads, strict=True)
    }


def _diffusion(problem: Statement, row: Row, label: str) -> sympy.Expr:
    """Across the boundary, at a constant state of 1. It gives the penalty the equation's units."""
    normal, labels = NORMAL[: problem.domain.dimension], labels_of(problem.states)
    diffusion = _normal_slope(dot(row[0], normal), label, normal)
    unknowns = jets.jets_in(diffusion, labels)
    return diffusion.xreplace({s: sympy.S(int(s.name in labels)) for s in unknowns})

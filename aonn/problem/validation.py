"""Checks of a statement before any training. Each check yields every fault that it finds."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import sympy

from aonn import limits
from aonn.errors import StatementError
from aonn.problem import jets
from aonn.problem.admissible import Ball, Box
from aonn.problem.graph import unsupported
from aonn.problem.interfaces import interfaces, jumps_in
from aonn.problem.mistakes import USE_MEASURED, brief
from aonn.problem.optimality import labels_of, split_cost
from aonn.problem.probe import Probe
from aonn.problem.size import IF_TABULATED
from aonn.problem.spline import SplineValue
from aonn.problem.symbols import COORDINATES, Field

if TYPE_CHECKING:
    from aonn.problem.statement import Problem

# A surplus of this many entries is an array of data rather than a miscount.
_MANY = 3
_ROLES = ("state", "control", "adjoint")
_RESERVED_PREFIXES = ("_", "adjoint_", "boundary_")


def check(problem: Problem, controls: Sequence[Field]) -> None:
    """Raise a StatementError that lists all the faults of the statement as it was written."""
    if (jumps := len(interfaces(problem))) > limits.JUMPS:
        fault = f"the data jumps on {jumps} surfaces; use at most {limits.JUMPS}"
        raise StatementError([f"{fault}, or, {IF_TABULATED}"])
    ranges = list(_ranges(problem))
    faults = [
        *ranges,
        *_names(problem, controls),
        *_symbols(problem, controls),
        *_unknowns(problem, controls),
        *_structure(problem),
        *Probe(problem).faults(),
    ]
    if faults:
        raise StatementError(faults)


def check_system(problem: Problem) -> None:
    """Raise a StatementError if the derived system is beyond what the networks can represent."""
    system, faults = problem.system, []
    rows = sympy.Tuple(*system.adjoint, *system.coupling)
    fields = labels_of([*problem.states, *problem.adjoints])
    if any(jets.derivative_order(s) > 2 for s in jets.jets_in(rows, fields)):
        faults.append("the adjoint equation has third derivatives; use the divergence form")
    if any(jets.derivative_order(s) for s in jets.jets_in(rows, problem.control.labels)):
        faults.append("the control multiplies a derivative of a state, which is not supported")
    if names := unsupported(sympy.Add(*rows)):
        faults.append(
            f"the equations or the cost are not smooth enough: their derivative holds "
            f"{', '.join(sorted(names))}; round off kinks and jumps with tanh or sqrt"
        )
    if faults:
        raise StatementError(faults)


def _ranges(problem: Problem) -> Iterator[str]:
    for p in problem.parameters:
        if not (math.isfinite(p.low) and math.isfinite(p.high) and p.low < p.high):
            yield f"parameter {p.name} needs finite ends with low < high, not [{p.low}, {p.high}]"
        elif p.log and p.low <= 0:
            yield f"parameter {p.name} needs a positive range to be logarithmic; pass log=False"


def _names(problem: Problem, controls: Sequence[Field]) -> Iterator[str]:
    names = Counter(field.name for field in (*problem.states, *controls))
    names.update(p.name for p in problem.parameters)
    for name, count in names.items():
        if count > 1:
            yield f"the name {name} is declared {count} times; declare it once, and reuse that"
        if not name.isidentifier():
            yield f"the name {brief(name)} is not an identifier; use letters, digits and _ only"
        elif name in map(str, COORDINATES):
            yield f"the name {name} is reserved for a coordinate, domain.x; choose another"
        elif name in _ROLES:
            yield f"the name {name} is reserved for Fields.{name}; choose another, such as y or u"
        elif prefix := next(filter(name.startswith, _RESERVED_PREFIXES), None):
            yield f"names that start with {prefix} are reserved; rename {name}"


def _symbols(problem: Problem, controls: Sequence[Field]) -> Iterator[str]:
    known = {*problem.domain.x, *problem.parameters}
    stated = sympy.Tuple(*problem.equations, problem.cost)
    unknowns = {s for s in jets.jets_in(stated, labels_of([*problem.states, *controls]))}
    unknowns = {s for s in unknowns if s == jets.jet_symbol(*jets.split(s))}
    for expression in problem.expressions():
        for symbol in sorted(expression.free_symbols - known - unknowns, key=str):
            yield (
                f"the symbol {symbol} is not declared; make it a number, an aonn.Parameter of the "
                "problem or a coordinate from domain.x"
            )
        for name in sorted(unsupported(expression)):
            yield _unsupported(name, [*problem.states, *controls])
        for data in expression.atoms(SplineValue):
            if data.free_symbols & unknowns:
                yield "measured values may depend on x and the parameters only, not on an unknown"
    corners = [
        e for part in (problem.domain, *problem.domain.holes) for e in part.lower + part.upper
    ]
    if sympy.Tuple(*corners).has(*COORDINATES):
        yield "the corners, centres and radii of the domain must not depend on x"


def _unsupported(name: str, fields: Sequence[Field]) -> str:
    if name in labels_of(fields):
        return f"{name} is not a supported function outside the equations and the cost; use x there"
    if name in ("Equality", "Unequality"):
        return "a condition cannot test for equality; use <, <=, > or >="
    return (
        f"{name} is not a supported function here; use powers, exp, log, erf, trigonometric and "
        "hyperbolic functions, Abs, Max, Min and Piecewise, or tabulate it with aonn.Measured"
    )


def _unknowns(problem: Problem, controls: Sequence[Field]) -> Iterator[str]:
    labels = labels_of(problem.states)
    equations = sympy.Tuple(*problem.equations)
    if len(problem.equations) != len(labels) or not labels:
        yield (
            f"there are {len(problem.equations)} scalar equations for {len(labels)} state "
            f"components ({', '.join(labels) or 'none'}); the counts must match"
            + (f"; {USE_MEASURED}" if len(problem.equations) > _MANY + len(labels) else "")
        )
    if len(controls) != 1:
        yield f"there must be one control (it may be a vector), not {len(controls)}"
    elif not jets.jets_in(equations, controls[0].labels):
        yield f"the control {controls[0].name} does not occur in the equations"
    for state in problem.states:
        order = max(map(jets.derivative_order, jets.jets_in(equations, state.labels)), default=0)
        if order > 2:
            yield f"{state.name} has derivatives of order {order}; at most 2 is supported"
        if state.boundary is None:
            if order >= 2:
                yield f"{state.name} needs Dirichlet data; no other condition is supported"
        elif sympy.nan in state.boundary or sympy.Tuple(*state.boundary).has(sympy.Derivative):
            yield f"the boundary condition of {state.name} is unsupported; give Dirichlet data"
        elif len(state.boundary) != state.components:
            yield (
                f"{state.name} needs boundary data for each of its {state.components} components, "
                f"not {len(state.boundary)} values"
                + (f"; {USE_MEASURED}" if len(state.boundary) > _MANY + state.components else "")
            )
        elif order < 2:
            yield f"{state.name} has Dirichlet data but no second derivative; pass boundary=None"
        elif not state.extended and _has_kink(sympy.Tuple(*state.boundary)):
            yield f"the boundary data of {state.name} is not smooth; wrap it in aonn.OnBoundary"


def _has_kink(expression: sympy.Basic) -> bool:
    kinks = expression.atoms(sympy.Abs, sympy.Max, sympy.Min)
    return bool(jumps_in(expression)) or any(kink.has(*COORDINATES) for kink in kinks)


def _structure(problem: Problem) -> Iterator[str]:
    """The form that lets the control be recovered from the adjoint, and the strong form hold."""
    control, admissible = problem.control, problem.admissible
    labels = labels_of([*problem.states, control])
    smooth, beta = split_cost(problem.cost, control)
    stated = sympy.Tuple(*problem.equations, smooth)
    if any(map(jets.derivative_order, jets.jets_in(stated, control.labels))):
        yield "derivatives of the control are not supported"
    for row in stated:
        derivatives = [s for s in jets.jets_in(row, labels) if jets.derivative_order(s)]
        if any(jumps_in(row.diff(s)) for s in derivatives):
            yield "a coefficient of a derivative jumps, which is not supported; smooth it with tanh"
    pairs = [(u, v) for u in control.symbols for v in control.symbols]
    if any(e.diff(u).diff(v) != 0 for e in problem.equations for u, v in pairs):
        yield "the equations must be linear in the control"
    alpha = [smooth.diff(u).diff(u) for u in control.symbols]
    mixed = any(smooth.diff(u).diff(v) != 0 for u, v in pairs if u != v)
    if mixed or jets.jets_in(sympy.Tuple(*alpha, *beta), labels):
        yield "the cost must hold the control as alpha*u**2/2, a linear term and beta*abs(u) only"
    if isinstance(admissible, Ball) and (len(set(alpha)) > 1 or any(b != 0 for b in beta)):
        yield "a Ball needs the same alpha for every component, and no L1 term"
    if isinstance(admissible, Box) and not admissible.fits(control.components):
        yield f"each bound of the Box must be one value, or {control.components} (one a component)"

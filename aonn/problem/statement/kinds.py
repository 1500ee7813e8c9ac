"""The kinds of statement that only finite elements take, and what follows from those kinds."""

from contextlib import suppress

import sympy

from aonn.errors import AonnError
from aonn.geometry.parts import ONCE, START
from aonn.problem.statement.admissible import Box
from aonn.problem.statement.divergence import rows_of
from aonn.problem.statement.statement import Constraint, Statement
from aonn.problem.statement.symbols import Field, labels_of
from aonn.symbolic import jets


def elements_only(problem: Statement) -> str | None:
    """Words for the first thing in it that the networks and the splines do not take."""
    kinds = {
        "a control that is a number": problem.scalars,
        "a control that is constant in time": any(own.constant for own in problem.controls),
        "a term at the start": problem.cost_on(START) != 0,
        "constraints": problem.constraints,
        "a point source": problem.sources,
        "a sensor, or a function of integrals": problem.numbers,
        "a term in aonn.once": problem.cost_on(ONCE) != 0,
        "a term on a line": problem.lines(),
        "a price on a control's gradient": any(control.smooth for control in problem.controls),
    }
    if found := next((words for words, is_there in kinds.items() if is_there), None):
        return found
    return "a control that multiplies a derivative" if _in_coefficient(problem) else None


def _in_coefficient(problem: Statement) -> bool:
    states, controls = labels_of(problem.states), labels_of(problem.controls)
    slopes = sympy.Tuple(*(jets.slope(row, u) for row in problem.equations for u in controls))
    derivatives = jets.jets_in(slopes, states) + jets.jets_in(
        sympy.Tuple(*problem.equations), controls
    )
    return not problem.domain.timed and any(map(jets.derivative_order, derivatives))


def has_rough_derivative(problem: Statement) -> bool:
    """Whether it needs a derivative that a control lacks, even with its equations in weak form."""
    rough = set(labels_of([control for control in problem.controls if not control.smooth]))

    def needs_one(*terms: sympy.Expr) -> bool:
        found = jets.jets_in(sympy.Tuple(*terms), labels_of(problem.controls))
        return any(jets.derivative_order(s) > (jets.split(s)[0] not in rough) for s in found)

    count = len(problem.equations)
    if needs_one(*problem.terms()[count:]):
        return True
    if not needs_one(*problem.equations):
        return False
    if not problem.domain.timed and count == len(labels_of(problem.states)):
        with suppress(AonnError):
            return any(needs_one(*flux, source) for flux, source in rows_of(problem))
    return True


def first_values(problem: Statement) -> dict[sympy.Symbol, sympy.Expr]:
    """Where the search starts, for each component of the controls that are not recovered.

    Without a guess that is the middle of its bounds. Failing that it is 0, or 1 for a coefficient.
    """
    controls = [control for control in problem.controls if not control.is_recovered]
    coefficients = _coefficients(problem) if controls else set()
    values: dict[sympy.Symbol, sympy.Expr] = {}
    for control in controls:
        admissible, count = problem.set_of(control), control.components
        if isinstance(admissible, Box) and not admissible.fits(count):
            continue
        plain = [sympy.S(int(u in coefficients)) for u in control.symbols]
        if isinstance(admissible, Box):
            ends = zip(admissible.bounds(count), plain, strict=True)
            plain = [
                own if (a - b).has(sympy.oo, -sympy.oo) else (a + b) / 2 for (a, b), own in ends
            ]
        values |= dict(
            zip(control.symbols, admissible.project(control.guess or plain), strict=True)
        )
    return values


def _coefficients(problem: Statement) -> set[sympy.Symbol]:
    """The unknowns that share a term of the equations with a state, or stand inside a function."""
    unknowns = set(jets.jets_in(sympy.Tuple(*problem.rows()), labels_of(problem.fields)))
    found: set[sympy.Symbol] = set()
    for term in (term for row in problem.rows() for term in sympy.Add.make_args(row)):
        own = term.free_symbols & unknowns
        found.update(u for u in own if not jets.slope(term, u.name).free_symbols.isdisjoint(own))
    return found


def bounded_control(problem: Statement, constraint: Constraint) -> Field | None:
    """The recovered control for which a constraint is a bound, if it holds one.

    A schedule or a constant control has unknowns that stand for it, and those are limited instead.
    """
    recovered = (c for c in problem.controls if c.is_recovered and not (c.uniform or c.constant))
    return next((c for c in recovered if constraint.expression.has(*c.symbols)), None)

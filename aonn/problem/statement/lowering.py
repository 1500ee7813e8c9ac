"""From the time `t` that users write to the last coordinate of a `Cylinder`."""

import functools
from dataclasses import replace

import sympy

from aonn.errors import StatementError
from aonn.geometry.cylinder import Cylinder
from aonn.geometry.domains import Domain, Span
from aonn.problem.statement.rewriting import Rewriting
from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import Field, labels_of
from aonn.symbolic import jets
from aonn.symbolic.expressions import COORDINATES, SPACE, TIME


def lower(problem: Statement, span: Span) -> Rewriting:
    """Change all of a statement that was made on the span's domain. Gives the change."""
    if sympy.Tuple(*problem.domain.expressions(), *span.times).has(TIME):
        raise StatementError(["the domain, its start and its end must not depend on t"])
    unknowns = labels_of([*problem.states, *problem.controls])
    problem.states = tuple(_at_start(own, span.times[0], unknowns) for own in problem.states)
    lowering = lowering_onto(Cylinder(problem.domain, span.times))
    lowering.apply(problem)
    return lowering


def lowering_onto(domain: Domain) -> Rewriting:
    """It changes nothing if the domain has no time."""
    if not domain.timed:
        return Rewriting(domain, lambda expression: expression)
    return Rewriting(domain, functools.partial(_lowered, axis=domain.space.dimension))


def _lowered(expression: sympy.Basic, axis: int) -> sympy.Basic:
    table = {TIME: COORDINATES[axis]}
    for symbol in expression.free_symbols:
        label, axes = jets.split(symbol)
        if symbol in SPACE[axis:]:
            raise StatementError([f"the domain has no coordinate {symbol}; time is span.t"])
        if TIME.name in axes:
            table[symbol] = jets.jet_symbol(label, axes.replace(TIME.name, jets.AXES[axis]))
    return expression.xreplace(table)


def _at_start(state: Field, start: sympy.Expr, unknowns: list[str]) -> Field:
    if state.initial is None:
        return state
    values = tuple(jets.to_jets(value).subs(TIME, start) for value in state.initial)
    known = tuple(jets.at_zero(value, unknowns) for value in values)
    return replace(state, boundary=known, initial=values)

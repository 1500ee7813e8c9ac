"""An expression that a user asks of a solution, in the symbols of that solution's problem."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import sympy

from aonn.errors import AonnError
from aonn.geometry.parts import AXIS, LINE
from aonn.problem.optimality.evolution import rate
from aonn.problem.problem import Problem
from aonn.problem.statement.locality import displaced_fields
from aonn.problem.statement.lowering import lowering_onto
from aonn.problem.statement.numbers import Numbering
from aonn.problem.statement.statement import AT, Number
from aonn.problem.statement.symbols import labels_of
from aonn.problem.statement.terms import is_placed
from aonn.symbolic import jets
from aonn.symbolic.expressions import NORMAL, Expressions, as_expressions
from aonn.symbolic.graph import unsupported


class Reading(NamedTuple):
    """`expressions` in jet symbols, and their `numbers` by name, each after those it holds."""

    expressions: Expressions
    numbers: dict[str, Number]
    is_vector: bool


def read(problem: Problem, stated: Any, what: str) -> Reading:
    """Fields and parameters are known by name, so those of a loaded solution can be made anew.

    Raises:
        AonnError: if it holds anything that the problem does not have.
    """
    numbered = Numbering(problem.domain.space, timed=problem.domain.timed)
    entries = list(map(numbered, as_expressions(stated, what)))
    for entry in (*entries, *(number.integrand for number in numbered.stated)):
        if is_placed(entry):
            raise AonnError(
                f"{what} cannot hold aonn.on or aonn.once; write aonn.integral(part, ...)"
            )
        for fault in displaced_fields(entry, None, problem.domain.space):
            raise AonnError(fault)
    # The problem's own numbers have the usual symbols.
    names = {
        symbol: sympy.Symbol(f"_output{k}", real=True) for k, symbol in enumerate(numbered.symbols)
    }
    lowering = lowering_onto(problem.domain)

    def own(expression: sympy.Expr) -> sympy.Expr:
        return lowering.change(jets.to_jets(expression).xreplace(names))

    numbers = {
        symbol.name: n._replace(place=n.point or lowering.part(n.part), integrand=own(n.integrand))
        for symbol, n in zip(names.values(), numbered.stated, strict=True)
    }
    is_vector = isinstance(stated, list | tuple | sympy.MatrixBase)
    reading = Reading(tuple(map(own, entries)), numbers, is_vector)
    for fault in _faults(problem, reading):
        raise AonnError(f"{what} {fault}")
    return reading


def _faults(problem: Problem, reading: Reading) -> Iterator[str]:
    labels, dimension = labels_of(problem.fields), problem.domain.space.dimension
    known = {*labels, *reading.numbers, *(symbol.name for symbol in problem.known_symbols())}
    terms = [(own, False) for own in reading.expressions]
    for number in reading.numbers.values():
        has_normal = number.kind != AT and (number.part.on_boundary or number.part.kind == LINE)
        others = number.point or number.part.conditions
        terms += [(number.integrand, has_normal), *((own, False) for own in others)]
        if number.kind == AT and len(number.point) != dimension:
            yield f"has a point with {len(number.point)} coordinates, in {dimension}D"
        if number.kind != AT:
            yield from _integral_faults(problem, number)
    for term, has_normal in terms:
        for symbol in sorted(term.free_symbols - {*NORMAL[: dimension * has_normal]}, key=str):
            if symbol in NORMAL:
                yield "holds the normal, which only an integral over the boundary or a line has"
            if jets.split(symbol)[0] not in known:
                listed = ", ".join([*labels, *(p.name for p in problem.parameters)])
                yield f"holds {jets.split(symbol)[0]}, but {problem.name} has only {listed}"
        for name in sorted(unsupported(term)):
            yield f"holds {name}, which is not a supported function"


def _in_space(problem: Problem, integrand: sympy.Expr) -> list[sympy.Symbol]:
    fields = [field for field in problem.fields if not (field.uniform or field.number)]
    return jets.jets_in(integrand, labels_of(fields))


def _integral_faults(problem: Problem, number: Number) -> Iterator[str]:
    part, integrand = number.part, number.integrand
    if part.on_boundary and not {key for key, _ in part.pieces} <= set(problem.domain.face_keys):
        yield f"is taken on {part}, which belongs to another domain; use solution.problem.domain"
    recovered = labels_of([control for control in problem.controls if control.is_recovered])
    if any(map(jets.derivative_order, jets.jets_in(integrand, recovered))):
        yield "integrates the derivative of a control that may jump; solution.sample gives it"
    rates = (rate(problem, label) for label in labels_of(problem.fields) if problem.domain.timed)
    if integrand.has(*rates):
        yield "integrates a derivative in time; solution.sample gives it"
    if part.kind == AXIS and integrand.has(*problem.domain.space.x, *_in_space(problem, integrand)):
        yield "integrates a field over span.time; make a number of it, as with aonn.at"
    if jets.second_derivatives(integrand, labels_of(problem.fields)):
        yield "integrates second derivatives; write a flux through the boundary instead"

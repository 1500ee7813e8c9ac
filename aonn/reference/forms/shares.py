"""A cost in time, shared out between the forms of an instant and the observations.

The forms hold the controls' prices, and whatever needs only the fields of one instant.
"""

import copy
from collections.abc import Sequence

import sympy

from aonn.geometry.parts import AXIS, END, LINE, ONCE, REGION, START, Part
from aonn.problem.optimality.system import price_of
from aonn.problem.section import Section
from aonn.problem.statement.statement import Term
from aonn.problem.statement.symbols import Field, symbols_of
from aonn.reference.forms.control import tracking_of


def shared_out(section: Section, duration: sympy.Expr) -> tuple[Section, list[Term]]:
    """A copy that has the forms' share as its cost, and the other terms.

    In the copy, a control that is constant in time has its whole price, for all of the time.
    """
    whole = Part.whole(REGION, section.domain.dimension)
    kept, observed = [], []
    for part, integrand in section.costs:
        plain, other = _split(section, part, integrand)
        priced = _priced_on(section, part)
        if other != 0 and (tracking := tracking_of(other, priced)) != 0:
            observed.append(Term(part, tracking))
        if part.kind in (START, END):
            kept += [Term(part, plain), Term(whole, _prices(other, priced))]
        else:
            longer = (duration - 1) * _prices(integrand, [own for own in priced if own.constant])
            kept.append(Term(part, plain + _prices(other, priced) + longer))
    formed = copy.copy(section)
    formed.costs = tuple(kept)
    return formed, observed


def _split(section: Section, part: Part, integrand: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """The terms that the forms can take, and the others."""
    if part.kind in (START, LINE, ONCE):
        return sympy.S.Zero, integrand
    foreign = {*section.number_symbols, *symbols_of(section.controls if part.kind == END else ())}
    if foreign.isdisjoint(integrand.free_symbols):
        return integrand, sympy.S.Zero
    return integrand.as_independent(*foreign, as_Add=True)


def _priced_on(section: Section, part: Part) -> Sequence[Field]:
    """The controls whose terms alpha u^2 / 2 and beta |u| on a part count as their price."""
    if part.kind in (LINE, ONCE):
        return ()
    if part.kind == AXIS:
        return section.schedules
    return section.controls_on(boundary=part.on_boundary)


def _prices(cost: sympy.Expr, controls: Sequence[Field]) -> sympy.Expr:
    symbols = symbols_of(controls)
    terms = zip(symbols, *price_of(cost, symbols), strict=True)
    return sympy.Add(*(alpha * u**2 / 2 + beta * abs(u) for u, alpha, beta in terms))

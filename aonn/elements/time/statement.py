"""A statement in time at one instant, with a state for all else that has a history.

A schedule or a constant control is recovered from one integrand, where its price is. Everywhere
else a *copy* stands for it, which is a state with an equation of its own. The copy of a schedule is
uniform in space. That of a constant control starts from it, and has the rate zero.
"""

import sympy

from aonn.elements.forms.numbers import Numbers
from aonn.errors import AonnError
from aonn.geometry.cylinder import duration
from aonn.geometry.parts import END, REGION, START, Part
from aonn.problem.optimality.system import split_cost
from aonn.problem.problem import Problem
from aonn.problem.section import Section
from aonn.problem.statement.statement import Term
from aonn.problem.statement.symbols import Field
from aonn.symbolic import jets
from aonn.symbolic.expressions import TIME, Expressions
from aonn.symbolic.inequalities import only_where


def rates_of(field: Field) -> list[sympy.Symbol]:
    return [jets.jet_symbol(label, TIME.name) for label in field.labels]


class Instant(Section):
    """Attributes:
    copies: The copy of each control that has one.
    prices: Those of the constant controls, over all of the time, each on a part in space.
    """

    def __init__(self, problem: Problem) -> None:
        t = problem.domain.x[-1]
        takes_turns = any(sympy.Tuple(*part.conditions).has(t) for part, _ in problem.conditions)
        if takes_turns and not problem.domain.symbolic:
            remedy = "write one condition on a fixed piece, with sympy.Piecewise"
            raise AonnError(f"on this shape a condition's part must not change in time; {remedy}")
        super().__init__(problem)
        self.supports |= {k: part for k, part in self.windows.items() if not part.on_boundary}
        self.prices: list[Term] = []
        self.costs = tuple(
            self._without_prices(term, duration(problem.domain)) for term in self.costs
        )
        self.copies: dict[Field, Field] = {}
        for z in Numbers(self).instants:
            self._add_state(z.name, 1, None)
        for control in self.schedules:
            self.copies[control] = self._add_state(
                f"_copy_{control.name}", control.components, None
            )
        for control in filter(self._lasts, self.controls):
            self.copies[control] = self._add_state(
                f"_copy_{control.name}", control.components, control
            )

    def _without_prices(self, term: Term, length: sympy.Expr) -> Term:
        """It keeps what is linear in the constant controls."""
        (part, cost), controls = term, [own for own in self.controls if own.constant]
        symbols = [u for control in controls for u in control.symbols]
        if part.kind == START or not cost.has(*symbols):
            return term
        smooth, betas = split_cost(cost, symbols)
        pairs = zip(symbols, betas, strict=True)
        price = sympy.Add(*(smooth.diff(u, 2) * u**2 / 2 + beta * abs(u) for u, beta in pairs))
        place = part if part.on_boundary else Part.whole(REGION, self.domain.dimension)
        self.prices.append(Term(place, price if part.kind == END else length * price))
        labels = [u.name for u in symbols]
        linear = (jets.at_zero(smooth.diff(u), labels) * u for u in symbols)
        return Term(part, sympy.Add(jets.at_zero(smooth, labels), *linear))

    def _lasts(self, control: Field) -> bool:
        """Whether it is constant, and acts after the start."""
        later = [term for part, term in self.placed_terms() if part.kind != START]
        later += [*self.rows()[: len(self.rows()) - len(self.steered_starts())]]
        later += [own.expression for own in self.constraints]
        return control.constant and sympy.Tuple(*later).has(*control.symbols)

    def _add_state(self, name: str, count: int, constant: Field | None) -> Field:
        """A uniform one, or the copy of a `constant` control."""
        zeros: Expressions = (sympy.S.Zero,) * count
        initial = constant.symbols if constant else None
        state = Field(name, count, zeros, initial=initial, pointwise=True, uniform=not constant)
        region = self.region_of(constant) if constant else sympy.false
        self.states += (state,)
        self.equations += tuple(only_where(rate, region) for rate in rates_of(state))
        self.fluxes += ((sympy.S.Zero,) * self.domain.dimension,) * count
        self.sources = tuple(own._replace(strengths=own.strengths + zeros) for own in self.sources)
        return state

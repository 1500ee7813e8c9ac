"""A statement as a few lines of mathematics, for a reader."""

import re
from collections.abc import Iterator
from contextlib import suppress

import sympy
from sympy.printing.str import StrPrinter

from aonn.errors import AonnError
from aonn.geometry.domains import Domain
from aonn.geometry.parts import AXIS, END, ONCE, REGION, START, Part
from aonn.problem.problem import Problem
from aonn.problem.statement.admissible import Ball, Box
from aonn.problem.statement.divergence import divergence_form
from aonn.problem.statement.symbols import Field, labels_of
from aonn.symbolic import jets
from aonn.symbolic.expressions import NORMAL, TIME, describe_range
from aonn.symbolic.hoisting import Hoister

_INLINE, _DEFINED = 44, 260  # Characters of data that is written where it occurs, and at all.
_LISTED = 12  # Of the parameters, and of the numbers.
_SUPERSCRIPTS, _SUBSCRIPTS = str.maketrans("2345", "²³⁴⁵"), str.maketrans("123", "₁₂₃")
_PLACES = {
    REGION: "the domain",
    START: "the domain at the start",
    END: "the domain at the end",
    AXIS: "time",
}
_WHOLE_BOUNDARY = "boundary"  # The label of that part.


class _Printer(StrPrinter):
    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):.6g}"

    def _print_Piecewise(self, pieces: sympy.Piecewise) -> str:
        cases = (
            f"{self._print(value)} if {self._print(holds)}" if holds != sympy.true else
            f"else {self._print(value)}"
            for value, holds in pieces.args
        )  # fmt: skip
        return f"({', '.join(cases)})"


class _Wording:
    """Long data gets a name where it occurs, and `definitions` afterwards."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._labels = problem, labels_of([*problem.states, *problem.controls])
        self._hoist, self._names = Hoister([*problem.known_symbols()]), dict[str, str]()
        self._table = {n: sympy.Symbol(f"n{k}") for k, n in enumerate(NORMAL, 1)}
        self._table |= {z: sympy.Symbol(f"N{k}") for k, z in enumerate(problem.number_symbols, 1)}
        self._table |= {problem.domain.x[-1]: TIME} if problem.domain.timed else {}

    def plain(self, expression: sympy.Basic) -> str:
        derivatives = {s: self._derivative(s) for s in jets.jets_in(expression, self._labels)}
        text = _Printer().doprint(expression.xreplace(self._table | derivatives))
        text = re.sub(r"\*\*([2-5])\b(?!\.)", lambda found: found[1].translate(_SUPERSCRIPTS), text)
        return text.replace("**", "^").replace("*", " ")

    def _derivative(self, symbol: sympy.Symbol) -> sympy.Symbol:
        label, axes = jets.split(symbol)
        if self._problem.domain.timed:
            axes = axes.replace(jets.AXES[self._problem.domain.dimension - 1], "ₜ")
        operator = "Δ" if axes == "L" else "".join(f"∂{a.translate(_SUBSCRIPTS)}" for a in axes)
        return sympy.Symbol(operator + label)

    def __call__(self, expression: sympy.Basic) -> str:
        hoisted = self._hoist(sympy.S(expression))
        used = {s: data for data, s in self._hoist.parts.items() if hoisted.has(s)}
        return self.plain(hoisted.xreplace({s: self._short(data) for s, data in used.items()}))

    def _short(self, data: sympy.Expr) -> sympy.Expr:
        text = self.plain(data)
        if len(text) <= _INLINE:
            return data
        return sympy.Symbol(self._names.setdefault(text, f"f{len(self._names) + 1}"))

    def definitions(self) -> Iterator[str]:
        yield from (f"{k} = {text}" for text, k in self._names.items() if len(text) <= _DEFINED)
        if omitted := [name for text, name in self._names.items() if len(text) > _DEFINED]:
            yield f"{', '.join(omitted)}: data with a formula too long to show"

    def equation(self, equation: sympy.Expr) -> str:
        """A diffusion whose coefficient varies is written as a divergence."""
        domain, states = self._problem.domain, labels_of(self._problem.states)
        varying = labels_of([own for own in self._problem.controls if not own.number])
        axes = jets.AXES[: domain.space.dimension]
        with suppress(AonnError):
            flux, source = divergence_form(equation, states + varying, len(axes))
            for label in states:
                k = flux[0].diff(jets.jet_symbol(label, "1"))
                plain = all(
                    f == k * jets.jet_symbol(label, a) for f, a in zip(flux, axes, strict=True)
                )
                if plain and (k.has(*domain.x) or jets.jets_in(k, varying)):
                    rest = self(sympy.expand_mul(source))
                    return f"-div({self(k)} ∇{label}) + {rest}".replace("+ -", "- ")
        _, (row,) = jets.choose_channels([equation], states, domain.dimension, timed=domain.timed)
        return self(row)

    def point(self, coordinates: tuple[sympy.Expr, ...]) -> str:
        return f"({', '.join(map(self.plain, coordinates))})"

    def shape(self, domain: Domain) -> str:
        if domain.holes:
            return " without ".join(map(self.shape, (domain.outer, *domain.holes)))
        if domain.kind == "box":
            return " by ".join(map(self.point, zip(domain.lower, domain.upper, strict=True)))
        if domain.kind != "round":
            return f"a shape of the kind {domain.kind}, in {domain.dimension}D"
        centre = tuple((a + b) / 2 for a, b in zip(domain.lower, domain.upper, strict=True))
        radius = self.plain((domain.upper[0] - domain.lower[0]) / 2)
        return f"the ball of radius {radius} around {self.point(centre)}"

    def bounds(self, control: Field) -> Iterator[str]:
        admissible = self._problem.set_of(control)
        if isinstance(admissible, Ball):
            yield f"|{control.name}| ≤ {self(admissible.radius)}"
        elif isinstance(admissible, Box):
            pairs = zip(control.labels, admissible.bounds(control.components), strict=True)
            for label, (low, high) in pairs:
                chain = (
                    [self(low)] * (low != -sympy.oo) + [label] + [self(high)] * (high != sympy.oo)
                )
                yield from [" ≤ ".join(chain)] if len(chain) > 1 else []


def _place(part: Part) -> str:
    return _PLACES.get(part.kind) or "the " * (str(part) == _WHOLE_BOUNDARY) + str(part)


def _support(part: Part) -> str:
    return _place(part) if part.on_boundary else str(part)


def _data(problem: Problem, words: _Wording) -> Iterator[str]:
    for state in problem.states:
        whole = [("the boundary", state.boundary or ())] if state.takes_condition else []
        stated = [(_place(part), own) for part, own in problem.dirichlet.get(state.name, ())]
        stated = stated if state.name in problem.dirichlet else whole
        for where, values in stated:
            yield f"{state.name} = {', '.join(map(words, values))} on {where}"
        if state.initial:
            yield f"{state.name} = {', '.join(map(words, state.initial))} at the start"


def _numbers(problem: Problem, words: _Wording) -> Iterator[str]:
    for symbol, number in zip(problem.number_symbols[:_LISTED], problem.numbers, strict=False):
        name, integrand = words.plain(symbol), words(number.integrand)
        if number.point:
            yield f"{name} = {integrand} at {words.point(number.point)}"
        else:
            yield f"{name} = the {number.kind} of {integrand} over {_support(number.part)}"
    if len(problem.numbers) > _LISTED:
        yield f"and {len(problem.numbers) - _LISTED} more numbers"


def describe(problem: Problem) -> list[str]:
    words, domain = _Wording(problem), problem.domain
    costs = (
        words(term) if part.kind == ONCE else f"∫ ({words(term)}) over {_place(part)}"
        for part, term in problem.costs
    )
    lines = [f"minimise {' + '.join(costs)}"]
    for k, equation in enumerate(problem.equations):
        sources = (own for own in problem.sources if own.strengths[k] != 0)
        deltas = (f" + ({words(own.strengths[k])}) δ{words.point(own.point)}" for own in sources)
        lines.append(f"{words.equation(equation)}{''.join(deltas)} = 0")
    lines += [f"{words(row)} = 0 on {_place(part)}" for part, row in problem.conditions]
    lines += _data(problem, words)
    lines += [f"{name} acts on {_support(part)}" for name, part in problem.supports.items()]
    lines += [bound for control in problem.controls for bound in words.bounds(control)]
    for part, expression, _ in problem.constraints:
        lines.append(f"{words(expression)} ≤ 0" + f" on {_support(part)}" * (part.kind != ONCE))
    lines += _numbers(problem, words)
    lines += words.definitions()
    span = domain.lower[-1], domain.upper[-1]
    during = " from t = {} to {}".format(*map(words.plain, span)) if domain.timed else ""
    lines.append(f"the domain is {words.shape(domain.space)}{during}")
    ranges = list(map(describe_range, problem.parameters))
    more = [f"and {len(ranges) - _LISTED} more"] * (len(ranges) > _LISTED)
    return lines + [f"for all {', '.join(ranges[:_LISTED] + more)}"] * bool(ranges)

"""One integrand of the Lagrangian, with the controls eliminated, and its derivatives.

The Lagrangian is the cost less the weak state equations, tested with the adjoints. Its gradient by
the states and the adjoints is the optimality system, and its Hessian is Newton's matrix. Each
control is the value that minimises the integrand at a point, so it needs no elements of its own.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import sympy
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.problem.optimality.system import Conditions, split_cost
from aonn.problem.statement.admissible import Product
from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import Field, labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.graph import Program
from aonn.symbolic.hoisting import Hoister
from aonn.symbolic.inequalities import indicator, only_where

# Continuation adds this many times a control's price, on its distance from its guess.
SURCHARGE = sympy.Symbol("_surcharge", real=True)

Values = dict[str, Tensor]


class Jet(NamedTuple):
    """The value of a field if `axis` is None, and otherwise its derivative along that."""

    field: int
    axis: int | None


class Formulas:
    """Expressions that are evaluated together. Each has the shape of its own inputs."""

    def __init__(self, expressions: Iterable[sympy.Expr]) -> None:
        self._program = Program(expressions)
        self.names = self._program.names

    def __call__(self, values: Mapping[str, Tensor]) -> list[Tensor]:
        done = self._program.run(values, next(iter(values.values())))
        return [done[index] for index in self._program.outputs]


def _symbols(kind: str, count: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"_{kind}{k}", real=True) for k in range(count)]


class Integrand:
    """`cost` less `weak`, where the `controls` live in their `regions`.

    Attributes:
        jets: By name, those of the states and adjoints that occur.
        control: The names of the controls' components.
    """

    def __init__(
        self,
        problem: Statement,
        cost: sympy.Expr,
        weak: sympy.Expr,
        controls: Sequence[Field],
        regions: Sequence[Boolean],
    ) -> None:
        labels, symbols = labels_of(problem.unknowns), symbols_of(controls)
        self.controls, self.control = tuple(controls), labels_of(controls)
        smooth, beta = split_cost(cost, symbols)
        stated = sympy.Tuple(cost, weak, *regions, *problem.domain.x, *problem.parameters)
        hoist = Hoister([*stated.free_symbols - {*jets.jets_in(stated, [*labels, *self.control])}])
        self._cost, self.weak = hoist(cost), hoist(weak)
        self._density = hoist(smooth) - self.weak
        self._symbols = jets.jets_in(self._density, labels)
        self.jets = {s.name: _as_jet(s, labels) for s in self._symbols}
        self._slopes = [jets.slope(self._density, name) for name in self.jets]

        self._couplings = [self._density.diff(u) for u in symbols]
        pairs = list(zip(controls, regions, strict=True))
        present = [hoist(indicator(region)) > 0 for c, region in pairs for _ in c.labels]
        guesses = [hoist(g) for c in controls for g in c.guess or [sympy.S.Zero] * c.components]
        alphas = [slope.diff(u) for slope, u in zip(self._couplings, symbols, strict=True)]
        pulls = [
            SURCHARGE * alpha * guess - jets.at_zero(slope, self.control)
            for slope, alpha, guess in zip(self._couplings, alphas, guesses, strict=True)
        ]
        # The projection is written in symbols of its own, as SymPy is slow to compare long terms.
        self._pulls, prices = _symbols("pull", len(symbols)), _symbols("price", len(symbols))
        self._stage = [symbol.name for symbol in (*self._pulls, *prices)]
        self._inputs = Formulas([*pulls, *((1 + SURCHARGE) * alpha for alpha in alphas)])
        projection = Conditions(
            state=(),
            adjoint=(),
            alpha=tuple(prices),
            beta=tuple(map(hoist, beta)),
            coupling=tuple(-pull for pull in self._pulls),
            admissible=Product(
                [(c.components, problem.set_of(c).changed(hoist)) for c in controls]
            ),
        )
        self._recovered = list(map(only_where, projection.recovered(), present))
        self._projected = Formulas(self._recovered)
        self.control_jets = {k: jet for k, jet in self.jets.items() if k in self._inputs.names}
        self._data_names, self._data = [s.name for s in hoist.parts.values()], Formulas(hoist.parts)

    def with_data(self, known: Values) -> Values:
        """The `known` values of x, the parameters and so on, with all that follows from those."""
        return known | dict(zip(self._data_names, self._data(known), strict=True))

    def with_control(self, values: Values) -> Values:
        """The data, the surcharge and the `control_jets`, with the controls that they give."""
        values = values | dict(zip(self._stage, self._inputs(values), strict=True))
        return values | dict(zip(self.control, self._projected(values), strict=True))

    @cached_property
    def gradient(self) -> Formulas:
        """By each of the `jets`."""
        return Formulas(self._slopes)

    @cached_property
    def value(self) -> Formulas:
        """The cost, and the weak equations."""
        return Formulas([self._cost, self.weak])

    @cached_property
    def second(self) -> dict[tuple[str, str], sympy.Expr]:
        """The derivatives by two jets at fixed controls, for the pairs that are in order."""
        names = list(self.jets)
        return {
            (first, second): jets.slope(slope, second)
            for k, (first, slope) in enumerate(zip(names, self._slopes, strict=True))
            for second in names[k:]
            if slope.has(self._symbols[names.index(second)])
        }

    @cached_property
    def mixed(self) -> dict[str, list[sympy.Expr]]:
        """For each jet on which the controls depend, the derivatives by it and by each control."""
        return {k: [jets.slope(own, k) for own in self._couplings] for k in self.control_jets}

    @cached_property
    def _hessian(self) -> tuple[list[tuple[str, str]], list[str], Formulas, Formulas]:
        count = len(self.control)
        responses = [u.diff(pull) for u in self._recovered for pull in self._pulls]
        marks = _symbols("response", count * count)
        kept = [mark if own != 0 else 0 for mark, own in zip(marks, responses, strict=True)]
        entries, names = dict(self.second), list(self.mixed)
        for k, first in enumerate(names):
            for second in names[k:]:
                products = (a * b for a in self.mixed[first] for b in self.mixed[second])
                feedback = sympy.Add(*(r * own for r, own in zip(kept, products, strict=True)))
                entries[first, second] = entries.get((first, second), 0) - feedback
        entries = {pair: entry for pair, entry in entries.items() if entry != 0}
        return (
            list(entries),
            [m.name for m in marks],
            Formulas(responses),
            Formulas(entries.values()),
        )

    @cached_property
    def _held(self) -> Formulas:
        return Formulas([*self.second.values(), *itertools.chain(*self.mixed.values())])

    def held(self, values: Values) -> tuple[dict[tuple[Jet, Jet], Tensor], dict[Jet, list[Tensor]]]:
        """The values of `second` and of `mixed`."""
        found = iter(self._held(values))
        second = {(self.jets[a], self.jets[b]): next(found) for a, b in self.second}
        return second, {self.jets[k]: [next(found) for _ in self.control] for k in self.mixed}

    def hessian(self, values: Values) -> dict[tuple[Jet, Jet], Tensor]:
        """With the controls' response. Each pair of jets occurs in one order only."""
        pairs, marks, responses, entries = self._hessian
        found = entries(values | dict(zip(marks, responses(values), strict=True)))
        return {(self.jets[a], self.jets[b]): own for (a, b), own in zip(pairs, found, strict=True)}

    @cached_property
    def holding(self) -> "Integrand":
        """The same with controls that are data."""
        return _Holding(self)


class _Holding(Integrand):
    def __init__(self, free: Integrand) -> None:
        vars(self).update(vars(free))

    def with_control(self, values: Values) -> Values:
        return values

    def hessian(self, values: Values) -> dict[tuple[Jet, Jet], Tensor]:
        return self.held(values)[0]


def _as_jet(symbol: sympy.Symbol, labels: list[str]) -> Jet:
    label, axes = jets.split(symbol)
    return Jet(labels.index(label), int(axes) - 1 if axes else None)

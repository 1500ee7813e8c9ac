"""One integrand of the Lagrangian, with the controls eliminated, and its derivatives.

The Lagrangian is the cost less the weak state equations, tested with the adjoints. Its gradient by
the states and the adjoints is the optimality system, and its Hessian is Newton's matrix. A
recovered control minimises the integrand at each point, so it needs no elements of its own.
"""

import copy
import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import sympy
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.elements.forms.layout import Jet, Layout, multiplier_of
from aonn.problem.optimality.system import Conditions, split_cost
from aonn.problem.statement.admissible import Product
from aonn.problem.statement.symbols import Field, labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.expressions import NORMAL
from aonn.symbolic.graph import Program
from aonn.symbolic.hoisting import Hoister
from aonn.symbolic.inequalities import indicator, only_where

# Continuation adds this many times a control's price, on its distance from its guess.
SURCHARGE = sympy.Symbol("_surcharge", real=True)

Values = dict[str, Tensor]
Pairs = dict[tuple[str, str], sympy.Expr]


class Formulas:
    """Expressions that are evaluated together. Each has the shape of its own inputs."""

    def __init__(self, expressions: Iterable[sympy.Expr]) -> None:
        self._program = Program(expressions)
        self.names = self._program.names

    def __call__(self, values: Mapping[str, Tensor]) -> list[Tensor]:
        done = self._program.run(values, next(iter(values.values())))
        return [done[index] for index in self._program.outputs]


class Bound(NamedTuple):
    """On the component `label` of a recovered control. Its `value` may hold other unknowns."""

    label: str
    value: sympy.Expr
    is_upper: bool


class _Bounded(Product):
    """Each value is first brought within its `bounds`, so its own set has the last word."""

    def __init__(self, sets: Product, labels: list[str], bounds: Sequence[Bound]) -> None:
        self._own, self._labels, self._bounds = sets, labels, bounds

    def project(self, value: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        values = dict(zip(self._labels, value, strict=True))
        for label, bound, is_upper in self._bounds:
            values[label] = (sympy.Min if is_upper else sympy.Max)(values[label], bound)
        return self._own.project(list(values.values()))


def _symbols(kind: str, count: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"_{kind}{k}", real=True) for k in range(count)]


class Integrand:
    """`cost` less `weak`, where the `controls` live in their `regions` and within their `bounds`.

    Attributes:
        jets: By name, those of the unknowns that occur.
        control: The names of the recovered controls' components.
        control_jets: The jets from which the controls follow.
        tested: The jets by which the `gradient` is taken.
    """

    def __init__(
        self,
        layout: Layout,
        cost: sympy.Expr,
        weak: sympy.Expr = sympy.S.Zero,
        regions: Mapping[Field, Boolean] | None = None,
        bounds: Sequence[Bound] = (),
    ) -> None:
        problem, regions = layout.problem, regions or {}
        self.layout, self.controls = layout, tuple(regions)
        recovered = [control for control in regions if control.is_recovered]
        self.control, self._controls = labels_of(recovered), symbols_of(recovered)
        bounds = [bound for bound in bounds if bound.label in self.control]
        stated = sympy.Tuple(cost, weak, *regions.values(), *(bound.value for bound in bounds))
        unknowns = jets.jets_in(stated, [*layout.labels, *self.control])
        known = stated.free_symbols.union(problem.domain.x, problem.parameters) - {*unknowns}
        hoist = Hoister([*known - {SURCHARGE}])
        self.cost, self.weak = hoist(cost), hoist(weak)
        self._density, self.is_zero = self.cost - self.weak, cost == 0 and weak == 0
        # The projection is written in symbols of its own, as SymPy is slow to compare long terms.
        marks = _symbols("bound", len(bounds))
        self._bounds = {mark: hoist(own.value) for mark, own in zip(marks, bounds, strict=True)}
        marked = [own._replace(value=mark) for mark, own in zip(marks, bounds, strict=True)]
        present = {c: hoist(indicator(region)) > 0 for c, region in regions.items()}
        sets = {control: problem.set_of(control).changed(hoist) for control in regions}
        own_sets = Product([(control.components, sets[control]) for control in recovered])
        self._recover(recovered, _Bounded(own_sets, self.control, marked), present, hoist)
        smooth = {
            label: only_where(value, present[c])
            for c in regions
            if c.smooth
            for label, value in zip(c.labels, sets[c].project(c.symbols), strict=True)
        }
        self._smooth = list(smooth), Formulas(smooth.values())

        used = sympy.Tuple(self._density, *self._bounds.values(), *smooth.values())
        self._symbols = jets.jets_in(used, layout.labels)
        self.jets = {symbol.name: layout.jet(symbol) for symbol in self._symbols}
        self.tested, self._parts = self.jets, {own: data for data, own in hoist.parts.items()}
        self._slopes = {name: jets.slope(self._density, name) for name in self.jets}
        needed = self._inputs.names | self._projected.names | self._smooth[1].names
        self.control_jets = {name: jet for name, jet in self.jets.items() if name in needed}
        self._data_names, self._data = [s.name for s in hoist.parts.values()], Formulas(hoist.parts)

    def _recover(
        self,
        controls: Sequence[Field],
        admissible: Product,
        present: Mapping[Field, Boolean],
        hoist: Hoister,
    ) -> None:
        """Derive the formulas of the recovered `controls`."""
        smooth, beta = split_cost(self._density, self._controls)
        slopes = [smooth.diff(u) for u in self._controls]
        guesses = [hoist(g) for c in controls for g in c.guess or [sympy.S.Zero] * c.components]
        alphas = [slope.diff(u) for slope, u in zip(slopes, self._controls, strict=True)]
        pulls = [
            SURCHARGE * alpha * guess - jets.at_zero(slope, self.control)
            for slope, alpha, guess in zip(slopes, alphas, guesses, strict=True)
        ]
        self._pulls, prices = _symbols("pull", len(slopes)), _symbols("price", len(slopes))
        self._stage = [symbol.name for symbol in (*self._pulls, *prices, *self._bounds)]
        dearer = ((1 + SURCHARGE) * alpha for alpha in alphas)
        self._inputs = Formulas([*pulls, *dearer, *self._bounds.values()])
        projection = Conditions(
            state=(),
            adjoint=(),
            alpha=tuple(prices),
            beta=beta,
            coupling=tuple(-pull for pull in self._pulls),
            admissible=admissible,
        )
        there = [present[control] for control in controls for _ in control.labels]
        self._recovered = list(map(only_where, projection.recovered(), there))
        self._projected = Formulas(self._recovered)

    def with_data(self, known: Values) -> Values:
        """The `known` values of x, the parameters and so on, with all that follows from those."""
        return known | dict(zip(self._data_names, self._data(known), strict=True))

    def with_control(self, values: Values) -> Values:
        """The data, the surcharge and the `control_jets`, with the controls that they give."""
        if not self.control:
            return values
        values = values | dict(zip(self._stage, self._inputs(values), strict=True))
        return values | dict(zip(self.control, self._projected(values), strict=True))

    def shown(self, values: Values) -> Values:
        """From the result of `with_control`: all its controls, admissible and zero off a region."""
        labels, formulas = self._smooth
        smooth = dict(zip(labels, formulas(values), strict=True))
        return {label: values[label] for label in self.control} | smooth

    @cached_property
    def _couplings(self) -> list[sympy.Expr]:
        """The derivatives by the recovered controls."""
        return [self._density.diff(u) for u in self._controls]

    @cached_property
    def _carried(self) -> dict[str, list[sympy.Expr]]:
        """For each jet in a bound: how it carries each control along, where that sits on it."""
        return {
            symbol.name: [
                sympy.Add(
                    *(u.diff(k) * jets.slope(v, symbol.name) for k, v in self._bounds.items())
                )
                for u in self._recovered
            ]
            for symbol in jets.jets_in(sympy.Tuple(*self._bounds.values()), self.layout.labels)
        }

    def _through_bounds(self, name: str) -> sympy.Expr:
        """What the bounds add to the derivative by a jet."""
        pairs = zip(self._couplings, self._carried.get(name, ()), strict=False)
        return sympy.Add(*(coupling * carried for coupling, carried in pairs))

    @cached_property
    def gradient(self) -> Formulas:
        """By each of the `tested`."""
        return Formulas(own + self._through_bounds(k) for k, own in self._slopes.items())

    @cached_property
    def value(self) -> Formulas:
        """The cost, and the weak equations."""
        return Formulas([self.cost, self.weak])

    @cached_property
    def _definitions(self) -> tuple[list[int], Formulas]:
        numbers = enumerate(self.layout.numbers)
        own = {k: (self._slopes.get(multiplier_of(z).name), z) for k, z in numbers}
        rows = {k: (row, row.diff(z)) for k, (row, z) in own.items() if row is not None}
        return list(rows), Formulas(itertools.chain(*rows.values()))

    def definitions(self, values: Values) -> Iterable[tuple[int, Tensor, Tensor]]:
        """For each unknown number: its index, its equation's term here, and that term's slope."""
        indices, formulas = self._definitions
        found = formulas(values)
        return zip(indices, found[::2], found[1::2], strict=True)

    def _derived(self, slopes: Mapping[str, sympy.Expr]) -> Pairs:
        """The derivatives of the `slopes` by the jets, for the pairs that are in order."""
        order = {name: k for k, name in enumerate(self.jets)}
        return {
            (first, symbol.name): jets.slope(slope, symbol.name)
            for first, slope in slopes.items()
            for symbol in sorted(slope.free_symbols, key=str)
            if order.get(symbol.name, -1) >= order[first]
        }

    @cached_property
    def second(self) -> Pairs:
        """The derivatives by two jets at fixed controls."""
        return self._derived(self._slopes)

    @cached_property
    def _fixed(self) -> Pairs:
        """Those of `second` that join two fields, and depend on the place alone."""
        problem = self.layout.problem
        places = problem.known_symbols().union(NORMAL) - {*problem.parameters}
        of_fields = (
            (pair, own.xreplace(self._parts))
            for pair, own in self.second.items()
            if all(self.layout.in_border(self.jets[name]) is None for name in pair)
        )
        return {pair: own for pair, own in of_fields if own.free_symbols <= places}

    def fixed_factors(self, known: Values) -> dict[tuple[Jet, Jet], Tensor]:
        """The second derivatives that the `remainder` lacks."""
        found = zip(self._fixed, Formulas(self._fixed.values())(known), strict=True)
        return {(self.jets[a], self.jets[b]): own for (a, b), own in found}

    @cached_property
    def remainder(self) -> "Integrand":
        """The same with a `gradient` that lacks its terms with `fixed_factors`."""
        rest, slopes = copy.copy(self), dict(self._slopes)
        for pair in self._fixed:
            for name, other in {pair, pair[::-1]}:
                slopes[name] = slopes[name].xreplace({jets.jet_symbol(other): sympy.S.Zero})
        slopes = {name: own + self._through_bounds(name) for name, own in slopes.items()}
        rest.tested = {name: jet for name, jet in self.jets.items() if slopes[name] != 0}
        rest.gradient = Formulas(slopes[name] for name in rest.tested)
        needed = rest.gradient.names | self.control_jets.keys()
        rest.jets = {name: jet for name, jet in self.jets.items() if name in needed}
        return rest

    @cached_property
    def mixed(self) -> dict[str, list[sympy.Expr]]:
        """For each jet that pulls the controls, the derivatives by it and by each control."""
        pulling = sympy.Tuple(*self._couplings).free_symbols
        names = (symbol.name for symbol in self._symbols if symbol in pulling)
        return {name: [jets.slope(own, name) for own in self._couplings] for name in names}

    def _second_through_bounds(self) -> Pairs:
        if not self._carried:
            return {}
        added = {name: self._through_bounds(name) for name in self.jets}
        entries = self._derived(added)
        for first, second in itertools.combinations_with_replacement(self.jets, 2):
            slope = self._slopes[first] + added[first]
            for u, carried in zip(self.control, self._carried.get(second, ()), strict=False):
                own = jets.slope(slope, u) * carried
                entries[first, second] = entries.get((first, second), 0) + own
        return entries

    @cached_property
    def _hessian(self) -> tuple[list[tuple[str, str]], list[str], Formulas, Formulas]:
        count = len(self.control)
        responses = [u.diff(pull) for u in self._recovered for pull in self._pulls]
        marks = _symbols("response", count * count)
        kept = [mark if own != 0 else 0 for mark, own in zip(marks, responses, strict=True)]
        entries = dict(self.second)
        for pair, own in self._second_through_bounds().items():
            entries[pair] = entries.get(pair, 0) + own
        for first, second in itertools.combinations_with_replacement(self.mixed, 2):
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
        self.gradient = Formulas(self._slopes.values())

    def with_control(self, values: Values) -> Values:
        return values

    def hessian(self, values: Values) -> dict[tuple[Jet, Jet], Tensor]:
        return self.held(values)[0]

"""The Lagrangian in time: a steady one at every instant, with terms at the ends and on the axis."""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from aonn.elements.forms.integrand import Formulas, Integrand
from aonn.elements.forms.lagrangian import Lagrangian
from aonn.elements.time.statement import Instant, rates_of
from aonn.errors import AonnError
from aonn.geometry.parts import AXIS, END, START, Part
from aonn.problem.problem import Problem
from aonn.problem.statement.symbols import Field, labels_of
from aonn.symbolic.calculus import dot
from aonn.symbolic.inequalities import only_where


def lagrangian_of(problem: Problem) -> Lagrangian:
    return TimeLagrangian(problem) if problem.domain.timed else Lagrangian(problem)


def _tested(state: Field, rows: Iterable[sympy.Expr]) -> sympy.Expr:
    return dot(list(rows), state.adjoint().symbols)


def _gap(state: Field, values: Iterable[sympy.Expr]) -> sympy.Expr:
    """The weak equation that gives a state these `values`."""
    return _tested(state, (y - value for y, value in zip(state.symbols, values, strict=True)))


class TimeLagrangian(Lagrangian):
    """Attributes:
    first, last, axis: The integrands at the start, at the end, and on the time axis.
    evolving: (fields,), which are states with initial values.
    """

    problem: Instant

    def __init__(self, problem: Problem) -> None:
        instant = Instant(problem)
        self._copies = {
            u: only_where(v, self._region(instant, control))
            for control, copy in instant.copies.items()
            for u, v in zip(control.symbols, copy.symbols, strict=True)
        }
        super().__init__(instant)
        self.stated = problem
        evolving = labels_of([state for state in instant.states if state.initial])
        self.evolving = np.array([label in evolving for label in self.layout.fields])
        inside = [own for own in instant.controls_on(boundary=False) if own.constant]
        self.first = self._at_start({own: instant.region_of(own) for own in inside})
        self.last = self._made(instant.cost_on(END), self._of_numbers(self._parts(END)))
        self.axis = self._on_axis({own: instant.region_of(own) for own in instant.schedules})

    @staticmethod
    def _region(instant: Instant, control: Field) -> Boolean:
        """Where a control's copy counts. Facets are chosen by their part, but cells are not."""
        is_inside = control in instant.controls_on(boundary=False)
        return instant.region_of(control) if is_inside else sympy.true

    @property
    def inside(self) -> list[Integrand]:
        return [self.interior, self.first]

    def held(self, expression: sympy.Expr) -> sympy.Expr:
        return expression.xreplace(self._copies)

    def _parts(self, kind: str) -> list[Part]:
        return [part for part, _ in self.problem.placed_terms() if part.kind == kind]

    def _at_start(
        self, regions: Mapping[Field, Boolean], without: Boolean = sympy.true
    ) -> Integrand:
        problem = self.problem
        prices = (price for part, price in problem.prices if not part.on_boundary)
        cost, weak = (
            sympy.Add(problem.cost_on(START), *prices),
            self._of_numbers(self._parts(START)),
        )
        owners = {copy: control for control, copy in problem.copies.items()}
        for state in (state for state in problem.states if state.initial):
            region = problem.region_of(owners[state]) if state in owners else sympy.true
            weak += only_where(_gap(state, state.initial or ()), region)
        cost, weak = (own.xreplace({without: sympy.true}) for own in (cost, weak))
        return Integrand(self.layout, cost, weak, regions)

    def _on_axis(
        self, regions: Mapping[Field, Boolean], without: Boolean = sympy.true
    ) -> Integrand:
        numbers, copies = self._numbers, self.problem.copies
        weak = self.held(self._of_numbers(self._parts(AXIS))) + numbers.nowhere(numbers.instants)
        weak += sympy.Add(*(_gap(copies[own], own.symbols) for own in self.problem.schedules))
        return Integrand(
            self.layout, numbers.rest_on(AXIS).xreplace({without: sympy.true}), weak, regions
        )

    def _on_patch(
        self, parts: Collection[Part], weak: sympy.Expr
    ) -> tuple[Integrand, Integrand | None]:
        problem, controls = self.problem, self._controls_in(parts)
        constants = {own: problem.copies[own] for own in controls if own.constant}
        weak += sympy.Add(*(_tested(copy, rates_of(copy)) for copy in constants.values()))
        running = {own: self._window(own) for own in controls if not own.constant}
        if not constants:
            return self._integrand(parts, weak, running), None
        prices = sympy.Add(*(price for part, price in problem.prices if part in parts))
        gaps = sympy.Add(*(_gap(copy, own.symbols) for own, copy in constants.items()))
        regions = dict.fromkeys(constants, sympy.true)
        start = Integrand(self.layout, self.as_present(prices, parts), gaps, regions)
        return self._integrand(parts, weak, running), start

    def _window(self, control: Field) -> Boolean:
        """When and where on its part's hull a control of the boundary acts."""
        if (part := self.problem.windows.get(control.name)) is None:
            return sympy.true
        if len(part.conditions) > 1:
            fault = f"{control.name} acts at other times on each piece of {part}"
            raise AonnError(f"{fault}; declare one control for each piece")
        return part.conditions[0]

    def orders(self, order: int) -> list[int]:
        """A uniform state has one unknown."""
        states = self.problem.states
        own = (0 if y.uniform else order - (y.boundary is None) for y in states for _ in y.labels)
        return 2 * list(own)

    @cached_property
    def confined_fields(self) -> list[tuple[Field, int]]:
        copies = (pair for pair in self.problem.copies.items() if pair[0].constant)
        return [
            (control, self.layout.fields.index(label))
            for control, copy in copies
            for label in labels_of([copy, copy.adjoint()])
        ]

    @cached_property
    def other_start(self) -> Formulas | None:
        """Equations in time have one solution."""
        return None

    def without_region(self, control: Field) -> Integrand:
        if not (control.constant or control.uniform):
            return super().without_region(control)
        if control.name not in self._reported:
            own, made = (
                (self.first, self._at_start) if control.constant else (self.axis, self._on_axis)
            )
            regions = dict.fromkeys(own.controls, sympy.true)
            self._reported[control.name] = made(regions, self.problem.region_of(control))
        return self._reported[control.name]

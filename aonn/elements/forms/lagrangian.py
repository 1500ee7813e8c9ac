"""A steady statement's Lagrangian in weak form: its integrands inside and on the boundary."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import sympy

from aonn.elements.forms.boundary import boundary_terms
from aonn.elements.forms.integrand import Formulas, Integrand
from aonn.errors import AonnError
from aonn.geometry.parts import Part
from aonn.problem.optimality.flaws import other_start
from aonn.problem.problem import Problem
from aonn.problem.statement.divergence import is_floating, only_pushes, rows_of, with_grad_div
from aonn.problem.statement.symbols import Field, labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.calculus import dot

# The grad-div coefficient over the viscosity, by dimension. In 3D more would lock cubic elements.
_GRAD_DIV = {1: 1, 2: 10, 3: 2}


class Patch(NamedTuple):
    """A piece of the boundary: any `integrand`, and the Dirichlet `data` of some `fields`."""

    integrand: Integrand | None
    fields: list[int]
    data: Formulas


class Lagrangian:
    """Its fields are the components of the states, and then those of the adjoints.

    Attributes:
        labels: The fields' labels.
        floating: The fields that are fixed only up to a constant.
    """

    def __init__(self, problem: Problem) -> None:
        if problem.domain.timed:
            raise AonnError('method="elements" takes no problem in time; use method="aonn"')
        self.problem, self.labels = problem, labels_of(problem.unknowns)
        self._states, self._patches = labels_of(problem.states), dict[frozenset[Part], Patch]()
        if jets.second_derivatives(problem.cost, self._states):
            raise AonnError("the finite element solver cannot take second derivatives in the cost")
        rows = rows_of(problem)
        # The grad-div term stays out of the boundary's terms, where it would cancel itself.
        self._rows = dict(zip(self._states, rows, strict=True))
        costs = sympy.Tuple(*(integrand for _, integrand in problem.costs))
        pressures = [y for y in problem.states if only_pushes(problem, y)]
        for label in labels_of([y for y in pressures if not costs.has(*y.symbols)]):
            rows = with_grad_div(problem, rows, label, _GRAD_DIV[problem.domain.dimension])
        floating = [y for y in pressures if is_floating(problem, y)]
        floating += [y.adjoint() for y in floating]
        self.floating = [self.labels.index(label) for label in labels_of(floating)]

        axes, weak = jets.AXES[: problem.domain.dimension], sympy.S.Zero
        for label, (flux, source) in zip(labels_of(problem.adjoints), rows, strict=True):
            weak += dot(flux, [jets.jet_symbol(label, axis) for axis in axes])
            weak += source * jets.jet_symbol(label)
        controls = problem.controls_on(boundary=False)
        regions = list(map(problem.region_of, controls))
        self._weak, self._reported = weak, dict[str, Integrand]()
        self.interior = Integrand(problem, problem.cost, weak, controls, regions)

    def orders(self, order: int) -> list[int]:
        """Of each field's elements. A pressure's are of one order less, as Taylor and Hood's."""
        fields = self.problem.unknowns
        return [order - (not field.takes_condition) for field in fields for _ in field.labels]

    def patch(self, parts: frozenset[Part], where: Callable[[], str]) -> Patch:
        """The piece that lies in these `parts` and in no others. `where` gives words for it."""
        if parts not in self._patches:
            problem = self.problem
            data, loads, cost = boundary_terms(problem, self._rows, parts, where())
            adjoints = dict(zip(self._states, symbols_of(problem.adjoints), strict=True))
            weak = sympy.Add(*(load * adjoints[label] for label, load in loads.items()))
            candidates = problem.controls_on(boundary=True)
            controls = [c for c in candidates if problem.supports[c.name] in parts]
            integrand = None
            if cost != 0 or weak != 0:
                integrand = Integrand(problem, cost, weak, controls, [sympy.true] * len(controls))
            fields = list(map(self.labels.index, data))
            self._patches[parts] = Patch(integrand, fields, Formulas(data.values()))
        return self._patches[parts]

    @cached_property
    def start(self) -> Formulas:
        """For each component of the states: its guess, or else its data's formula, or zero."""
        states = self.problem.states
        values = (y.guess or y.lift or [sympy.S.Zero] * y.components for y in states)
        return Formulas(value for own in values for value in own)

    def _has_constant_slopes(self, rows: Iterable[sympy.Expr]) -> bool:
        unknowns = labels_of([*self.problem.states, *self.problem.controls])
        slopes = (jets.slope(row, s.name) for row in rows for s in jets.jets_in(row, unknowns))
        return not any(jets.jets_in(slope, unknowns) for slope in slopes)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the equations and their conditions are, in the states and the controls."""
        return self._has_constant_slopes(
            [self.interior.weak, *self.problem.rows()[len(self._rows) :]]
        )

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether the optimality system is linear too, but for the projection of the controls."""
        costs = (cost for _, cost in self.problem.costs)
        slopes = (
            jets.slope(cost, s.name) for cost in costs for s in jets.jets_in(cost, self._states)
        )
        return self.is_linear and self._has_constant_slopes(slopes)

    @cached_property
    def other_start(self) -> Formulas | None:
        """The states that the cost asks for, if the equations may have several solutions."""
        targets = {} if self.is_linear else other_start(self.problem)
        return Formulas(targets.get(k, sympy.S.Zero) for k in self._states) if targets else None

    def without_region(self, control: Field) -> Integrand:
        """One that gives a control of the interior up to the edge of its region, and beyond."""
        if control.name not in self._reported:
            everywhere = {self.problem.region_of(control): sympy.true}
            cost, weak = (own.xreplace(everywhere) for own in (self.problem.cost, self._weak))
            controls = self.interior.controls
            regions = [sympy.true] * len(controls)
            self._reported[control.name] = Integrand(self.problem, cost, weak, controls, regions)
        return self._reported[control.name]

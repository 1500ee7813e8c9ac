"""Sizes read off the statement, so that residuals, outputs and steps need no tuning.

Most come from one model of a state equation: a(x, mu) times minus the Laplacian, whose inverse has
a norm of at most 1 / (a lambda_1) on the domain. Where there are parameters or several states, or
the problem is ill-conditioned, that model cannot tell the fields' sizes, and a pilot measures them.
A term on a surface counts as if it were spread over the domain's width.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.geometry.cylinder import duration
from aonn.geometry.parts import END
from aonn.neural.methods.settings import Settings
from aonn.neural.methods.sizes import measure_sizes
from aonn.parametric.regimes import Regime
from aonn.problem.optimality.evolution import rate
from aonn.problem.optimality.singularities import nearness
from aonn.problem.optimality.system import PENALTY, Conditions, Place
from aonn.problem.problem import Problem
from aonn.problem.sampling.chart import has_parts
from aonn.problem.sampling.margins import magnitude
from aonn.problem.sampling.parameters import power_law
from aonn.problem.sampling.points import interior_points, named
from aonn.problem.statement.symbols import Field, labels_of, symbols_of
from aonn.problem.stretch import axis_units
from aonn.splines.galerkin.system import System
from aonn.symbolic import jets
from aonn.symbolic.graph import Program

# Above this condition number AONN's loop takes more steps than a preset has.
ILL_CONDITIONED = 50
_PROBES = 1024
_PENALTY = 4  # Against a flux of the same size: the weight of Dirichlet data that is a control.
_AT_THE_END = 0.5  # The weight of the adjoint's terminal values, whose error soon decays.
_SINGULAR_POWER = 2  # With it the weighted residual of a singular term is square integrable.


class Scaling:
    def __init__(self, problem: Problem, settings: Settings, system: System | None = None) -> None:
        self.problem, self.system = problem, problem.system
        self._labels = labels_of([*problem.unknowns, *problem.controls])
        self._states = labels_of(problem.states)
        self._points = interior_points(problem, _PROBES, seed=0)
        self._probe = named(problem, self._points)
        self._start = {
            symbol: value
            for state in problem.states
            if state.boundary and not state.extended
            for symbol, value in zip(state.symbols, state.boundary, strict=True)
        }
        self._width = problem.domain.outer.size
        self.penalty = _PENALTY / self._width
        self._on_boundary = [
            c for p in self.system.surfaces if p.name == "boundary" for c in p.patches
        ]
        self._tuned, own = settings.tuned, settings.tuned and settings.own_scales
        self._by_axis = own and bool((axis_units(problem) != 1).any())
        self._measured = False
        self.trends: dict[str, sympy.Expr] = {}
        self.regimes: list[Regime] = []
        self.field_sizes = self._guessed_sizes()
        self.weight = problem.hints.weight if settings.tuned else sympy.S.One
        simple = len(problem.states) == 1 and not (problem.parameters or has_parts(problem))
        simple = simple and not problem.has_guess
        needed = own and not (simple and self.condition_number() <= ILL_CONDITIONED)
        if needed and (measured := measure_sizes(system or System(problem))):
            self._measured, self.trends, self.regimes = True, measured.trends, measured.regimes
            self.field_sizes |= measured.constants
            self.weight = measured.weight if self.weight == 1 else self.weight

    @property
    def control_size(self) -> float:
        return math.hypot(*(self.field_sizes[control.name] for control in self.problem.controls))

    def _units(self, fields: Sequence[Field]) -> list[sympy.Expr]:
        """For each component, its field's size against the constant size of the first field."""
        first = self.field_sizes[fields[0].name]
        return [
            self.field_sizes[f.name] / first * self.trends.get(f.name, sympy.S.One)
            if self._measured
            else sympy.S.One
            for f in fields
            for _ in f.labels
        ]

    def at_start(self, expression: sympy.Expr) -> sympy.Expr:
        """`expression` where each state has its boundary value, and all else is zero."""
        return jets.at_zero(
            expression.xreplace(self._start | {PENALTY: self.penalty}), self._labels
        )

    def size(self, expressions: Sequence[sympy.Expr]) -> float:
        """The root mean square over the joint domain, at the start."""
        values = Program([self.at_start(e) for e in expressions])(self._probe)
        return float(values.nan_to_num(0, 0, 0).square().sum(0).mean().sqrt())

    @property
    def _waves(self) -> list[sympy.Expr]:
        """The lowest wave number along each axis."""
        return [sympy.pi / (b - a) for _, a, b in self.problem.domain.space.outer.sides()]

    @cached_property
    def _masses(self) -> list[sympy.Expr]:
        """For each equation, the factor on its state's derivative in time."""
        if not self.problem.domain.timed:
            return [sympy.S.Zero] * len(self._states)
        pairs = zip(self.system.state, self._states, strict=True)
        return [magnitude(self.at_start(row.diff(rate(self.problem, k)))) for row, k in pairs]

    @cached_property
    def stiffness(self) -> list[sympy.Expr | None]:
        """What each equation makes of its slowest mode, or None if it is a constraint."""
        wave = sympy.pi / 2 / duration(self.problem.domain)
        pairs = zip(self._diffusions(), self._masses, strict=True)
        return [own if mass == 0 else (own or 0) + mass * wave for own, mass in pairs]

    def _diffusions(self) -> list[sympy.Expr | None]:
        """a lambda_1 for each equation, or None if it has no second derivative of its state."""
        result = []
        domain, states = self.problem.domain, [s for s in self.problem.states for _ in s.labels]
        for row, label, state in zip(self.system.state, self._states, states, strict=True):
            diagonal = [jets.jet_symbol(label, axes) for axes in ("L", "11", "22", "33")]
            slopes = [magnitude(self.at_start(row.diff(s))) for s in diagonal if row.has(s)]
            a = sympy.Add(*slopes) / max(len(slopes), 1)
            if state.factor is not None:
                # With data on one end only, the slowest mode is a quarter of a wave.
                result.append(a * sympy.Min(*self._waves) ** 2 / 4)
            elif self._by_axis and len(slopes) == len(self._waves):
                result.append(sum(s * k**2 for s, k in zip(slopes, self._waves, strict=True)))
            else:
                result.append(None if a == 0 else a * domain.eigenvalue_bound())
        return result

    def factors(self, place: Place, *, adjoint: bool) -> list[sympy.Expr]:
        """What gives a place's rows of the states, or of the adjoints, the units of the first."""
        count = len(place.patches[0].adjoint if adjoint else place.patches[0].state)
        if not (self._tuned and count):
            return [sympy.S.One] * count
        fields = self.problem.adjoints if adjoint else self.problem.states
        if place.name == "sections":
            return [1 / unit for unit in self._units(self.problem.multipliers)[-count:]]
        if place.name == "end":
            pairs = zip(self._masses, self._units(fields), strict=True)
            return [_AT_THE_END / ((mass or 1) * unit) for mass, unit in pairs]
        rows = self.system.adjoint if adjoint else self.system.state
        spread = nearness(self.problem.singularities, _SINGULAR_POWER)
        if place.surface is not None:
            spread = nearness(self.problem.singularities, _SINGULAR_POWER / 2) / self._width
        return [spread * factor for factor in self._inverses(rows, self._units(fields))]

    def _on_any_patch(self, size_of: Callable[[Conditions], sympy.Expr]) -> sympy.Expr:
        """The mean over the boundary's patches on which it is not zero."""
        sizes = [self.at_start(size_of(patch)) for patch in self._on_boundary]
        return sympy.Add(*sizes) / max(sum(size != 0 for size in sizes), 1)

    def _prices(self, control: Field) -> list[sympy.Expr]:
        """Its alphas, as they are on its part."""
        place = next(place for place in self.system.places if control in place.controls)
        conditions = place.patches[0]
        own = [conditions.control.index(u) for u in control.symbols]
        conditions = next(patch for patch in place.patches if patch.support[own[0]] != 0)
        inside = {} if place.name == "boundary" else {self.problem.region_of(control): sympy.true}
        return [conditions.alpha[k].xreplace(inside) for k in own]

    def price(self, control: Field) -> float:
        """The size of its alpha."""
        return self.size(self._prices(control)) or 1.0

    @cached_property
    def _alphas(self) -> list[sympy.Expr]:
        return [alpha for control in self.problem.controls for alpha in self._prices(control)]

    def _inverses(self, rows: Sequence[sympy.Expr], units: list[sympy.Expr]) -> list[sympy.Expr]:
        root = sympy.sqrt(self.problem.domain.eigenvalue_bound())
        by_label = dict(zip(self._labels, units * 2, strict=False))

        def derivative(axes: str) -> sympy.Expr:
            if self._by_axis:
                return sympy.Mul(*(self._waves[int(axis) - 1] for axis in axes))
            return root ** (2 if axes == "L" else len(axes))

        factors = []
        for row, stiffness, unit in zip(rows, self.stiffness, units, strict=True):
            if stiffness is None:
                # A constraint such as div y takes its units from the fields that it constrains.
                parts = [(s, *jets.split(s)) for s in jets.jets_in(row, self._labels)]
                terms = [row.diff(s) * derivative(axes) for s, _, axes in parts]
                unit = next((by_label[label] for _, label, _ in parts if label in by_label), 1)
                stiffness = sympy.Float(self.size(terms) / 4 or 1.0)
            factors.append(1 / (stiffness * unit))
        return factors

    def _solution_size(self, sources: Sequence[sympy.Expr]) -> float:
        factors = self._inverses(self.system.state, [sympy.S.One] * len(sources))
        return self.size([f * source for f, source in zip(factors, sources, strict=True)])

    @cached_property
    def _actuation(self) -> list[sympy.Expr]:
        """|F_u| for each equation."""

        # A schedule is paid for once, but acts on the whole volume.
        volume = sympy.Mul(*(b - a for _, a, b in self.problem.domain.space.outer.sides()))
        schedules = symbols_of(self.problem.schedules)

        def slopes(conditions: Conditions, row: int, measure: sympy.Expr) -> sympy.Expr:
            own = _norm([conditions.state[row].diff(u) for u in conditions.control])
            guests = _norm([conditions.state[row].diff(u) for u in schedules])
            return own + sympy.sqrt(measure) * guests

        return [
            slopes(self.system, k, volume)
            + self._on_any_patch(partial(slopes, row=k, measure=volume / self._width))
            / sympy.sqrt(self._width)
            for k in range(len(self._states))
        ]

    def _guessed_sizes(self) -> dict[str, float]:
        """A guess at the size of each field, beyond its lift."""
        problem, system = self.problem, self.system
        adjoint = self._solution_size(system.adjoint) or 1.0
        typical = {p: adjoint for field in problem.adjoints for p in field.symbols}
        extremes = ({p: sign * size for p, size in typical.items()} for sign in (1, -1))
        reach = [self.size([u.xreplace(own) for u in system.recovered()]) for own in extremes]
        control = max(reach) or 1.0
        driven = self._solution_size([control * b for b in self._actuation])
        state = (self._solution_size(system.state) + driven) or 1.0
        sizes = {field.name: control for field in problem.controls}
        sizes |= {field.total().name: adjoint for field in problem.schedules}
        for field in problem.states:
            sizes |= {field.name: state, field.adjoint().name: adjoint}
        return sizes

    def _curvature_factors(self) -> Program:
        """|J_yy|, and |F_u| / (a lambda_1): the norm of the map from control to state."""
        units = self._units(self.problem.states)
        pairs = zip(self._actuation, self.stiffness, units, strict=True)
        gains = [b / (k * unit) for b, k, unit in pairs if k]
        return Program([self.at_start(e) for e in (*self._hessian(), *(gains or [sympy.S.Zero]))])

    def _hessian(self) -> list[sympy.Expr]:
        """|J_yy| by rows, for states in the units of the first."""
        units = self._units(self.problem.states)
        pairs = list(zip(map(jets.jet_symbol, self._states), units, strict=True))

        def slopes(conditions: Conditions, row: int) -> sympy.Expr:
            return _norm([conditions.adjoint[row].diff(y) * unit for y, unit in pairs])

        def by_gradient(row: int) -> sympy.Expr:
            """What a cost on the gradient adds. It matters only for a control on the boundary."""
            if not self._on_boundary:
                return sympy.S.Zero
            adjoint = self.system.adjoint[row]
            second = jets.second_derivatives(adjoint, self._states)
            return _norm([adjoint.diff(s) for s in second]) * self.problem.domain.eigenvalue_bound()

        def at_the_end(row: int) -> sympy.Expr:
            """A final cost weighs the states over the time in which they decay."""
            slope = self.problem.cost_on(END).diff(pairs[row][0])
            total = _norm([slope.diff(y) * unit for y, unit in pairs])
            return total and total * self.stiffness[row] / self._masses[row]

        def total(row: int) -> sympy.Expr:
            on_boundary = self._on_any_patch(partial(slopes, row=row)) / self._width
            return slopes(self.system, row) + at_the_end(row) + by_gradient(row) + on_boundary

        return [unit * total(row) for row, unit in enumerate(units)]

    def balance(self) -> sympy.Expr:
        """The factor on the adjoint's rows, 1 / sqrt(alpha) in the model problem, that makes the
        coupling of state and adjoint as strong one way as the other.
        """
        if not self._tuned:
            return 1 / sympy.sqrt(self._alphas[0])
        units = self._units(self.problem.adjoints)
        actuation = sum(b * unit for b, unit in zip(self._actuation, units, strict=True))
        squared = self.at_start(actuation**2 / (self._alphas[0] * sum(self._hessian())))
        # Each factor may vanish in a part of the domain, so only its trend and level are taken.
        values = Program([squared])(self._probe)[0].nan_to_num(0, 0, 0).numpy()
        if not values.any():
            state, adjoint = self.problem.states[0].name, self.problem.adjoints[0].name
            return sympy.Float(self.field_sizes[state]) / self.field_sizes[adjoint]
        mu = self._points[self.problem.domain.dimension :].T.numpy()
        trend = power_law(self.problem, mu, values)
        levels = values / Program([trend])(self._probe)[0].numpy()
        return sympy.sqrt(float(np.median(levels[levels > 0])) * trend)

    def condition_number(self) -> float:
        """An estimate from above for the reduced problem, at its worst parameters."""
        alpha = Program(self._alphas)(self._probe).amin(0)
        return 1 + float((self.curvature(self._points) / alpha).max())

    def control_units(self) -> tuple[float, float]:
        """The change of the control for a unit change of the state, and of the adjoint."""
        gain = self._solution_size(self._actuation)
        return 1 / (gain or 1.0), (self.size(self._actuation) or 1.0) / self.size(self._alphas)

    def curvature(self, points: Tensor) -> Tensor:
        """At each point's parameters, an estimate from above of the tracking term's Hessian."""
        d, rows = self.problem.domain.dimension, len(self._states)
        largest, factors = None, self._curvature_factors()
        for shift in range(16):
            # Other points' coordinates stand in for a maximum over the domain.
            moved = [*points[:d].roll(shift, 1), *points[d:]]
            table = factors(named(self.problem, moved)).nan_to_num(0, 0, 0)
            largest = table if largest is None else torch.maximum(largest, table)
        assert largest is not None
        return largest[:rows].amax(0) * largest[rows:].amax(0) ** 2


def _norm(entries: Sequence[sympy.Expr]) -> sympy.Expr:
    return sympy.Add(*map(magnitude, entries))

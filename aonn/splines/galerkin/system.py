"""The optimality system with the control eliminated, compiled for the Galerkin solver."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.parametric.interpolant import Interpolant
from aonn.problem.optimality.singularities import nearness
from aonn.problem.optimality.system import PENALTY, Conditions, Place
from aonn.problem.problem import Problem
from aonn.problem.sampling.chart import Chart, has_parts
from aonn.problem.sampling.points import Membership, at_origin, named
from aonn.problem.statement.interfaces import ramp
from aonn.problem.statement.symbols import guesses_of, labels_of
from aonn.runtime.journal import Journal
from aonn.solution.approximation import Approximation
from aonn.splines.correction import Corrected, Term
from aonn.symbolic import jets
from aonn.symbolic.bsplines import Space
from aonn.symbolic.graph import Program
from aonn.symbolic.hoisting import Hoister
from aonn.symbolic.jets import slope

# Factors on alpha and on all second derivatives. Larger ones make an easier problem to start from.
PRICE, DIFFUSION = sympy.symbols("_price _diffusion", real=True)


def _priced(conditions: Conditions, problem: Problem) -> Conditions:
    """The further price is on the distance from a control's guess, so a dear one stays there."""
    guesses = guesses_of(problem.controls)
    terms = zip(conditions.control, conditions.alpha, conditions.coupling, strict=True)
    return replace(
        conditions,
        alpha=tuple(PRICE * alpha for alpha in conditions.alpha),
        coupling=tuple(g - (PRICE - 1) * alpha * guesses.get(u.name, 0) for u, alpha, g in terms),
        guests=conditions.guests and _priced(conditions.guests, problem),
    )


class _Stated(NamedTuple):
    """Hoisted `rows` that hold the controls, and the `optimal` value of each of those."""

    rows: sympy.Tuple
    optimal: dict[sympy.Expr, sympy.Expr]

    @classmethod
    def of(cls, rows: Sequence[sympy.Expr], priced: Conditions, hoist: Hoister) -> "_Stated":
        optimal = {u: hoist(value) for u, value in priced.optimal().items()}
        return cls(sympy.Tuple(*map(hoist, rows)), optimal)

    def eliminated(self) -> sympy.Tuple:
        return self.rows.xreplace(self.optimal)


class Rows:
    """The rows of one `place`. Its `controls` are the `optimal` ones, unless they are given."""

    def __init__(self, eliminated: Program, place: Place, stated: dict[int, _Stated]) -> None:
        self.names, self._eliminated = eliminated.names, eliminated
        self.controls = [u.name for u in stated[id(place.patches[0])].optimal]
        self._given = Program(place.rows(lambda patch: stated[id(patch)].rows))
        self.optimal = Program(place.rows(lambda patch: stated[id(patch)].optimal.values()))

    def __call__(self, values: Mapping[str, Tensor]) -> Tensor:
        given = self.controls and self.controls[0] in values
        return (self._given if given else self._eliminated)(values)


class SurfaceSystem:
    """What a surface adds. Row j is tested with the component and channel `loads[j]`.

    Slope i is that of row `entries[i][0]` by the component and channel that follow.
    """

    def __init__(self, place: Place, system: "System") -> None:
        assert place.surface is not None
        self.surface, self.controls = place.surface, place.controls
        hoist = Hoister([*system.problem.domain.x, *system.problem.parameters])
        extra = sorted({key for patch in place.patches for key in patch.loads})
        self.loads = [*((k, 0) for k in range(system.components)), *extra]

        with_controls: dict[int, _Stated] = {}

        def rows_of(patch: Conditions) -> sympy.Tuple:
            loads = [patch.loads.get(key, sympy.S.Zero) for key in extra]
            loads = [DIFFUSION * v if key[1] else v for key, v in zip(extra, loads, strict=True)]
            own = [*patch.state, *patch.adjoint, *patch.totals, *loads]
            with_controls[id(patch)] = _Stated.of(own, _priced(patch, system.problem), hoist)
            rows = with_controls[id(patch)].eliminated()
            fluxes = filter(jets.derivative_order, jets.jets_in(rows, system.labels))
            return rows.xreplace({s: DIFFUSION * s for s in (*fluxes, PENALTY)})

        stated = {id(patch): rows_of(patch) for patch in place.patches}
        used = sympy.Tuple(*stated.values())
        pairs = [
            (j, symbol.name)
            for j in range(len(self.loads))
            for symbol in jets.jets_in(sympy.Tuple(*(rows[j] for rows in used)), system.labels)
        ]
        self.entries = [(j, *system.symbols[name]) for j, name in pairs]
        self.rows = Rows(Program(place.rows(lambda patch: stated[id(patch)])), place, with_controls)
        self.slopes = Program(
            place.rows(lambda patch: [slope(stated[id(patch)][j], name) for j, name in pairs])
        )
        self.control = Program(place.rows(lambda patch: map(hoist, patch.reported())))
        self.data_names = [symbol.name for symbol in hoist.parts.values()]
        self.data = Program(hoist.parts)


class System:
    """Row k is the equation of component k: the states', the adjoints', and any totals'.

    The unknowns are sums of splines. Unknown k is added to `labels[k]`, which is the component
    `owners[k]`. Each component has one, and after those come any that carry a kink. The `terms` are
    the unknowns, and then one that mends the misfit of each extended component.

    `blocks` maps a row and a component to the index among the `slopes` of each channel in use.
    Whatever holds no unknown is evaluated once for each point, by `data`.
    """

    def __init__(self, problem: Problem, journal: Journal | None = None) -> None:
        self.problem, system, self.journal = problem, problem.system, journal or Journal()
        self.channels, domain = system.channels, problem.domain
        self.chart, self.has_parts = Chart.of(problem), has_parts(problem)
        self.inside = Membership(problem)
        self._box = Program([*domain.lower, *domain.upper])
        self._choose_terms()

        hoist = Hoister([*domain.x, *problem.parameters])
        priced = _priced(system, problem)
        with_controls = _Stated.of([*system.state, *system.adjoint, *system.totals], priced, hoist)
        stated = with_controls.eliminated()
        second = jets.second_derivatives(stated, self.labels)
        rows = list(stated.xreplace({s: DIFFUSION * s for s in second}))

        slopes: list[sympy.Expr] = []
        self.blocks: dict[tuple[int, int], dict[int, int]] = {}
        for r, row in enumerate(rows):
            for symbol in jets.jets_in(row, self.labels):
                k, channel = self.symbols[symbol.name]
                self.blocks.setdefault((r, k), {})[channel] = len(slopes)
                slopes.append(slope(row, symbol.name))
        self.rows = Rows(Program(rows), system.places[0], {id(system): with_controls})
        self.slopes = Program(slopes)
        self.control = Program(map(hoist, priced.reported()))
        self.data_names = [symbol.name for symbol in hoist.parts.values()]
        self.data = Program(hoist.parts)
        self.surfaces = [SurfaceSystem(place, self) for place in system.surfaces]
        self.all_rows = [self.rows, *(surface.rows for surface in self.surfaces)]
        self.controls = [control for place in system.places for control in place.controls]

    def _choose_terms(self) -> None:
        problem = self.problem
        fields = problem.unknowns
        components = labels_of(fields)
        self.components, self.states = len(components), len(problem.equations)
        self.uniform = list(range(2 * self.states, self.components))
        self.symbols = jets.symbol_places(components, self.channels.names())
        self.pressures = [
            components.index(k) for k in labels_of([f for f in fields if f.boundary is None])
        ]
        self.terms = []
        for field in fields:
            factor = problem.domain.length_factor() if field.factor is None else field.factor
            shape = sympy.S.One if field.boundary is None else factor
            self.terms += [Term(label, field.onsets[0] * shape) for label in field.labels]
        # On a plane that the chart holds, the splines themselves have the kink.
        self.knotted = list(filter(self.chart.holds, problem.system.interface_levels))
        curved = [level for level in problem.system.interface_levels if level not in self.knotted]
        self.terms += [
            Term(term.label, term.shape * ramp(problem, level))
            for level in curved
            for k, term in enumerate(self.terms)
            if k not in self.pressures
        ]
        self.labels = [term.label for term in self.terms]
        self.owners = [components.index(label) for label in self.labels]
        self.terms += [Term(label, sympy.S.One) for f in fields if f.extended for label in f.labels]
        shapes = list(dict.fromkeys(term.shape for term in self.terms if term.shape != 1))
        self.shapes = Program(shapes)
        self.shape_of = [None if t.shape == 1 else shapes.index(t.shape) for t in self.terms]

    def corners(self, mu: np.ndarray) -> np.ndarray:
        """(2, d, m): the lower and the upper corner of the bounding box, at parameters (m, D)."""
        values = self._box(named(self.problem, at_origin(self.problem, mu)))
        return values.numpy().reshape(2, -1, len(mu))

    def in_space(self, unit: Tensor, mu: np.ndarray) -> Tensor:
        """From points (d, n) of the unit cube to points (d + D, m * n), at parameters (m, D)."""
        points = at_origin(self.problem, mu)[:, :, None].repeat(1, 1, unit.shape[1])
        for axis, places in enumerate(unit.numpy()):
            points[axis] = torch.from_numpy(self.chart.in_space(axis, places, mu)[0])
        return points.flatten(1)

    def corrected(self, base: Approximation, space: Space, coefficients: Interpolant) -> Corrected:
        return Corrected(base, space, self.chart, self.terms, coefficients)

    @cached_property
    def urgency(self) -> Program | None:
        """How much more a residual matters at a point, since it is near a singularity."""
        singularities = self.problem.singularities
        return Program([nearness(singularities, -1)]) if singularities else None

    @cached_property
    def sources(self) -> list[int]:
        """The components from which the controls are made."""
        names = self.control.names.union(*(surface.control.names for surface in self.surfaces))
        return [k for k in range(self.components) if self.labels[k] in names]

    @cached_property
    def used(self) -> set[str]:
        """The jets that the equations hold, the values, and the gradients of constrained fields."""
        constrained = {k for _, k, _ in self.constraints}
        first = [(k, 1 + axis) for k in constrained for axis in range(self.channels.space)]
        gradients = {name for name, place in self.symbols.items() if place in first}
        return self.rows.names | self.control.names | set(self.labels) | gradients

    @cached_property
    def floating(self) -> list[int]:
        """The unknowns that occur through their derivatives only, as a pressure does."""
        by_value = {k for (_, k), entries in self.blocks.items() if 0 in entries}
        by_value |= {k for s in self.surfaces for _, k, channel in s.entries if channel == 0}
        return [k for k in self.pressures if k not in by_value]

    def idle_row(self, floating: int) -> int:
        """The row whose mean a floating unknown leaves without effect.

        If a control sets the inflow, the state's constraint binds it, and the adjoint's is idle.
        """
        partner = (floating + self.states) % (2 * self.states)
        return floating if partner in self.floating else partner

    @cached_property
    def constraints(self) -> list[tuple[int, int, int]]:
        """(row, unknown, axis) for the derivatives in each equation such as div v = 0."""
        return [
            (r, k, channel - 1)
            for (r, k), entries in self.blocks.items()
            if (r, r) not in self.blocks and k not in self.pressures and r not in self.uniform
            for channel in entries
            if 1 <= channel <= self.channels.space
        ]

"""The terms that the Lagrangian's variation leaves on surfaces: the adjoint's conditions there.

Integrating by parts leaves, for each component y of the states,

    on_value dy + on_gradient . grad(dy).

A condition G = 0 enters with the multiplier that cancels the normal part of the second term. Its
tangential part is integrated by parts along the face, and what then multiplies dy must vanish.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy

from aonn.errors import StatementError
from aonn.geometry.faces import Face
from aonn.problem.optimality.system import PENALTY, Conditions, Place, Rows, split_cost
from aonn.problem.sampling.patches import Patchwork, probed_parameters
from aonn.problem.sampling.surfaces import Patch, Surface
from aonn.problem.sampling.trials import Trial, twists_agree
from aonn.problem.statement.interfaces import distinct
from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import Field, labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.calculus import dot
from aonn.symbolic.expressions import NORMAL
from aonn.symbolic.inequalities import as_distance, indicator

ZERO = sympy.S.Zero
_PROBED_ORDER = 16


def zero_elsewhere(problem: Statement, controls: Sequence[Field]) -> dict[sympy.Expr, sympy.Expr]:
    """Each component of these controls, times the indicator of its region."""
    return {u: indicator(problem.region_of(c)) * u for c in controls for u in c.symbols}


class _Variation:
    """A Lagrangian density's boundary terms, by the index of a component, with a free normal."""

    def __init__(self, problem: Statement, density: sympy.Expr) -> None:
        self.problem, self.labels = problem, labels_of(problem.states)
        self.states, self.adjoints = symbols_of(problem.states), symbols_of(problem.adjoints)
        self.axes = jets.AXES[: problem.domain.space.dimension]
        self._all = labels_of(problem.fields)
        self.normal = NORMAL[: len(self.axes)]
        self.on_value, self.on_gradient = [], []
        for label in self.labels:
            curvature = self.curvature(density, label)
            slopes = zip(self.slopes(density, label), curvature, strict=True)
            self.on_value.append(self.across([slope - self.div(row) for slope, row in slopes]))
            self.on_gradient.append([self.across(row) for row in curvature])

    def slopes(self, expression: sympy.Expr, label: str) -> list[sympy.Expr]:
        return [expression.diff(jets.jet_symbol(label, axis)) for axis in self.axes]

    def curvature(self, expression: sympy.Expr, label: str) -> list[list[sympy.Expr]]:
        """The symmetric matrix of the coefficients of the second derivatives."""
        return [
            [expression.diff(jets.jet_symbol(label, a + b)) / (1 + (a != b)) for b in self.axes]
            for a in self.axes
        ]

    def across(self, vector: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.Add(*(n * entry for n, entry in zip(self.normal, vector, strict=True)))

    def derivative(self, expression: sympy.Expr, axis: str) -> sympy.Expr:
        return jets.without_deltas(jets.total_derivative(expression, axis, self._all))

    def div(self, vector: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.Add(*map(self.derivative, vector, self.axes))

    def div_along(self, vector: Sequence[sympy.Expr], face: Face) -> sympy.Expr:
        """The divergence within a face."""
        vector = [face.with_normal(entry) for entry in vector]
        bends = [self.across([self.derivative(v, axis) for axis in self.axes]) for v in vector]
        return self.div(vector) - self.across(bends)

    def stiffness(self, indices: Sequence[int]) -> sympy.Matrix:
        """For these equations and components, minus the coefficient of y'' along the normal."""

        def entry(row: int, column: int) -> sympy.Expr:
            equation = self.problem.equations[indices[row]]
            matrix = self.curvature(equation, self.labels[indices[column]])
            return -self.across([self.across(line) for line in matrix])

        return sympy.Matrix(len(indices), len(indices), entry)

    def remainders(
        self,
        index: int,
        cost: sympy.Expr,
        rows: Sequence[sympy.Expr],
        multipliers: Sequence[sympy.Expr],
    ) -> tuple[sympy.Expr, list[sympy.Expr]]:
        """What multiplies one component's variation and its gradient, with `cost` and `rows` in."""

        def slope(axis: str) -> sympy.Expr:
            symbol = jets.jet_symbol(self.labels[index], axis)
            return cost.diff(symbol) - dot(multipliers, [row.diff(symbol) for row in rows])

        gradient = zip(self.on_gradient[index], self.axes, strict=True)
        return self.on_value[index] + slope(""), [own + slope(axis) for own, axis in gradient]


class _BoundaryPatch:
    """The conditions on one patch.

    A component of the states is `fixed` by data there, `steered` by a control that is its data,
    `free` under an equation on the boundary, or a pressure.
    """

    def __init__(self, variation: _Variation, patchwork: Patchwork, patch: Patch) -> None:
        self._variation, self._patch, problem = variation, patch, patchwork.problem
        self._where, self._trial = patchwork.place(patch), Trial(patchwork, patch)
        self._judged = not problem.accepted
        self.fixed: list[int] = []
        self.free: list[int] = []
        self.pressures: list[int] = []
        self.steered: dict[int, sympy.Expr] = {}
        components = [(state, k) for state in problem.states for k in range(state.components)]
        for index, (state, k) in enumerate(components):
            data = patchwork.dirichlet(state, patch)
            if patchwork.holds_data(state, patch):
                self.fixed.append(index)
            elif data:
                self.steered[index] = data[0][k]
            else:
                (self.free if state.takes_condition else self.pressures).append(index)
        self._controls = problem.controls_on(boundary=True)
        self._symbols = symbols_of(self._controls)
        self._support = [
            sympy.S(int(problem.supports[c.name] in patch.parts))
            for c in self._controls
            for _ in c.labels
        ]
        absent = {u: ZERO for u, s in zip(self._symbols, self._support, strict=True) if not s}
        absent |= zero_elsewhere(problem, problem.schedules)
        self._varied = (*self._symbols, *symbols_of(problem.schedules))
        self._rows = [row.xreplace(absent) for row in patchwork.terms(problem.conditions, patch)]
        self._cost = sympy.Add(*patchwork.terms(problem.costs, patch)).xreplace(absent)
        self._smooth, self._beta = split_cost(self._cost, self._symbols)
        self.steered = {k: value.xreplace(absent) for k, value in self.steered.items()}
        self._state, self._adjoint = [ZERO] * len(components), [ZERO] * len(components)
        self._loads: dict[tuple[int, int], sympy.Expr] = {}
        self._slopes = [self._smooth.diff(u) for u in self._varied]
        self.twists: dict[int, list[sympy.Expr]] = {}

    @property
    def needed(self) -> bool:
        return bool(self.free or self.steered or self._cost != 0)

    def _refuse(self, fault: str) -> StatementError:
        return StatementError([f"on {self._where}, {fault}"])

    def _without(self, indices: Sequence[int], expression: sympy.Expr) -> sympy.Expr:
        """`expression` where the adjoints of these components are zero."""
        return expression.xreplace({self._variation.adjoints[k]: ZERO for k in indices})

    def conditions(self) -> Conditions:
        multipliers = self._natural()
        if self._judged:
            self._check_rest(multipliers)
        self._weak_dirichlet(multipliers)
        pairs = zip(self._slopes, self._symbols, self._support, strict=False)
        control = labels_of(self._controls)
        placed = self._patch.face.with_normal
        couplings = tuple(placed(jets.at_zero(slope, control)) for slope in self._slopes)
        result = Conditions(
            state=tuple(map(placed, self._state)),
            adjoint=tuple(map(placed, self._adjoint)),
            control=self._symbols,
            alpha=tuple(placed(slope.diff(u)) if s else sympy.S.One for slope, u, s in pairs),
            beta=tuple(map(placed, self._beta)),
            coupling=couplings[: len(control)],
            totals=couplings[len(control) :],
            support=tuple(self._support),
            admissible=self._variation.problem.joint_set(self._controls),
            cost=placed(self._cost),
            loads={key: placed(load) for key, load in self._loads.items() if load != 0},
        )
        rows = sympy.Tuple(*result.state, *result.adjoint, *couplings)
        used = jets.jets_in(rows, labels_of(self._variation.problem.fields))
        if any(jets.derivative_order(s) > 1 for s in used):
            fault = "the adjoint's condition has second derivatives, which is not supported"
            raise self._refuse(fault)
        return replace(result, traces={k: placed(value) for k, value in self._traces().items()})

    def _natural(self) -> list[sympy.Expr]:
        """Fill in the rows of the free components. Gives the multiplier of each equation here."""
        variation, free, rows = self._variation, self.free, self._rows
        if not free:
            return []
        normal_slopes = sympy.Matrix(
            [
                [variation.across(variation.slopes(row, variation.labels[k])) for k in free]
                for row in rows
            ]
        )
        if self._judged and not self._trial.is_invertible(normal_slopes):
            names = ", ".join(variation.labels[k] for k in free)
            raise self._refuse(
                f"the equations do not determine the normal derivative of {names}; write them with "
                "aonn.dn, and give Dirichlet data as State(..., boundary={part: value})"
            )
        inverse = normal_slopes.adjugate() / normal_slopes.det(method="berkowitz")
        as_fluxes = self._trial.simplified(variation.stiffness(free) * inverse)
        for k, row in zip(free, as_fluxes * sympy.Matrix(rows), strict=True):
            self._state[k] = row
        given = [*self.fixed, *self.steered]
        gradients = (variation.remainders(k, self._smooth, [], [])[1] for k in free)
        everything = range(len(variation.labels))
        from_cost = [self._without(everything, variation.across(own)) for own in gradients]
        adjoints = sympy.Matrix([variation.adjoints[k] for k in free])
        multipliers = list(as_fluxes.T * adjoints + inverse.T * sympy.Matrix(from_cost))
        for k in free:
            on_value, twist = variation.remainders(k, self._smooth, rows, multipliers)
            twist = [self._without(given, entry) for entry in twist]
            self._adjoint[k] = self._without(given, on_value)
            self.twists[k] = [ZERO] * len(twist)
            if not self._trial.vanishes(twist, [*variation.on_gradient[k], *multipliers]):
                self.twists[k] = twist
                self._adjoint[k] -= variation.div_along(twist, self._patch.face)
        for j, u in enumerate(self._varied):
            self._slopes[j] -= dot(multipliers, [row.diff(u) for row in rows])
        return multipliers

    def _check_rest(self, multipliers: list[sympy.Expr]) -> None:
        """Nothing may be left on a pressure, or on the normal derivative of a state with data."""
        variation, given = self._variation, [*self.fixed, *self.steered]
        for k in (*given, *self.pressures):
            on_value, on_gradient = variation.remainders(k, self._smooth, self._rows, multipliers)
            left = self._without(given, variation.across(on_gradient) if k in given else on_value)
            if self._trial.vanishes([left], [variation.on_value[k], *variation.on_gradient[k]]):
                continue
            name = variation.labels[k]
            raise self._refuse(
                f"the normal derivative of {name}, which has Dirichlet data there, is in the cost "
                "or in another state's condition; that is not supported"
                if k in given
                else f"{name} must occur as it does in the flux, and not in the cost; for a flow, "
                f"write viscosity * aonn.dn(v) - {name} * domain.normal"
            )

    def _weak_dirichlet(self, multipliers: list[sympy.Expr]) -> None:
        """Nitsche's terms, -(flux of the adjoint + penalty p) . (y - data), in the Lagrangian."""
        variation, steered = self._variation, list(self.steered)
        if not steered:
            return
        count, penalty = len(variation.labels), PENALTY * variation.stiffness(steered)
        misfits = sympy.Matrix([variation.states[k] - self.steered[k] for k in steered])
        held = penalty.T * sympy.Matrix([variation.adjoints[k] for k in steered])
        for k, pull, hold, misfit in zip(steered, penalty * misfits, held, misfits, strict=True):
            self._state[k], self._adjoint[k] = pull, -hold
            flux, _ = variation.remainders(k, self._smooth, self._rows, multipliers)
            flux = self._without(self.fixed, flux)
            for j, u in enumerate(self._varied):
                self._slopes[j] += (flux + hold) * self.steered[k].diff(u)
            for row, adjoint in enumerate(variation.adjoints):
                for channel, axis in enumerate(["", *variation.axes]):
                    load = misfit * flux.diff(jets.jet_symbol(adjoint.name, axis))
                    self._loads[row, channel] = self._loads.get((row, channel), ZERO) + load
            for channel, load in enumerate(variation.on_gradient[k], 1):
                self._loads[count + k, channel] = self._without(self.fixed, load)
        for k in self.pressures:
            others = [*self.fixed, *self.free]
            self._loads[count + k, 0] = self._without(others, variation.on_value[k])

    def _traces(self) -> dict[int, sympy.Expr]:
        """The controls that fit the steered states best."""
        data = sympy.Matrix(list(self.steered.values()))
        used = [j for j, u in enumerate(self._symbols) if data.has(u)]
        if not used:
            return {}
        if data.has(*self._varied[len(self._symbols) :]):
            raise self._refuse("the Dirichlet data mixes a control of time alone with another")
        unknowns = [self._symbols[j] for j in used]
        slopes, states = data.jacobian(unknowns), [self._variation.states[k] for k in self.steered]
        square = slopes.T * slopes
        if self._judged and not self._trial.is_invertible(square):
            raise self._refuse("the Dirichlet data does not tell all components of its control")
        misfit = sympy.Matrix(states) - data.xreplace(dict.fromkeys(unknowns, ZERO))
        solved = square.adjugate() * slopes.T * misfit / square.det(method="berkowitz")
        return dict(zip(used, solved, strict=True))


def boundary_place(problem: Statement, density: sympy.Expr) -> Place | None:
    """None if the boundary has nothing but Dirichlet data."""
    if not problem.boundary_parts() and not problem.dirichlet:
        return None
    variation, patchwork = _Variation(problem, density), Patchwork(problem)
    parts = {patch: _BoundaryPatch(variation, patchwork, patch) for patch in patchwork.patches}
    parts = {patch: own for patch, own in parts.items() if own.needed}
    if not parts:
        return None
    conditions = tuple(own.conditions() for own in parts.values())
    for k, label in enumerate(variation.labels):
        twists = {patch: own.twists[k] for patch, own in parts.items() if k in own.twists}
        if not (problem.accepted or twists_agree(patchwork, twists)):
            faces = " and ".join(dict.fromkeys(patch.face.name for patch in twists))
            terms = f"the conditions or costs hold derivatives of {label} along the boundary"
            remedy = "write each condition as flux . normal"
            raise StatementError([f"on {faces}, {terms} that come from no one flux; {remedy}"])
    surface = Surface(problem, list(parts))
    return Place("boundary", conditions, problem.controls_on(boundary=True), surface)


def interface_place(
    problem: Statement, density: sympy.Expr, levels: list[sympy.Expr]
) -> Place | None:
    """Each side of the `levels` has the fluxes out of it as its rows. Those of two sides cancel."""
    domain, patches = problem.domain, []
    for level in distinct(problem, levels):
        distance, ends = as_distance(level, domain.outer.size), (domain.lower, domain.upper)
        faces = [Face(level, "", sign * distance, ends, domain.outer.size) for sign in (1, -1)]
        sides = list(map(Patch, faces))
        found = Surface(problem, sides, inner=True).rule(probed_parameters(problem), _PROBED_ORDER)
        patches += sides if len(found.patch) else []
    if not patches:
        return None
    variation = _Variation(problem, density)
    rows = [_flux_across(variation, k) for k in range(len(variation.labels))]
    stated = any(entry != 0 for flux in problem.fluxes for entry in flux)
    takes_condition = [s.takes_condition for s in problem.states for _ in s.labels]

    def side(face: Face) -> Conditions:
        adjoint = []
        for k, wanted in enumerate(takes_condition):
            on_value, twist = variation.remainders(k, ZERO, rows, variation.adjoints)
            row = on_value - (variation.div_along(twist, face) if stated else 0)
            adjoint.append(face.with_normal(row) if wanted else ZERO)
        return Conditions(state=tuple(map(face.with_normal, rows)), adjoint=tuple(adjoint))

    conditions = tuple(side(patch.face) for patch in patches)
    return Place("interface", conditions, (), Surface(problem, patches, inner=True))


def _flux_across(variation: _Variation, index: int) -> sympy.Expr:
    """An equation's stated flux, plus that of its other second derivatives."""
    stated: Rows = variation.problem.fluxes[index]
    rest, flux = variation.problem.equations[index] + variation.div(stated), list(stated)
    for label in variation.labels:
        gradient = [jets.jet_symbol(label, axis) for axis in variation.axes]
        for axis, row in enumerate(variation.curvature(rest, label)):
            flux[axis] -= dot(row, gradient)
    return variation.across(flux)

"""The checks of a statement that need numbers."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from aonn import limits
from aonn.errors import at_values
from aonn.geometry.cylinder import duration
from aonn.geometry.domains import Shape
from aonn.geometry.parts import AXIS, END, LINE, REGION, START
from aonn.problem.optimality.system import price_of
from aonn.problem.sampling.margins import coefficients_in, magnitude
from aonn.problem.sampling.patches import probed_parameters
from aonn.problem.sampling.points import box_points, named
from aonn.problem.sampling.scattered import spacing_of
from aonn.problem.sampling.search import Search, Test, passes
from aonn.problem.sampling.smoothness import is_smooth
from aonn.problem.sampling.solids import Solids
from aonn.problem.sampling.vacancy import Occupancy
from aonn.problem.statement.kinds import first_values
from aonn.problem.statement.statement import Statement, at_point
from aonn.problem.statement.symbols import Field, labels_of
from aonn.symbolic import jets
from aonn.symbolic.expressions import COORDINATES, Parameter
from aonn.symbolic.graph import Program, unsupported
from aonn.symbolic.spline import SplineValue


class Probe:
    """Checks over the domain and all parameters. What cannot be evaluated is reported elsewhere."""

    _POINTS = 1024  # At which the size of a length factor is taken.
    # What rounding may leave of a length factor on the boundary, relative to its largest value.
    _ROUNDING = 1e-9

    def __init__(self, problem: Statement) -> None:
        self.problem = problem
        self.known = problem.known_symbols()

    def computable(self, expressions: Sequence[sympy.Basic]) -> bool:
        return all(e.free_symbols <= self.known and not unsupported(e) for e in expressions)

    def require(
        self, expression: sympy.Expr, test: Test, fault: str, where: Sequence[Boolean] = ()
    ) -> Iterator[str]:
        if expression.is_Number and passes(np.array(float(expression)), test):
            return
        if sympy.false not in where and self.computable([expression, *where]):
            point = self._search.failure(expression, test, where)
            if point is not None:
                yield fault + at_point(self.problem, point)

    def faults(self) -> Iterator[str]:
        problem = self.problem
        if not self.computable(problem.domain.expressions()) or corners_hold_x(problem):
            return
        if not box_points(problem, self._POINTS)[problem.domain.dimension :].isfinite().all():
            return
        self._search = Search(problem, confined=False)
        if fault := next(self._domain(), None):
            yield fault
        else:
            self._search = Search(problem)
            yield from self._coverage()
        yield from self._data()

    def _domain(self) -> Iterator[str]:
        """Each check needs those before it to have passed."""
        problem, domain = self.problem, self.problem.domain
        if domain.timed:
            yield from self.require(
                duration(domain), "> 0", "the span's end is not after its start"
            )
        requirements = (
            requirement
            for k, member in enumerate(domain.space.shapes)
            for shape in (member.primitives if k else dict.fromkeys([*member.primitives, member]))
            for requirement in _shape_requirements(shape, "a hole" if k else "the domain", member)
        )
        for requirement in dict.fromkeys(requirements):
            yield from self.require(*requirement)
        mu = Occupancy(Search(problem)).vacancy() if domain.symbolic else _vacancy(problem)
        if mu is not None:
            yield "the domain is empty" + at_values(problem.parameters, mu)
        for shape in domain.space.primitives:
            if (stated := shape.stated_factor()) is not None:
                yield from self._length_factor(shape, stated)

    def _length_factor(self, shape: Shape, factor: sympy.Expr) -> Iterator[str]:
        problem = self.problem
        values = Program([factor])(named(problem, box_points(problem, self._POINTS)))
        largest = max(values[values.isfinite()].tolist(), default=0)
        # The box of an operand is not the domain's.
        sides = [] if problem.domain.symbolic else shape.sides()
        for x, *ends in shape.sides():
            across = [(other - a) * (b - other) > 0 for other, a, b in sides if other != x]
            for end in ends:
                margin = self._ROUNDING * largest - factor.subs(x, end)
                fault = "the length factor is positive on a face of its box; enlarge the box"
                yield from self.require(margin, ">= 0", fault, across)
        if problem.domain.symbolic and not is_smooth(problem, [factor]):
            yield (
                "the length factor has a kink or a jump inside the domain; multiply smooth "
                "factors instead of taking their minimum"
            )

    def _coverage(self) -> Iterator[str]:
        """Measurements in other units, or of another place, would be extrapolated silently."""
        problem = self.problem
        elsewhere = {term for _, term in problem.boundary_terms()}
        elsewhere |= {term for part, term in problem.placed_terms() if part.kind == LINE}
        inside = [own for own in problem.expressions() if own not in elsewhere]
        for requirement in coverage_requirements(inside, "the domain"):
            yield from self.require(*requirement)

    def _data(self) -> Iterator[str]:
        problem = self.problem
        start = {
            symbol: value
            for state in problem.states
            if state.boundary and not state.extended and sympy.nan not in state.boundary
            for symbol, value in zip(state.symbols, state.boundary, strict=False)
        }
        for value in start.values():
            fault = "boundary data is not finite inside the domain; wrap it in aonn.OnBoundary"
            fault = "initial data is not finite" if problem.domain.timed else fault
            yield from self.require(value, "finite", fault)
        start |= first_values(problem)
        rows = {f"equation {k}": row for k, row in enumerate(problem.equations, 1)}
        for what, row in {"the cost": problem.cost_on(REGION, START, END, AXIS), **rows}.items():
            yield from itertools.islice(self._finite(row, start, f"{what} is not finite"), 1)
        controls = (*problem.controls_on(boundary=False), *problem.schedules, *problem.scalars)
        for field in (*problem.states, *controls):
            fault = f"the guess for {field.name} is not finite"
            for value in field.guess or ():
                yield from self.require(value, "finite", fault, [problem.region_of(field)])
        for control in controls:
            kind, term = (AXIS, "aonn.on(span.time, {})") if control.uniform else (REGION, "{}")
            cost = problem.cost_on(kind, *(START, END) * control.constant)
            for requirement in price_requirements(problem, control, cost, term):
                yield from self.require(*requirement, [problem.region_of(control)])
        yield from self.require(problem.hints.weight, "> 0", "the hinted weight is not positive")
        for hint in (*problem.hints.features, problem.hints.scale):
            yield from self.require(hint, "finite", "a hinted feature or scale is not finite")

    def _finite(
        self, row: sympy.Expr, start: dict[sympy.Symbol, sympy.Expr], fault: str
    ) -> Iterator[str]:
        """The `row` where the solvers `start`, and the coefficients that vanish from it there."""
        labels = labels_of([*self.problem.states, *self.problem.controls])
        yield from self.require(jets.at_zero(row.xreplace(start), labels), "finite", fault)
        for coefficient, where in dict.fromkeys(coefficients_in(row, self.known)):
            if not (coefficient.is_Number and coefficient.is_finite):
                yield from self.require(coefficient, "finite", fault, where)


def coverage_requirements(
    expressions: Sequence[sympy.Expr], what: str
) -> Iterator[tuple[sympy.Expr, Test, str]]:
    """Those of the measured values in `expressions`, which must cover `what`."""
    stated = sympy.Tuple(*expressions)
    tested = {side for relation in stated.atoms(Relational) for side in relation.args}
    for data in sorted(stated.atoms(SplineValue), key=str):
        spline, *point = data.args
        if data in tested and spline.has_flat_border:
            continue  # The level of an Outline, which holds far from it too.
        for x, (low, high) in zip(point, spline.reach, strict=True):
            fault = (
                f"the measurements reach from about {low:.3g} to {high:.3g} in {x.evalf(3)}, which "
                f"does not cover {what}; check their unit, or add points"
            )
            yield (x - low) * (high - x), ">= 0", fault


def corners_hold_x(problem: Statement) -> bool:
    corners = (e for shape in problem.domain.primitives for e in shape.lower + shape.upper)
    return sympy.Tuple(*corners).has(*COORDINATES)


def _shape_requirements(
    shape: Shape, what: str, whole: Shape
) -> Iterator[tuple[sympy.Expr, Test, str]]:
    """Those of a `shape` that is `whole`, or is in it."""
    what = what if shape is whole else f"a shape of {what}"
    for _, low, high in shape.sides():
        yield high - low, "> 0", f"{what} is empty: {shape.why_empty}"
    values = [value for own in shape.definition().values() for value in own]
    # A long line of points has probed them all at once.
    for value in values if len(values) <= 2 * limits.SYMBOLIC_VERTICES else ():
        if not value.has(*shape.x):
            yield value, "finite", f"{what} is not finite"
    for margin, fault in shape.requirements():
        yield margin, "> 0", fault


def _vacancy(problem: Statement) -> np.ndarray | None:
    """A probed parameter at which a domain that is not symbolic has no surface."""
    if not problem.domain.space.members:
        return None
    solids = Solids(problem)
    for mu in {solids.shaping(mu): mu for mu in probed_parameters(problem)}.values():
        solid = solids.at(mu)
        spacings = (spacing_of(solid.widths, fine=fine) for fine in (False, True))
        if not (solid.widths.all() and any(solid.surface(own).faces.size for own in spacings)):
            return mu
    return None


def vanishing_diffusion(problem: Statement) -> Iterator[str]:
    """A state that takes a condition on the boundary needs diffusion at every parameter."""
    equations, known = problem.equations, problem.known_symbols()
    for label in labels_of([state for state in problem.states if state.takes_condition]):
        derivatives = jets.jets_in(sympy.Tuple(*equations), [label])
        second = [s for s in derivatives if jets.derivative_order(s) == 2]
        total = sympy.Add(*(magnitude(row.diff(s)) for row in equations for s in second))
        if not (total.has(Parameter) and total.free_symbols <= known):
            continue
        if (point := Search(problem).failure(total, "> 0")) is not None:
            fault = f"the diffusion of {label} vanishes{at_point(problem, point)}"
            yield f"{fault}; keep the parameters' ranges clear of that"


def price_requirements(
    problem: Statement, control: Field, cost: sympy.Expr, term: str
) -> Iterator[tuple[sympy.Expr, Test, str]]:
    """Those of a control's terms in the `cost`, which is written as `term`, and of its set."""
    for u in control.symbols if control.is_recovered else ():
        (alpha,), (beta,) = price_of(cost, [u])
        yield alpha, "> 0", f"the cost needs a term {term.format(f'alpha*{u}**2/2')} with alpha > 0"
        yield beta, ">= 0", f"the weight of abs({u}) is negative"
    for label in control.labels if control.smooth else ():
        slopes = (jets.jet_symbol(label, axis) for axis in jets.AXES[: problem.domain.dimension])
        price = jets.at_zero(
            sympy.Add(*(cost.diff(s, 2) for s in slopes)), labels_of(problem.fields)
        )
        yield price, "> 0", f"the price on the gradient of {label} must be positive on all its part"
    admissible = problem.set_of(control)
    for margin, strict, fault in admissible.requirements(control.components):
        yield margin, "> 0" if strict else ">= 0", fault
    for bound in admissible.expressions():
        yield bound, "not nan", f"a bound of {control.name} is not a number"

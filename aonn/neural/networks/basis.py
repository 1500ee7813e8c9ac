"""What the networks see and what their outputs multiply, read off the statement.

A field with Dirichlet data g is g + sum_k shape_k N_k(features). Every shape vanishes on the
boundary, and in time where the field is prescribed. The first is the length factor. The others
carry the singularities that a product with a smooth network cannot: those at the corners of a box,
and where the data jumps.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy
from torch import Tensor

from aonn.geometry.cylinder import duration, elapsed, remaining
from aonn.geometry.domains import Domain, Shape
from aonn.parametric.regimes import Regime
from aonn.problem.optimality.evolution import diffusivity
from aonn.problem.problem import Problem
from aonn.problem.sampling.points import box_points, named
from aonn.problem.sampling.smoothness import is_smooth
from aonn.problem.statement.interfaces import in_space, interfaces, kinks, ramp
from aonn.problem.statement.symbols import Field
from aonn.problem.stretch import axis_units
from aonn.symbolic.expressions import COORDINATES, Expressions
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import as_plane

_NEAR = 0.03  # To a change of regime, where a parameter's range is 2.
_THIN = 4  # An axis is long from this multiple of the shortest.
_LONG_SPAN = 4  # A span is long from this multiple of the time in which its slowest mode decays.


@dataclass(frozen=True)
class Basis:
    """A field's trend is a function of the parameters that multiplies its network.

    `spans` has the start and the stop of a field's own shapes. Any other field takes them all.
    The features, and so the fields, have kinks at the `regimes`.
    """

    features: Expressions
    shapes: Expressions
    trends: tuple[tuple[str, sympy.Expr], ...] = ()
    spans: tuple[tuple[str, tuple[int, int]], ...] = ()
    regimes: tuple[Regime, ...] = ()

    def kinked(self, problem: Problem, regimes: Sequence[Regime]) -> "Basis":
        """The same with these `regimes`. A hinted scale is taken to say where the fields vanish."""
        features, scale = list(self.features), sympy.S.One
        for axis, place, vanishes in regimes:
            gap = problem.parameters[axis].normalised() + 1 - 2 * place
            if vanishes and problem.hints.scale == 1:
                # Bounds on the control make the fields over the gap vary like its logarithm.
                features += [sympy.sign(gap), (1 + sympy.log(_NEAR + abs(gap))) / 2]
                scale *= gap
            else:
                features.append(abs(gap))
        shapes = tuple(scale * shape for shape in self.shapes)
        return replace(self, features=tuple(features), shapes=shapes, regimes=tuple(regimes))

    @cached_property
    def program(self) -> Program:
        """The features, then the shapes."""
        return Program([*self.features, *self.shapes])

    @cached_property
    def _trends(self) -> Program:
        return Program([trend for _, trend in self.trends])

    def seen_by(self, field: Field, space: int) -> tuple[int, ...] | None:
        """The features of a field of time alone, for so many axes in `space`. Others see all."""
        timeless = (k for k, f in enumerate(self.features) if not f.has(*COORDINATES[:space]))
        return tuple(timeless) if field.uniform else None

    def trend_values(self, values: Mapping[str, Tensor]) -> dict[str, Tensor]:
        table = self._trends(values)  # torch.export cannot store a loop over no rows.
        return {name: table[k] for k, (name, _) in enumerate(self.trends)}


def _basis(
    problem: Problem,
    features: Sequence[sympy.Expr],
    shapes_of: Callable[[Field], list[sympy.Expr]],
    decay: sympy.Expr | None = None,
) -> Basis:
    """A state and its adjoint have the same shapes in space. Fields with equal ones share them."""
    own: dict[Field, Expressions] = {}
    for state in (state for state in problem.states if state.boundary is not None):
        in_space = shapes_of(state)
        own |= {f: _started(in_space, f.onsets[0], decay) for f in (state, state.adjoint())}
    starts: dict[Expressions, int] = {}
    for shapes in own.values():
        starts.setdefault(shapes, sum(map(len, starts)))
    spans = [(f.name, (starts[shapes], starts[shapes] + len(shapes))) for f, shapes in own.items()]
    shapes = sum(starts, ()) or (sympy.S.One,)
    return Basis(tuple(features), shapes, (), tuple(spans) if len(starts) > 1 else ())


def _started(shapes: list[sympy.Expr], onset: sympy.Expr, decay: sympy.Expr | None) -> Expressions:
    """In a long span a field leaves its prescribed values quickly, and may go on slowly."""
    if onset == 1 or decay is None:
        return tuple(onset * shape for shape in shapes)
    return *((1 - sympy.exp(-decay * onset)) * shape for shape in shapes), onset * shapes[0]


def _decay(problem: Problem) -> sympy.Expr | None:
    """The span's length over the time in which the slowest mode decays, if the span is long."""
    domain = problem.domain
    state = next((s for s in problem.states if s.initial and s.takes_condition), None)
    if state is None:
        return None
    decay = diffusivity(problem, state) * domain.eigenvalue_bound() * duration(domain)
    largest = Program([decay])(named(problem, box_points(problem, 16))).max()
    return decay if largest >= _LONG_SPAN else None


def _ramps(problem: Problem) -> list[sympy.Expr]:
    return [ramp(problem, k) for k in kinks(problem) if k in problem.system.interface_levels]


def plain_basis(problem: Problem) -> Basis:
    """The paper's: raw coordinates and parameters, and a polynomial length factor."""

    def shapes_of(state: Field) -> list[sympy.Expr]:
        factor = problem.domain.plain_length_factor() if state.factor is None else state.factor
        return [factor * shape for shape in (1, *_ramps(problem))]

    return _basis(problem, (*problem.domain.x, *problem.parameters), shapes_of)


def tuned_basis(problem: Problem, *, by_axis: bool = True) -> Basis:
    """Unless `by_axis`, all axes share one unit of length. Hints with a kink are left out."""
    domain, decay = problem.domain.space, _decay(problem)
    frame = _Frame.of(problem, by_axis)
    features = [(2 * x - a - b) / (b - a) for x, a, b in problem.domain.outer.sides()]
    if decay is not None:
        gaps = elapsed(problem.domain), remaining(problem.domain)
        features += [2 * sympy.exp(-decay * gap / duration(problem.domain)) for gap in gaps]
    features += [p.normalised() for p in problem.parameters]
    features += [feature for hole in domain.holes for feature in hole.features(domain.outer.size)]
    whole = domain.length_factor()
    if frame and any(frame.long):
        features += frame.end_layers()
        whole = sympy.Mul(*frame.distances(), _holes_factor(domain))
    features += [f if is_smooth(problem, [f]) else sympy.S.Zero for f in problem.hints.features]
    scale = problem.hints.scale if is_smooth(problem, [problem.hints.scale]) else sympy.S.One
    # A level with a kink of its own would put that into the fields.
    spatial = [level for level in interfaces(problem) if in_space(problem, level)]
    levels = [f if is_smooth(problem, [f]) else sympy.S.Zero for f in spatial]
    # Where data jumps in time, fields have a kink.
    times = (as_plane(level) for level in interfaces(problem) if level not in spatial)
    switches = [abs(problem.domain.x[-1] - at[1]) / duration(problem.domain) for at in times if at]

    def shapes_of(state: Field) -> list[sympy.Expr]:
        if state.factor is None:
            jumps = [_jump_shape(domain, level, frame) for level in levels]
            shapes = [whole, *_corner_shapes(domain, frame), *jumps]
        else:
            bends = [sympy.sign(f) * ramp(problem, f) ** 2 for f in levels if f != 0]
            shapes = [state.factor * shape for shape in (1, *bends)]
        singular = [s.shapes[state.name] for s in problem.singularities if state.name in s.shapes]
        shapes += [shapes[0] * shape for shape in (*singular, *_ramps(problem), *switches)]
        return [scale * shape for shape in shapes]

    return _basis(problem, features, shapes_of, decay)


@dataclass(frozen=True)
class _Frame:
    """A box, the `units` of its axes, and which of them are `long`."""

    box: Shape
    units: list[sympy.Expr]
    long: list[bool]

    @classmethod
    def of(cls, problem: Problem, by_axis: bool) -> "_Frame | None":
        box, d = problem.domain.space.outer, problem.domain.space.dimension
        if not box.is_box:
            return None
        if not by_axis:
            return cls(box, [sympy.S.One] * d, [False] * d)
        units = axis_units(problem)
        sides = Program([b - a for _, a, b in box.sides()])(named(problem, box_points(problem, 16)))
        lengths = sides.mean(1).numpy() / units
        exact = [sympy.S.One if unit == 1 else sympy.Float(unit) for unit in units]
        return cls(box, exact, (lengths >= _THIN * lengths.min()).tolist())

    def shortest(self, axis: int) -> sympy.Expr:
        """The shortest side, in the unit of one axis."""
        pairs = zip(self.box.sides(), self.units, strict=True)
        return sympy.Min(*((b - a) / unit for (_, a, b), unit in pairs)) * self.units[axis]

    def distances(self) -> list[sympy.Expr]:
        """Per axis, a smooth function that is the distance to the nearer face close to it.

        The unit of length is the shortest side over pi. Along a long axis it levels off at 1.
        """
        result = []
        for axis, (x, a, b) in enumerate(self.box.sides()):
            shortest = self.shortest(axis)
            if self.long[axis]:
                ends = (sympy.tanh(sympy.pi * gap / shortest) for gap in (x - a, b - x))
                result.append(sympy.Mul(*ends))
            else:
                result.append(sympy.sin(sympy.pi * (x - a) / (b - a)) * (b - a) / shortest)
        return result

    def end_layers(self) -> list[sympy.Expr]:
        """Features that vary only near one end of a long axis."""
        return [
            2 * sympy.exp(-2 * gap / self.shortest(axis))
            for axis, (x, a, b) in enumerate(self.box.sides())
            for gap in (x - a, b - x)
            if self.long[axis]
        ]


def _wedge(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    """The solution of -Laplace(w) = 1 in the quadrant a, b > 0 that is zero on its sides.

    It is -b^2 / 2 - Im(z^2 log z) / pi with z = a + ib. The tiny term defines the corner itself.
    """
    logarithm = a * b * sympy.log(a**2 + b**2 + 1e-300)
    return -(b**2) / 2 - (logarithm + (a**2 - b**2) * sympy.atan2(b, a)) / sympy.pi


def _holes_factor(domain: Domain) -> sympy.Expr:
    return sympy.Mul(*(hole.exterior_factor() for hole in domain.holes))


def _corner_shapes(domain: Domain, frame: _Frame | None) -> list[sympy.Expr]:
    """One shape for the corners of a rectangle, and one for each direction of a cuboid's edges."""
    if frame is None:
        return []
    distance = frame.distances()
    shapes = []
    for pair in itertools.combinations(range(domain.dimension), 2):
        others = [d for k, d in enumerate(distance) if k not in pair]
        wedge = _wedge(*(distance[k] for k in pair))
        shapes.append(sympy.Mul(wedge, *others, _holes_factor(domain)))
    return shapes


def _jump_shape(domain: Domain, level: sympy.Expr, frame: _Frame | None) -> sympy.Expr:
    """A shape whose Laplacian jumps where `level` vanishes.

    Across a rectangle it is two wedges of opposite sign, so the jump reaches the boundary.
    """
    plane = as_plane(level)
    if plane is None or domain.dimension != 2 or frame is None:
        return level * sympy.Abs(level) * domain.length_factor()
    axis, position = plane
    distance = frame.distances()
    x, a, b = frame.box.sides()[axis]
    offset = sympy.pi * (x - position) / frame.shortest(axis)
    wedges = sympy.sign(offset) * _wedge(sympy.Abs(offset), distance[1 - axis])
    return 1.2 * wedges * (x - a) * (b - x) / (b - a) ** 2 * _holes_factor(domain)

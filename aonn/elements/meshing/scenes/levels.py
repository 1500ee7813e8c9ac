"""The bodies in which conditions on the coordinates hold."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import sympy
from scipy.optimize import elementwise
from scipy.spatial import KDTree
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from aonn.elements.meshing.library import Unfollowed
from aonn.elements.meshing.scenes import bodies
from aonn.elements.meshing.scenes.bodies import EVERYTHING, NOTHING, REACH, TOUCHING, Body
from aonn.elements.meshing.scenes.contours import traced
from aonn.elements.meshing.scenes.prisms import Prism
from aonn.elements.meshing.scenes.setting import Formulas, Setting, other_axes
from aonn.elements.meshing.scenes.surfaces import Plane, Quadric
from aonn.errors import brief
from aonn.geometry.distance import ACCURACY
from aonn.symbolic.expressions import COORDINATES
from aonn.symbolic.inequalities import as_condition, branches, level_of
from aonn.symbolic.spline import SplineValue

_NEGLIGIBLE = 1e-11  # A coefficient of a quadratic, against the largest.
_INTERVALS = 2048  # In each of which one root along an axis is found.
_MOST_ROOTS = 128
_MOST_FACTORS = 6  # Of a product whose signs are told apart. Each doubles the cases.


class Recipe:
    """Makes a body for each setting. It depends on the symbols of these `names`.

    Where nothing that matters has changed, it gives the same body again.
    """

    def __init__(self, make: Callable[[Setting], Body], names: set[str]) -> None:
        self._make, self.names = make, names
        self._needs_box = any(x.name in names for x in COORDINATES)
        self._last: tuple[list[float], Body] | None = None

    def __call__(self, setting: Setting) -> Body:
        key = [value.item() for name, value in setting.values.items() if name in self.names]
        key += [*setting.lower, *setting.upper] if self._needs_box else []
        if self._last is None or self._last[0] != key:
            self._last = key, self._make(setting)
        return self._last[1]


def _names(recipes: Sequence[Recipe]) -> set[str]:
    return set().union(*(recipe.names for recipe in recipes))


def union(members: Sequence[Recipe]) -> Recipe:
    return Recipe(lambda at: bodies.Union([own(at) for own in members]), _names(members))


def intersection(members: Sequence[Recipe], holes: Sequence[Recipe] = ()) -> Recipe:
    def make(at: Setting) -> Body:
        return bodies.Intersection([own(at) for own in members], [own(at) for own in holes])

    return Recipe(make, _names([*members, *holes]))


def where(condition: Boolean) -> Recipe:
    plain = as_condition(condition)
    if isinstance(plain, Relational):
        return positive(level_of(plain))
    members = [where(own) for own in plain.args]
    return union(members) if plain.func in (sympy.Or, type(sympy.false)) else intersection(members)


def is_simple(level: sympy.Expr) -> bool:
    """Whether its zeros are planes or quadrics, which need not be traced."""
    return all(_degree(own) <= 2 or len(_axes(own)) == 1 for own in branches(level))


def positive(level: sympy.Expr) -> Recipe:
    """The body in which a `level` is positive."""
    if (cases := _in_cases(level)) is not None:
        return where(cases)
    smooth = level if level.has(sympy.Abs) else next(branches(level))
    formulas, axes, degree = Formulas([smooth]), _axes(smooth), _degree(smooth)
    edges = _edges_in(smooth)
    blur = ACCURACY if smooth.has(SplineValue) else 0.0

    @functools.cache
    def section(along: int) -> Recipe:
        renamed = {COORDINATES[k]: x for k, x in zip(other_axes(along), COORDINATES, strict=False)}
        return positive(smooth.xreplace(renamed))

    def make(setting: Setting) -> Body:
        if degree <= 2 and (body := _quadratic(*_coefficients(formulas, setting)[0], setting)):
            return body
        if len(axes) == 1:
            return _between_roots(formulas, axes[0], setting)
        if setting.dimension == 2:
            polygon = edges and _polygon(edges, formulas, setting)
            return polygon or traced(formulas, setting, blur)
        if len(axes) == 3:
            raise Unfollowed(f"the zeros of {brief(level)} are no plane, cylinder or ellipsoid")
        along = 3 - sum(axes)
        low, high = setting.middle[along] + REACH * setting.size * np.array([-1, 1])
        return Prism(section(along)(setting.section(along)), low, high, along)

    return Recipe(make, formulas.names)


def _in_cases(level: sympy.Expr) -> Boolean | None:
    """`level` > 0 by simpler levels, if it is a product or has a kink."""
    kinks = level.atoms(sympy.Abs, sympy.Max, sympy.Min, sympy.Piecewise)
    for kink in sorted(filter(_axes, kinks), key=sympy.default_sort_key):
        cases = (holds & (level.xreplace({kink: value}) > 0) for value, holds in _branches(kink))
        return sympy.Or(*cases)
    factors = [factor for factor in sympy.Mul.make_args(level) if _axes(factor)]
    if not 2 <= len(factors) <= _MOST_FACTORS:
        return None
    first, rest = factors[0], level / factors[0]
    return (first > 0) & (rest > 0) | (first < 0) & (rest < 0)


def _branches(kink: sympy.Expr) -> Iterator[tuple[sympy.Expr, Boolean]]:
    """Each formula that it follows, and where it does."""
    if isinstance(kink, sympy.Piecewise):
        earlier = sympy.false
        for value, holds in kink.args:
            yield value, holds & ~earlier
            earlier |= holds
        return
    options = (kink.args[0], -kink.args[0]) if isinstance(kink, sympy.Abs) else kink.args
    wins = sympy.Lt if isinstance(kink, sympy.Min) else sympy.Gt
    for option in options:
        yield option, sympy.And(*(wins(option, other) for other in options if other != option))


def _edges_in(level: sympy.Expr) -> Formulas | None:
    """If it sums the angles under which edges ab appear, each (a - x) x (b - x) and its dot."""
    angles = sorted(filter(_axes, level.atoms(sympy.atan2)), key=sympy.default_sort_key)
    if len(angles) < 3 or any(_degree(own) > 2 for angle in angles for own in angle.args):
        return None
    return Formulas(own for angle in angles for own in angle.args)


def _polygon(edges: Formulas, level: Formulas, setting: Setting) -> Body | None:
    """The inside or the outside of the polygon, if the `edges` close up into one."""
    _, slopes, matrices = map(np.array, zip(*_coefficients(edges, setting), strict=True))
    # The cross product is linear, and normal to the edge. The dot is least at the edge's middle.
    scales = matrices[1::2, 0, :1]
    if not scales.all():
        return None
    halves, middles = slopes[::2, ::-1] * (1, -1) / (2 * scales), -slopes[1::2] / (2 * scales)
    gaps, following = KDTree(middles - halves).query(middles + halves)
    order = [0]
    while len(order) < len(following):
        order.append(following[order[-1]])
    if gaps.max() > TOUCHING or len(set(order)) < len(order):
        return None
    inside = bodies.Polygon(setting.unscaled((middles - halves)[order]))
    beyond = inside.vertices.max(0, keepdims=True) + setting.size
    return bodies.complement(inside) if level.at(setting.values, beyond).item() > 0 else inside


def _axes(level: sympy.Expr) -> list[int]:
    return [axis for axis, x in enumerate(COORDINATES) if level.has(x)]


def _degree(level: sympy.Expr) -> float:
    """In the coordinates, and infinite unless it is a polynomial. Nothing is expanded."""
    if not level.has(*COORDINATES):
        return 0
    if level.is_Add or level.is_Mul:
        return (max if level.is_Add else sum)(map(_degree, level.args))
    if level.is_Pow and level.exp.is_Number and level.exp > 0 and float(level.exp).is_integer():
        return _degree(level.base) * float(level.exp)
    return 1 if level.is_Symbol else np.inf


def _coefficients(levels: Formulas, setting: Setting) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """c, b and A of each level c + b.z + z.Az, in the scaled coordinates z.

    They come from its values, as the expanded level would lose its digits far from the origin.
    """
    steps = np.eye(setting.dimension)
    pairs = (steps[:, None] + steps).reshape(-1, len(steps))
    stencil = np.vstack([0 * steps[0], steps, -steps, pairs])
    found = []
    for values in levels.at(setting.values, setting.unscaled(stencil)):
        (constant,), ahead, behind, mixed = np.split(values, 1 + len(steps) * np.arange(3))
        matrix = (mixed.reshape(steps.shape) - ahead - ahead[:, None] + constant) / 2
        noise = max(_NEGLIGIBLE, setting.rounding / setting.size) * np.abs(values).max()
        slope, matrix = (np.where(np.abs(a) > noise, a, 0) for a in ((ahead - behind) / 2, matrix))
        found.append((constant, slope, matrix))
    return found


def _half_space(point: np.ndarray, normal: np.ndarray) -> Body:
    return bodies.HalfSpace(Plane(point, normal))


def _quadratic(
    constant: float, slope: np.ndarray, matrix: np.ndarray, setting: Setting
) -> Body | None:
    """None if it bounds no half-space, slab, ellipsoid or cylinder."""
    if not matrix.any():
        if not (steepness := np.linalg.norm(slope)):
            return EVERYTHING if constant > 0 else NOTHING
        return _half_space(setting.unscaled(-constant * slope / steepness**2), slope / steepness)
    curvatures, axes = np.linalg.eigh(matrix)
    curved = np.abs(curvatures) > _NEGLIGIBLE * np.abs(curvatures).max()
    curvatures, axes = curvatures[curved], axes.T[curved]
    drift = np.linalg.norm(slope - slope @ axes.T @ axes)
    if curvatures[0] * curvatures[-1] < 0 or drift > _NEGLIGIBLE * np.abs(matrix).max():
        return None
    centre = -(axes @ slope / curvatures / 2) @ axes
    squares = -(constant + slope @ centre / 2) / curvatures
    centre, radii = setting.unscaled(centre), setting.size * np.sqrt(squares.clip(0))
    if not radii.all():
        inside: Body = NOTHING
    elif len(radii) == 1:
        normal = axes[0] * np.sign(axes[0, np.abs(axes[0]).argmax()])
        inside = bodies.Intersection(
            [_half_space(centre - radii * n, n) for n in (normal, -normal)]
        )
    else:
        inside = bodies.Ellipsoid(Quadric(centre, axes, radii))
    return inside if curvatures[0] < 0 else bodies.complement(inside)


def _between_roots(level: Formulas, axis: int, setting: Setting) -> Body:
    """For a level in one coordinate."""
    normal = np.eye(setting.dimension)[axis]

    def values(positions: np.ndarray) -> np.ndarray:
        return level.at(setting.values, np.outer(positions, normal))[0].reshape(positions.shape)

    margin = TOUCHING * setting.sides[axis]
    line = np.linspace(setting.lower[axis] + margin, setting.upper[axis] - margin, _INTERVALS + 1)
    inside = values(line) > 0
    (changes,) = np.nonzero(inside[1:] != inside[:-1])
    if len(changes) > _MOST_ROOTS:
        raise Unfollowed(f"a level has more than {_MOST_ROOTS} zeros along an axis")
    roots = elementwise.find_root(values, (line[changes], line[changes + 1])).x
    signs = np.where(inside[changes], -1, 1)
    sides = [_half_space(r * normal, s * normal) for r, s in zip(roots, signs, strict=True)]
    stretches = itertools.pairwise([EVERYTHING, *sides, EVERYTHING])
    kept = itertools.islice(stretches, int(not inside[0]), None, 2)
    return bodies.Union([bodies.Intersection(ends) for ends in kept])

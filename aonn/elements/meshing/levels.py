"""The bodies in which conditions on the coordinates hold."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import sympy
from scipy.optimize import elementwise
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from aonn.elements.meshing import bodies
from aonn.elements.meshing.bodies import EVERYTHING, NOTHING, Body
from aonn.elements.meshing.library import MeshingError
from aonn.elements.meshing.setting import Formulas, Setting
from aonn.elements.meshing.surfaces import Plane, Quadric
from aonn.symbolic.expressions import COORDINATES
from aonn.symbolic.inequalities import as_condition, branches, level_of

_NEGLIGIBLE = 1e-11  # A coefficient of a quadratic, against the largest.
_INTERVALS = 2048  # In each of which one root along an axis is found.
_MOST_ROOTS = 128


class Unfollowed(MeshingError):
    """No mesh can be made to follow the zeros of a level."""


class Recipe:
    """Makes a body for each setting. It depends on the symbols of these `names`."""

    def __init__(self, make: Callable[[Setting], Body], names: set[str]) -> None:
        self._make, self.names = make, names

    def __call__(self, setting: Setting) -> Body:
        return self._make(setting)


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
    for kink in sorted(level.atoms(sympy.Abs), key=str):
        if _axes(inner := kink.args[0]):
            sides = (sympy.And(own > 0, level.xreplace({kink: own}) > 0) for own in (inner, -inner))
            return where(sympy.Or(*sides))
    smooth = level if level.has(sympy.Abs) else next(branches(level))
    formulas, axes, degree = Formulas([smooth]), _axes(smooth), _degree(smooth)

    def make(setting: Setting) -> Body:
        if degree <= 2:
            return _quadratic(*_coefficients(formulas, setting), setting)
        if len(axes) == 1:
            return _between_roots(formulas, axes[0], setting)
        raise Unfollowed

    return Recipe(make, formulas.names)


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


def _coefficients(level: Formulas, setting: Setting) -> tuple[float, np.ndarray, np.ndarray]:
    """c, b and A of a level c + b.z + z.Az, in the scaled coordinates z.

    They come from its values, as the expanded level would lose its digits far from the origin.
    """
    steps = np.eye(setting.dimension)
    pairs = (steps[:, None] + steps).reshape(-1, len(steps))
    stencil = np.vstack([0 * steps[0], steps, -steps, pairs])
    values = level.at(setting.values, setting.unscaled(stencil))[0]
    (constant,), ahead, behind, mixed = np.split(values, 1 + len(steps) * np.arange(3))
    matrix = (mixed.reshape(steps.shape) - ahead - ahead[:, None] + constant) / 2
    noise = max(_NEGLIGIBLE, setting.rounding / setting.size) * np.abs(values).max()
    slope, matrix = (np.where(np.abs(a) > noise, a, 0) for a in ((ahead - behind) / 2, matrix))
    return constant, slope, matrix


def _half_space(point: np.ndarray, normal: np.ndarray) -> Body:
    return bodies.HalfSpace(Plane(point, normal))


def _quadratic(constant: float, slope: np.ndarray, matrix: np.ndarray, setting: Setting) -> Body:
    if not matrix.any():
        if not (steepness := np.linalg.norm(slope)):
            return EVERYTHING if constant > 0 else NOTHING
        return _half_space(setting.unscaled(-constant * slope / steepness**2), slope / steepness)
    curvatures, axes = np.linalg.eigh(matrix)
    curved = np.abs(curvatures) > _NEGLIGIBLE * np.abs(curvatures).max()
    curvatures, axes = curvatures[curved], axes.T[curved]
    drift = np.linalg.norm(slope - slope @ axes.T @ axes)
    if curvatures[0] * curvatures[-1] < 0 or drift > _NEGLIGIBLE * np.abs(matrix).max():
        raise Unfollowed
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

    margin = bodies.TOUCHING * setting.sides[axis]
    line = np.linspace(setting.lower[axis] + margin, setting.upper[axis] - margin, _INTERVALS + 1)
    inside = values(line) > 0
    (changes,) = np.nonzero(inside[1:] != inside[:-1])
    if len(changes) > _MOST_ROOTS:
        raise Unfollowed
    roots = elementwise.find_root(values, (line[changes], line[changes + 1])).x
    signs = np.where(inside[changes], -1, 1)
    sides = [_half_space(r * normal, s * normal) for r, s in zip(roots, signs, strict=True)]
    stretches = itertools.pairwise([EVERYTHING, *sides, EVERYTHING])
    kept = itertools.islice(stretches, int(not inside[0]), None, 2)
    return bodies.Union([bodies.Intersection(ends) for ends in kept])

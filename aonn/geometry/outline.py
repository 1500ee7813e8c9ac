"""The inside of a smooth closed curve through given points."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy
from scipy.interpolate import CubicSpline
from sympy.logic.boolalg import Boolean

from aonn.errors import StatementError
from aonn.geometry.combinations import Operand
from aonn.geometry.distance import level_inside
from aonn.geometry.domains import Shape
from aonn.geometry.faces import Face, plain_face
from aonn.geometry.loops import FEW_PROBES, TOUCHING, as_points, enclosed, first_contact, turning
from aonn.geometry.probes import Values, extreme, probe
from aonn.geometry.solids.base import Solid
from aonn.symbolic.expressions import Expressions, Scalars
from aonn.symbolic.spline import SplineValue

# The line that stands for the curve has about so many edges, and between two points at least so
# many. On a circle it is then within 3e-7 of the radius.
_EDGES, _LEAST_EDGES = 4096, 4
_SAFETY = 1.25  # On how far a moving curve was seen to reach beyond its points.


def closed_curve(points: np.ndarray) -> CubicSpline:
    """The periodic cubic spline through points (n, 2), whose parameter is the length of chords."""
    closed = np.vstack([points, points[:1]])
    chords = np.linalg.norm(np.diff(closed, axis=0), axis=1)
    return CubicSpline(np.append(0, chords.cumsum()), closed, bc_type="periodic")


def _stations(curve: CubicSpline) -> np.ndarray:
    """The curve's parameter at the vertices of a fine line along it."""
    chords = np.diff(curve.x)
    counts = np.maximum(np.ceil(_EDGES * chords / curve.x[-1]), _LEAST_EDGES).astype(int)
    return np.append(0, np.repeat(chords / counts, counts).cumsum()[:-1])


class Outline(Shape, Operand):
    """The inside of a smooth closed curve. It serves as a domain, a hole or a region.

    The curve is the periodic cubic spline through the points, by the length of their chords. It is
    one face.

    Args:
        points: Three or more, in either order round it, and each once. Their coordinates are
            numbers or expressions in the parameters.

    Raises:
        StatementError: if a point is not two real scalars, or the curve meets itself at some
            parameter.
    """

    kind = "outline"
    symbolic = False

    def __init__(self, points: Sequence[Scalars] | np.ndarray) -> None:
        self.points = as_points(points, "an Outline", "point", "points")
        self._probes = probe(self.definition()["points"], "the points of an Outline", FEW_PROBES)
        samples = self._probes.values.reshape(-1, len(self.points), 2)
        self._check_points(samples)
        curves = list(map(closed_curve, samples))
        lines = [curve(_stations(curve)) for curve in curves]
        self._check_simple(lines)
        self.lower, self.upper = (self._corner(samples, curves, sign) for sign in (-1, 1))

    def _check_points(self, samples: np.ndarray) -> None:
        refuse = self._probes.refuse
        refuse(~np.isfinite(samples).all((1, 2)), "a point of the outline is not finite")
        chords = np.linalg.norm(np.roll(samples, -1, 1) - samples, axis=2)
        short = chords <= TOUCHING * np.ptp(samples, axis=1).max(1, keepdims=True)
        k = int(short.any(0).argmax())
        pair = f"points {k} and {(k + 1) % len(self.points)}"
        refuse(short[:, k], f"{pair} of the outline coincide; give each once")
        spreads = np.linalg.svd(samples - samples.mean(1, keepdims=True), compute_uv=False)
        refuse(spreads[:, 1] <= TOUCHING * spreads[:, 0], "the points of the outline lie on a line")

    def _check_simple(self, lines: list[np.ndarray]) -> None:
        for k, line in enumerate(lines):
            if contact := first_contact(line):
                x1, x2 = line[contact.other]
                fault = f"the outline crosses itself near ({x1:.4g}, {x2:.4g})"
                remedy = "give the points in their order round it, and more where it bends sharply"
                self._probes.refuse(np.arange(len(lines)) == k, f"{fault}; {remedy}")
        senses = np.array(list(map(turning, lines)))
        fault = "the outline turns inside out as its parameters change"
        self._probes.refuse(senses != senses[0], fault)

    def _corner(self, samples: np.ndarray, curves: list[CubicSpline], sign: int) -> Expressions:
        """Of a box that holds the curve, which reaches beyond its points."""
        corner = []
        for axis, own in enumerate(np.moveaxis(sign * samples, 2, 0)):
            reach = np.array([_reach(curve, axis, sign) for curve in curves])
            if not self._probes.at:
                corner.append(sympy.Float(sign * reach[0]))
                continue
            front, back = (
                extreme(
                    (self.points[k][axis] for k in np.unique((way * own).argmax(1))), way * sign
                )
                for way in (1, -1)
            )
            beyond = ((reach - own.max(1)) / np.ptp(own, axis=1)).max()
            corner.append(front + _SAFETY * float(beyond) * (front - back))
        return tuple(corner)

    def definition(self) -> dict[str, Expressions]:
        return {"points": tuple(value for point in self.points for value in point)}

    def curve(self, values: Values) -> CubicSpline:
        """The curve at these parameters. It passes point k at `x[k]`, and closes at `x[-1]`."""
        return closed_curve(self.numbers(values)["points"].reshape(-1, 2))

    def own_faces(self) -> list[Face]:
        return [plain_face((self.key, 0), "the outline")]

    def new_solid(self, values: Values) -> Solid:
        curve = self.curve(values)
        stations = _stations(curve)
        line, middles = (
            curve(stations),
            curve((stations + np.append(stations[1:], curve.x[-1])) / 2),
        )
        sag = np.linalg.norm(middles - (line + np.roll(line, -1, 0)) / 2, axis=1).max()
        return enclosed(line, np.zeros(len(line), int), self.face_keys, float(sag))

    def region(self) -> Boolean:
        return self._level > 0

    @cached_property
    def _level(self) -> sympy.Expr:
        remedy = "use an aonn.Polygon, or inequalities in domain.where(...)"
        if self.parameters:
            raise StatementError([f"an Outline that moves cannot be a region; {remedy}"])
        curve = self.curve({})
        spline = level_inside(curve(_stations(curve)))
        if spline is None:
            raise StatementError([f"this Outline bends too sharply to be a region; {remedy}"])
        return SplineValue(spline, *self.x)


def _reach(curve: CubicSpline, axis: int, sign: int) -> float:
    """The largest value of `sign` times a coordinate."""
    slope = curve.derivative()
    turns = slope.construct_fast(slope.c[..., axis].copy(), slope.x).roots(extrapolate=False)
    return float((sign * curve(np.append(curve.x, turns[np.isfinite(turns)]))[:, axis]).max())

"""Shapes that are made of others, as gmsh builds them and as distances.

A solid is stated as one of the plain `shapes`, or by one of these keys:

    through        the points of a periodic cubic spline, whose parameter is the length of chords
    extrusion      a plane solid, drawn out between the two "heights"
    union          a list of solids; likewise "intersection", and "difference" from the first

A face is stated as a sphere, by its two "ends", by "through", as the "wall" over a plane face
between two "heights", or as the "cap" of a plane solid at one "height".
"""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from reference_solvers.meshes.shapes import Entities, Polygon, in_space, nearest_on, shape_from

Stated = Mapping[str, Any]

# A curve is given to gmsh in two pieces, since a closed one would be taken as uniform.
PIECES = 2
# Edges between two points of a curve, and in all at least, of the line by which it is recognised.
EDGES_A_CHORD, FEWEST_EDGES = 8, 4096


def build(occ: Any, solid: Stated, unit: float) -> Entities:
    """Add it to gmsh's geometry, with its lengths in this `unit`."""
    if "through" in solid:
        return [(2, _inside_curve(occ, np.divide(solid["through"], unit)))]
    if "extrusion" in solid:
        base, (low, high) = build(occ, solid["extrusion"], unit), solid["heights"]
        occ.translate(base, 0, 0, low / unit)
        return [entity for entity in occ.extrude(base, 0, 0, (high - low) / unit) if entity[0] == 3]
    if kind := next((k for k in ("union", "intersection", "difference") if k in solid), None):
        first, *others = (build(occ, member, unit) for member in solid[kind])
        return _combined(occ, kind, first, others)
    shape = shape_from(solid).in_unit(unit)
    return [(shape.dimension, shape.add_to(occ))]


def _combined(occ: Any, kind: str, first: Entities, others: list[Entities]) -> Entities:
    """Any of them may be empty."""
    if kind == "intersection":
        return functools.reduce(lambda a, b: a and b and occ.intersect(a, b)[0], others, first)
    rest = [entity for other in others for entity in other]
    if kind == "union":
        first, rest = [*first, *rest][:1], [*first, *rest][1:]
    operation = occ.fuse if kind == "union" else occ.cut
    return operation(first, rest)[0] if first and rest else first


def _closed_curve(points: np.ndarray) -> CubicSpline:
    closed = np.vstack([points, points[:1]])
    chords = np.linalg.norm(np.diff(closed, axis=0), axis=1)
    return CubicSpline(np.append(0, np.cumsum(chords)), closed, bc_type="periodic")


def _inside_curve(occ: Any, points: np.ndarray) -> int:
    curve, edges = _closed_curve(points), []
    joints = np.linspace(0, len(points), PIECES + 1).astype(int)
    ends = [occ.addPoint(*in_space(points[k])) for k in joints[:-1]]
    for k, (first, last) in enumerate(itertools.pairwise(joints)):
        knots = curve.x[first : last + 1]
        # With the curve's own slopes at its ends, the interpolant is that piece of the curve.
        slopes = [(1, curve(knots[0], 1))], [(1, curve(knots[-1], 1))]
        poles = make_interp_spline(knots, curve(knots), bc_type=slopes).c
        inner = [occ.addPoint(*in_space(pole)) for pole in poles[1:-1]]
        repeats = [4, *[1] * (len(knots) - 2), 4]
        tags = [ends[k], *inner, ends[(k + 1) % PIECES]]
        edges.append(occ.addBSpline(tags, -1, 3, [1.0] * len(tags), knots.tolist(), repeats))
        occ.remove([(0, tag) for tag in inner])
    return occ.addPlaneSurface([occ.addCurveLoop(edges)])


def depth(solid: Stated, x: np.ndarray) -> np.ndarray:
    """Positive at the points x (n, 2) that are inside a plane solid, and about their distance."""
    if "through" in solid:
        curve = _closed_curve(np.array(solid["through"]))
        count = max(EDGES_A_CHORD * len(curve.x), FEWEST_EDGES)
        stations = np.interp(np.arange(count), np.linspace(0, count, len(curve.x)), curve.x)
        return Polygon(curve(stations)).depth(x)
    if "union" in solid:
        return np.max([depth(member, x) for member in solid["union"]], axis=0)
    if "intersection" in solid:
        return np.min([depth(member, x) for member in solid["intersection"]], axis=0)
    if "difference" in solid:
        first, *holes = (depth(member, x) for member in solid["difference"])
        return np.min([first, *(-hole for hole in holes)], axis=0)
    return shape_from(solid).depth(x)


def distance(face: Stated, x: np.ndarray) -> np.ndarray:
    """Of the points x (n, d) from a face."""
    if "through" in face:
        return np.abs(depth(face, x))
    if "wall" in face:
        beyond = x[:, 2] - x[:, 2].clip(*face["heights"])
        return np.hypot(distance(face["wall"], x[:, :2]), beyond)
    if "cap" in face:
        return np.hypot(depth(face["cap"], x[:, :2]).clip(max=0), x[:, 2] - face["height"])
    return np.linalg.norm(nearest_on(face, x) - x, axis=1)

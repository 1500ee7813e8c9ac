"""Polygons, convex or not, whose vertices may move with the parameters."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from aonn import limits
from aonn.errors import StatementError
from aonn.geometry.combinations import Operand
from aonn.geometry.domains import Shape, face_name
from aonn.geometry.faces import SHARES, STRAIGHT, Corner, Face, plain_face
from aonn.geometry.length_factors import vanishing_on
from aonn.geometry.loops import (
    FEW_PROBES,
    TOUCHING,
    as_points,
    cross,
    enclosed,
    first_contact,
    plain,
    turning,
)
from aonn.geometry.probes import PROBES, Values, extreme, probe
from aonn.geometry.solids.base import Solid
from aonn.symbolic.expressions import COORDINATES, Expressions, Scalars

_MOST_PAIRS = 256  # Of edges that move. With more, their crossings are sought at the probes only.


class Polygon(Shape, Operand):
    """The inside of a closed line of straight edges. It serves as a domain or as a hole.

    `edges[k]` is the part of the boundary from vertex k to the next.

    Args:
        vertices: Three or more points, in either order round it. Their coordinates are numbers or
            expressions in the parameters.

    Raises:
        StatementError: if a vertex is not two real scalars, or edges meet at some parameter.
    """

    kind = "polygon"
    straight, smooth_levels = True, False

    def __init__(self, vertices: Sequence[Scalars] | np.ndarray) -> None:
        self.vertices = as_points(vertices, "a Polygon", "vertex", "vertices")
        self.symbolic = len(self.vertices) <= limits.SYMBOLIC_VERTICES
        count = PROBES if self.symbolic else FEW_PROBES
        self._probes = probe(self.definition()["vertices"], "the vertices of a Polygon", count)
        self._samples = self._probes.values.reshape(-1, len(self.vertices), 2)
        self._probes.refuse(
            ~np.isfinite(self._samples).all((1, 2)), "a vertex of the polygon is not finite"
        )
        self._sides = np.roll(self._samples, -1, 1) - self._samples
        self._extent = np.ptp(self._samples, axis=1).max(1)
        self._check_simple()
        self.lower = tuple(self._outermost(axis, -1) for axis in range(2))
        self.upper = tuple(self._outermost(axis, 1) for axis in range(2))

    def _check_simple(self) -> None:
        refuse, count = self._probes.refuse, len(self.vertices)
        short = np.linalg.norm(self._sides, axis=2) <= TOUCHING * self._extent[:, None]
        k = int(short.any(0).argmax())
        pair = f"vertices {k} and {(k + 1) % count}"
        refuse(short[:, k], f"{pair} of the polygon coincide; give each once")
        contacts = list(map(first_contact, self._samples))
        if first := min(filter(None, contacts), default=None):
            i, j, crossing = first
            fault = f"the polygon touches itself: vertex {j} lies on edges[{i}]"
            if crossing:
                fault = f"the polygon crosses itself: edges[{i}] and edges[{j}] intersect"
            refuse(np.array([contact == first for contact in contacts]), fault)
        senses = turning(self._samples)
        refuse(senses != senses[0], "the polygon turns inside out as its parameters change")
        self._turning = int(senses[0])

    def requirements(self) -> list[tuple[sympy.Expr, str]]:
        """It stays simple between the parameters at which it was probed, too."""
        if not (self.symbolic and self._probes.at):
            return []

        def side(edge: int, point: Expressions) -> sympy.Expr:
            (a1, a2), (b1, b2) = self._ends[edge]
            return (b1 - a1) * (point[1] - a2) - (b2 - a2) * (point[0] - a1)

        def straddles(edge: int, other: int) -> sympy.Expr:
            return sympy.Mul(*(side(edge, end) for end in self._ends[other]))

        count, rounding = len(self.vertices), (TOUCHING * self._extent.max() ** 2) ** 2
        moves = [bool(sympy.Tuple(*first, *second).free_symbols) for first, second in self._ends]
        apart = (
            (i, j) for i, j in itertools.combinations(range(count), 2) if 1 < j - i < count - 1
        )
        pairs = [(i, j) for i, j in apart if moves[i] or moves[j]]
        area = sympy.Add(*(side(edge, self.vertices[0]) for edge in range(count)))
        found = [(self._turning * area, "the polygon turns inside out as its parameters change")]
        for i, j in pairs if len(pairs) <= _MOST_PAIRS else ():
            margin = sympy.Max(straddles(i, j), straddles(j, i), evaluate=False) + rounding
            found.append(
                (margin, f"the polygon crosses itself: edges[{i}] and edges[{j}] intersect")
            )
        return found

    def _outermost(self, axis: int, sign: int) -> sympy.Expr:
        """The coordinate of whichever vertex lies furthest in one direction."""
        furthest = (sign * self._samples[:, :, axis]).argmax(1)
        candidates = [self.vertices[k][axis] for k in np.unique(furthest)]
        if self.symbolic:
            return (sympy.Max if sign > 0 else sympy.Min)(*candidates)
        return extreme(candidates, sign)

    def definition(self) -> dict[str, Expressions]:
        return {"vertices": tuple(value for vertex in self.vertices for value in vertex)}

    @property
    def _ends(self) -> list[tuple[Expressions, Expressions]]:
        return list(zip(self.vertices, self.vertices[1:] + self.vertices[:1], strict=True))

    def levels(self) -> Expressions:
        """The angle that its edges fill as seen from x, which is 2 pi inside and 0 outside."""
        return self._levels

    @cached_property
    def _levels(self) -> Expressions:
        x1, x2 = COORDINATES[:2]
        angles = [
            sympy.atan2(
                (a1 - x1) * (b2 - x2) - (a2 - x2) * (b1 - x1),
                (a1 - x1) * (b1 - x1) + (a2 - x2) * (b2 - x2),
                evaluate=False,
            )
            for (a1, a2), (b1, b2) in self._ends
        ]
        return (self._turning * sympy.Add(*angles) - math.pi,)

    def own_faces(self) -> list[Face]:
        edges = enumerate(self._ends)
        return [plain_face((self.key, k), f"edges[{k}]", _plane_of(*ends)) for k, ends in edges]

    def new_solid(self, values: Values) -> Solid:
        vertices = self.numbers(values)["vertices"].reshape(-1, 2)
        return enclosed(vertices, np.arange(len(vertices)), self.face_keys)

    def edge_faces(self) -> list[Face]:
        return self.plain_faces

    def region(self) -> Boolean:
        if not self.symbolic:
            fault = f"a polygon of over {limits.SYMBOLIC_VERTICES} vertices cannot be a region"
            raise StatementError([f"{fault}; use fewer, or an aonn.Outline through them"])
        faces, corners = self.outline(0)
        if all(corner.convex for corner in corners):
            return sympy.And(*(face.level > 0 for face in faces))
        return super().region()

    def crossings(self, axis: int) -> Expressions:
        if axis == 0:
            return tuple(dict.fromkeys(vertex[0] for vertex in self.vertices))
        x1, heights = COORDINATES[0], []
        for (a1, a2), (b1, b2) in self._ends:
            if a1 != b1:
                height = a2 + (b2 - a2) * (x1 - a1) / (b1 - a1)
                over = (x1 - a1) * (b1 - x1) > 0
                heights.append(sympy.Piecewise((height, over), (self.lower[1], True)))
        return tuple(heights)

    def _free_run(self, vertex: int, directions: np.ndarray) -> float:
        """How far rays from a vertex go before they meet another edge, in units of `directions`."""
        count = len(self.vertices)
        others = [k for k in range(count) if k not in (vertex, (vertex - 1) % count)]
        offsets = self._samples[:, others] - self._samples[:, vertex, None]
        sides, rays = self._sides[:, others], directions[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            run = cross(offsets, sides) / cross(rays, sides)
            share = cross(offsets, rays) / cross(rays, sides)
        hits = (run > 0) & (share >= -TOUCHING) & (share <= 1 + TOUCHING)
        return float(np.where(hits, run, np.inf).min())

    def _angles(self, side: int) -> np.ndarray:
        """(m, vertices), for a domain on the left of the edges if `side` is 1, or on the right."""
        arriving = np.roll(self._sides, 1, 1)
        turns = np.arctan2(cross(arriving, self._sides), (arriving * self._sides).sum(2))
        return np.pi - side * turns

    def outline(self, hole: int) -> tuple[list[Face], list[Corner]]:
        side = -self._turning if hole else self._turning
        angles, count = self._angles(side), len(self.vertices)
        convex = angles.max(0) < math.pi - STRAIGHT
        faces = [self._face(k, hole, side, convex) for k in range(count)]
        return faces, [self._corner(k, faces, side, angles[:, k]) for k in range(count)]

    def _tangent(self, edge: int) -> tuple[Expressions, sympy.Expr]:
        """The unit vector along an edge, and its length."""
        (a1, a2), (b1, b2) = self._ends[edge]
        length = plain(sympy.sqrt((b1 - a1) ** 2 + (b2 - a2) ** 2))
        if a1 == b1 or a2 == b2:
            # The edge lies along an axis, and no parameter turns it.
            signs = np.sign(self._sides[0, edge]).astype(int).tolist()
            return tuple(map(sympy.S, signs)), signs[0] * (b1 - a1) + signs[1] * (b2 - a2)
        return ((b1 - a1) / length, (b2 - a2) / length), length

    def _face(self, edge: int, hole: int, side: int, convex: np.ndarray) -> Face:
        (t1, t2), length = self._tangent(edge)
        first, second = (x - c for x, c in zip(COORDINATES, self.vertices[edge], strict=False))
        along, following = t1 * first + t2 * second, (edge + 1) % len(self.vertices)
        # Past a convex corner the edge's line may go on, for as long as it stays outside.
        runs = [
            self._free_run(vertex, sign * self._sides[:, edge]) / 2 if convex[vertex] else 0
            for vertex, sign in ((edge, -1), (following, 1))
        ]
        gaps = zip((along, length - along), runs, strict=True)
        trims = [gap + run * length for gap, run in gaps if math.isfinite(run)]
        if len(trims) == 2:
            trims = [trims[0] * trims[1] / (length * (1 + sum(runs)))]
        return Face(
            key=(self.key, edge),
            name=face_name(f"edges[{edge}]", hole),
            level=side * (t1 * second - t2 * first),
            ends=self._ends[edge],
            size=self.size,
            limits=(along, length - along),
            trims=tuple(trims),
            along=along,
            parametrisation=tuple(
                a + (b - a) * SHARES[0] for a, b in zip(*self._ends[edge], strict=True)
            ),
        )

    def _corner(self, vertex: int, faces: list[Face], side: int, angles: np.ndarray) -> Corner:
        (a1, a2), (b1, b2) = self._tangent(vertex - 1)[0], self._tangent(vertex)[0]
        angle = math.pi - side * sympy.atan2(a1 * b2 - a2 * b1, a1 * b1 + a2 * b2)
        pair, direction = (faces[vertex], faces[vertex - 1]), (b1, b2)
        start = self._sides[:, vertex]
        if side < 0:
            pair, direction, start = (pair[1], pair[0]), (-a1, -a2), -self._sides[:, vertex - 1]
        bisector = np.arctan2(start[:, 1], start[:, 0]) + angles / 2
        backwards = -np.column_stack([np.cos(bisector), np.sin(bisector)])
        run = self._free_run(vertex, backwards * np.ptp(self._samples, axis=1).min(1)[:, None] / 2)
        clearance = run / 2 * self.size if math.isfinite(run) else None
        extremes = float(angles.min()), float(angles.max())
        return Corner(pair, self.vertices[vertex], direction, plain(angle), extremes, clearance)

    def _vanishing(self, hole: int) -> sympy.Expr:
        faces, corners = self.outline(hole)
        return vanishing_on(dict.fromkeys(faces, sympy.true), corners)

    @cached_property
    def _factors(self) -> tuple[sympy.Expr, sympy.Expr]:
        return self._vanishing(0), self._vanishing(1)

    def length_factor(self) -> sympy.Expr:
        return self._factors[0]

    def exterior_factor(self) -> sympy.Expr:
        return self._factors[1]

    plain_length_factor, plain_exterior_factor = length_factor, exterior_factor

    def exterior_level(self) -> sympy.Expr:
        return -self.levels()[0]


def _plane_of(start: Expressions, end: Expressions) -> sympy.Expr:
    """A level of an edge that is normal to an axis, and else NaN."""
    constant = (x - a for x, a, b in zip(COORDINATES, start, end, strict=False) if a == b)
    return next(constant, sympy.nan)

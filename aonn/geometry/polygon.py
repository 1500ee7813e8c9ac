"""Polygons, convex or not, whose vertices may move with the parameters."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy
import torch
from scipy.stats import qmc
from sympy.logic.boolalg import Boolean

from aonn import limits
from aonn.errors import StatementError, at_values, brief
from aonn.geometry.domains import Shape, face_name
from aonn.geometry.faces import SHARES, STRAIGHT, Corner, Face
from aonn.geometry.length_factors import vanishing_on
from aonn.geometry.shapes import as_point
from aonn.symbolic.expressions import COORDINATES, Expressions, Parameter, Scalars
from aonn.symbolic.graph import Program, unsupported

_PROBES = 256  # Parameters at which the vertices are looked at, beside the corners of their box.
_MOST_CORNERS = 8  # With more parameters than this, only those probes are taken.
_MOST_PAIRS = 256  # Of edges that move. With more, their crossings are sought at the probes only.
_TOUCHING = 1e-9  # Of the polygon's extent. Edges that come closer meet.


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _plain(value: sympy.Expr) -> sympy.Expr:
    """A constant as a float, which spares SymPy any work on nested roots."""
    return sympy.Float(float(value)) if value.is_number and not value.is_Rational else value


class Polygon(Shape):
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
        if not (isinstance(vertices, (list, tuple, np.ndarray)) and np.shape(vertices[:1])):
            raise StatementError([f"a Polygon needs a list of vertices, not {brief(vertices)}"])
        if not 3 <= len(vertices) <= limits.VERTICES:
            fault = f"a Polygon needs 3 to {limits.VERTICES} vertices, not {len(vertices)}"
            raise StatementError([fault])
        points = [as_point(vertex, f"vertex {k}", 2) for k, vertex in enumerate(vertices)]
        self.vertices = tuple(tuple(map(_plain, point)) for point in points)
        self._probe()
        self._check_simple()
        self.lower = tuple(sympy.Min(*self._outermost(axis, -1)) for axis in range(2))
        self.upper = tuple(sympy.Max(*self._outermost(axis, 1)) for axis in range(2))

    def _probe(self) -> None:
        """Set `_samples` (m, vertices, 2), at the parameters `_at` (m,) by name."""
        flat = sympy.Tuple(*self.definition()["vertices"])
        parameters = sorted(flat.atoms(Parameter), key=str)
        if flat.free_symbols - set(parameters) or any(map(unsupported, flat)):
            fault = "the vertices of a Polygon must be numbers, or expressions in parameters"
            raise StatementError([fault])
        count, unit = len(parameters), np.zeros((1, 0))
        if parameters:
            unit = qmc.Sobol(count, scramble=False).random(_PROBES)
        if 0 < count <= _MOST_CORNERS:
            unit = np.concatenate([list(itertools.product((0.0, 1.0), repeat=count)), unit])
        self._at = {
            p.name: torch.from_numpy(p.low + (p.high - p.low) * shares)
            for p, shares in zip(parameters, unit.T, strict=True)
        }
        like = torch.from_numpy(np.zeros(len(unit)))
        self._samples = Program(flat)(self._at, like).numpy().T.reshape(len(unit), -1, 2)
        self._sides = np.roll(self._samples, -1, 1) - self._samples
        self._extent = np.ptp(self._samples, axis=1).max(1)

    def _refuse(self, bad: np.ndarray, fault: str) -> None:
        if bad.any():
            values = (row[int(bad.argmax())] for row in self._at.values())
            raise StatementError([fault + at_values(self._at, values)])

    def _check_simple(self) -> None:
        starts, sides, count = self._samples, self._sides, len(self.vertices)
        self._refuse(~np.isfinite(starts).all((1, 2)), "a vertex of the polygon is not finite")
        near = _TOUCHING * self._extent
        for k in range(count):
            fault = f"vertices {k} and {(k + 1) % count} of the polygon coincide; give each once"
            self._refuse(np.linalg.norm(sides[:, k], axis=1) <= near, fault)
        for i, j in itertools.permutations(range(count), 2):
            if j == (i + 1) % count:
                continue
            offset = starts[:, j] - starts[:, i]
            share = ((offset * sides[:, i]).sum(1) / np.square(sides[:, i]).sum(1)).clip(0, 1)
            touching = np.linalg.norm(offset - share[:, None] * sides[:, i], axis=1) <= near
            self._refuse(touching, f"the polygon touches itself: vertex {j} lies on edges[{i}]")
            if i < j and (j + 1) % count != i:
                rounding = (near * self._extent) ** 2
                straddles = [
                    _cross(sides[:, a], gap) * _cross(sides[:, a], gap + sides[:, b]) < -rounding
                    for a, b, gap in ((i, j, offset), (j, i, -offset))
                ]
                fault = f"the polygon crosses itself: edges[{i}] and edges[{j}] intersect"
                self._refuse(straddles[0] & straddles[1], fault)
        turning = np.sign(_cross(starts - starts[:, :1], sides).sum(1))
        self._refuse(turning != turning[0], "the polygon turns inside out as its parameters change")
        self._turning = int(turning[0])

    def requirements(self) -> list[tuple[sympy.Expr, str]]:
        """It stays simple between the parameters at which it was probed, too."""

        def side(edge: int, point: Expressions) -> sympy.Expr:
            (a1, a2), (b1, b2) = self._ends[edge]
            return (b1 - a1) * (point[1] - a2) - (b2 - a2) * (point[0] - a1)

        def straddles(edge: int, other: int) -> sympy.Expr:
            return sympy.Mul(*(side(edge, end) for end in self._ends[other]))

        count, rounding = len(self.vertices), (_TOUCHING * self._extent.max() ** 2) ** 2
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

    def _outermost(self, axis: int, sign: int) -> list[sympy.Expr]:
        """The coordinates of the vertices that lie furthest in one direction at some parameter."""
        furthest = (sign * self._samples[:, :, axis]).argmax(1)
        return [self.vertices[k][axis] for k in np.unique(furthest)]

    def definition(self) -> dict[str, Expressions]:
        return {"vertices": tuple(value for vertex in self.vertices for value in vertex)}

    @property
    def _ends(self) -> list[tuple[Expressions, Expressions]]:
        return list(zip(self.vertices, self.vertices[1:] + self.vertices[:1], strict=True))

    def levels(self) -> Expressions:
        """The angle that its edges fill as seen from x, which is 2 pi inside and 0 outside."""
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

    def region(self) -> Boolean:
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
            run = _cross(offsets, sides) / _cross(rays, sides)
            share = _cross(offsets, rays) / _cross(rays, sides)
        hits = (run > 0) & (share >= -_TOUCHING) & (share <= 1 + _TOUCHING)
        return float(np.where(hits, run, np.inf).min())

    def _angles(self, side: int) -> np.ndarray:
        """(m, vertices), for a domain on the left of the edges if `side` is 1, or on the right."""
        arriving = np.roll(self._sides, 1, 1)
        turns = np.arctan2(_cross(arriving, self._sides), (arriving * self._sides).sum(2))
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
        length = _plain(sympy.sqrt((b1 - a1) ** 2 + (b2 - a2) ** 2))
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
        return Corner(pair, self.vertices[vertex], direction, _plain(angle), extremes, clearance)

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

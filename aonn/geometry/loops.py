"""Closed lines of straight edges, as arrays (vertices, 2), and where they meet themselves."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from aonn import limits
from aonn.errors import StatementError, brief
from aonn.geometry.shapes import as_point
from aonn.geometry.solids.columns import runs
from aonn.geometry.solids.faceted import Faceted
from aonn.symbolic.expressions import Expressions

TOUCHING = 1e-9  # Of a line's extent. Edges that come closer meet.
FEW_PROBES = 32  # Parameters at which a line of many edges is looked at.
_PAIRS = 2**20  # Of edges, compared at once.


class Contact(NamedTuple):
    """The `edge` is crossed by the `other`, or else the first vertex of that lies on it."""

    edge: int
    other: int
    crossing: bool


def as_points(points: Any, shape: str, one: str, many: str) -> tuple[Expressions, ...]:
    """The points of a `shape`, whose words for them are `one` and `many`."""
    if not (isinstance(points, (list, tuple, np.ndarray)) and getattr(points, "ndim", 1) > 0):
        raise StatementError([f"{shape} needs a list of {many}, not {brief(points)}"])
    if not 3 <= len(points) <= limits.VERTICES:
        raise StatementError([f"{shape} needs 3 to {limits.VERTICES:,} {many}, not {len(points)}"])
    return tuple(tuple(map(plain, as_point(p, f"{one} {k}", 2))) for k, p in enumerate(points))


def plain(value: sympy.Expr) -> sympy.Expr:
    """A constant as a float, which spares SymPy any work on nested roots."""
    is_plain = value.is_Rational or not value.is_number
    return value if is_plain else sympy.Float(float(value))


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def turning(vertices: np.ndarray) -> np.ndarray:
    """For lines (..., vertices, 2): 1 for each that runs anticlockwise, and -1 for the others."""
    offsets = vertices - vertices[..., :1, :]
    return np.sign(cross(offsets, np.roll(offsets, -1, -2)).sum(-1))


def enclosed(
    vertices: np.ndarray, faces: np.ndarray, keys: Sequence[Hashable], deviation: float = 0.0
) -> Faceted:
    """The solid inside a line. The edge from vertex k on lies in the face `keys[faces[k]]`."""
    corners = np.stack([vertices, np.roll(vertices, -1, 0)], axis=1)
    return Faceted(corners if turning(vertices) > 0 else corners[:, ::-1], faces, keys, deviation)


def first_contact(vertices: np.ndarray) -> Contact | None:
    """Where edges meet, other than neighbours at their common vertex. No edge has length zero."""
    count, extent = len(vertices), np.ptp(vertices, axis=0).max()
    sides, near = np.roll(vertices, -1, 0) - vertices, TOUCHING * extent
    found = []
    for first, second in _close_pairs(vertices, vertices + sides, near):
        i, j = np.concatenate([first, second]), np.concatenate([second, first])
        offset = vertices[j] - vertices[i]
        share = ((offset * sides[i]).sum(1) / np.square(sides[i]).sum(1)).clip(0, 1)
        touching = np.linalg.norm(offset - share[:, None] * sides[i], axis=1) <= near
        touching &= j != (i + 1) % count
        sides_of_ends = cross(sides[i], offset) * cross(sides[i], offset + sides[j])
        rounding = (near * np.linalg.norm(sides[i], axis=1)) ** 2
        straddles = sides_of_ends < -rounding
        crossing = straddles & np.roll(straddles, len(first)) & (i < j)
        crossing &= (j != i + 1) & (i != (j + 1) % count)
        for meets, is_crossing in ((touching, False), (crossing, True)):
            if meets.any():
                edge, other = divmod(int((i * count + j)[meets].min()), count)
                found.append(Contact(edge, other, is_crossing))
    return min(found, default=None)


def _close_pairs(
    starts: np.ndarray, ends: np.ndarray, near: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The pairs of edges whose boxes meet, by a sweep along the axis on which fewer overlap."""
    low, high = np.minimum(starts, ends) - near, np.maximum(starts, ends) + near
    sweeps = []
    for axis in range(2):
        order = np.argsort(low[:, axis])
        reached = np.searchsorted(low[order, axis], high[order, axis], side="right")
        sweeps.append((order, reached - np.arange(len(order)) - 1))
    order, counts = min(sweeps, key=lambda sweep: sweep[1].sum())
    for rows in np.array_split(np.arange(len(order)), 1 + counts.sum() // _PAIRS):
        owners, steps = runs(counts[rows])
        i, j = order[rows[owners]], order[rows[owners] + 1 + steps]
        meet = np.all((low[i] <= high[j]) & (low[j] <= high[i]), axis=1)
        yield i[meet], j[meet]

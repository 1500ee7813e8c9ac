"""What a mesh file holds, before it is judged."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

# By the stem of meshio's name for a kind of cell: its dimension, and its number of vertices.
_STEMS = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "polygon": (2, 0),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
    "polyhedron": (3, 0),
}


class Unreadable(Exception):
    """What is wrong with a file, in words that follow its name."""


class Group(NamedTuple):
    """Some `rows` of the cells of one `kind`. Several may have the same name."""

    name: str
    kind: str
    rows: np.ndarray


@dataclass
class Contents:
    """`cells` has indices into the `points` (n, 2 or 3), by meshio's name of a kind of cell."""

    points: np.ndarray
    cells: dict[str, np.ndarray] = field(default_factory=dict)
    groups: list[Group] = field(default_factory=list)


def stem_of(kind: str) -> str:
    """As "tetra" for "tetra10", which has 10 nodes."""
    return kind.rstrip("0123456789")


def dimension_of(kind: str) -> int:
    """An unknown kind counts as solid, so that it is never passed over."""
    return _STEMS.get(stem_of(kind), _STEMS["polyhedron"])[0]


def nodes_of(kind: str) -> int:
    return int(kind.removeprefix(stem_of(kind)) or _STEMS[kind][1])


def split_by_tag(tags: np.ndarray) -> dict[int, np.ndarray]:
    """The rows that have each tag."""
    order = np.argsort(tags, kind="stable")
    values, firsts = np.unique(tags[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, firsts[1:]), strict=False))

"""Gmsh's formats 2.2 and 4.1, as text or binary.

meshio reads these too, but it keeps one physical group of each entity, fails where only some have
one, and passes over cells if a count is wrong or the file is cut short.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from aonn.geometry.files.contents import (
    Contents,
    Group,
    Unreadable,
    dimension_of,
    nodes_of,
    split_by_tag,
)

_HEADER = re.compile(
    rb"^[ \t]*\$MeshFormat\s+(\d)(\.\d+)?[ \t]+([01])[ \t]+([48])[ \t]*\r?\n", re.M
)
_OPENING = re.compile(rb"^[ \t]*\$(\w+)[ \t]*(\r?\n|\Z)", re.M)
_NAME = re.compile(rb'^\s*([0-3])\s+(-?\d+)\s+"?(.*?)"?\s*$', re.M)
_VERSIONS = "2", "2.0", "2.1", "2.2", "4.1"
_TETRA10 = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]  # Gmsh's last two mid-nodes are VTK's, exchanged.


class _Block(NamedTuple):
    """Cells of one kind, by the tags of their nodes, and the rows of each physical tag."""

    kind: str
    nodes: np.ndarray
    physical: dict[int, np.ndarray]


class _Numbers:
    """The numbers of a section, in their order. `types` are binary ones by name, or None."""

    def __init__(self, section: str, data: bytes, types: dict[str, str] | None) -> None:
        self._section, self._data, self._types, self._at = section, data, types, 0
        if types is None:
            try:
                self._values = np.array(data.split(), dtype=np.float64)
            except ValueError:
                raise self.damage("holds something that is no number") from None

    def damage(self, what: str) -> Unreadable:
        return Unreadable(f"is damaged: its section ${self._section} {what}")

    def rest(self) -> np.ndarray:
        """All whole numbers that are left. The line break after binary ones is shorter than any."""
        if self._types is None:
            return self.take("int", len(self._values) - self._at)
        return self.take(
            "int", (len(self._data) - self._at) // np.dtype(self._types["int"]).itemsize
        )

    def take(self, kind: str, count: int = 1) -> np.ndarray:
        """The next `count` of the kind "int", "size" or "real"."""
        binary = np.dtype(self._types[kind]) if self._types else None
        end = self._at + count * (binary.itemsize if binary else 1)
        if not self._at <= end <= len(self._data if binary else self._values):
            raise self.damage("holds less than its counts say")
        start, self._at = self._at, end
        values = (
            np.frombuffer(self._data, binary, count, start) if binary else self._values[start:end]
        )
        return values.astype(np.float64) if kind == "real" else self.whole(values)

    def whole(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            whole = values.astype(np.int64)
        if (whole != values).any():
            raise self.damage("has another number where a whole one belongs")
        return whole

    def one(self, kind: str) -> int:
        return int(self.take(kind)[0])

    def count(self) -> int:
        """That with which a section of format 2.2 opens. It is text in a binary file too."""
        if self._types is None:
            return self.one("int")
        line = self._data.partition(b"\n")[0]
        if not line.strip().isdigit():
            raise self.damage("does not begin with a count")
        self._at = len(line) + 1
        return int(line)

    def tagged_points(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Each is a tag, and then three coordinates."""
        if self._types is None:
            table = self.take("real", 4 * count).reshape(count, 4)
            return self.whole(table[:, 0]), table[:, 1:]
        start, row = (
            self._at,
            np.dtype([("tag", self._types["int"]), ("x", self._types["real"], 3)]),
        )
        self.take("int", count * row.itemsize // row["tag"].itemsize)
        table = np.frombuffer(self._data, row, count, start)
        return table["tag"].astype(np.int64), table["x"].astype(np.float64)

    def close(self) -> None:
        left = self._data[self._at :].strip() if self._types else self._values[self._at :]
        if len(left):
            raise self.damage("holds more than its counts say")


def read_gmsh(data: bytes) -> Contents | None:
    """None if it is no Gmsh file."""
    header = _HEADER.search(data)
    if header is None:
        return None
    version = (header[1] + (header[2] or b"")).decode()
    if version not in _VERSIONS:
        raise Unreadable(f"is in Gmsh's format {version}; save it in format 4.1 or 2.2")
    types = None
    if header[3] == b"1":
        order = "<" if data[header.end() : header.end() + 1] == b"\1" else ">"
        types = {"int": f"{order}i4", "size": f"{order}u{int(header[4])}", "real": f"{order}f8"}
    sections = _sections(data, header.start())
    if "PartitionedEntities" in sections:
        raise Unreadable("holds a partitioned mesh; save it without partitions")
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise Unreadable(
                f"has no section ${name}; it is cut short, or was saved before meshing"
            )
    nodes, elements = (_Numbers(name, sections[name], types) for name in ("Nodes", "Elements"))
    if header[1] == b"2":
        tags, points = nodes.tagged_points(nodes.count())
        blocks = list(_listed_elements(elements, binary=bool(types)))
    else:
        entities = sections.get("Entities")
        physical = {} if entities is None else _physical_tags(_Numbers("Entities", entities, types))
        tags, points = _nodes(nodes)
        blocks = list(_elements(elements, physical))
    nodes.close()
    elements.close()
    return _contents(tags, points, blocks, _names(sections.get("PhysicalNames", b"")))


def _sections(data: bytes, start: int) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    while opening := _OPENING.search(data, start):
        name, closing = opening[1].decode(), b"$End" + opening[1]
        end = data.find(closing, opening.end())
        if end < 0:
            raise Unreadable(f"is cut short or damaged: its section ${name} does not end")
        if name in sections and name in ("Nodes", "Elements"):
            raise Unreadable(f"has two sections ${name}; save one mesh in a file")
        sections[name], start = data[opening.end() : end], end + len(closing)
    return sections


def _names(section: bytes) -> dict[tuple[int, int], str]:
    """By dimension and tag. Gmsh passes on whatever bytes it was given."""
    names = {}
    for dimension, tag, name in (
        found for line in section.splitlines() for found in _NAME.findall(line)
    ):
        try:
            text = name.decode()
        except UnicodeDecodeError:
            text = name.decode("cp1252", errors="replace")
        names[int(dimension), abs(int(tag))] = text
    return names


def _kind(code: int) -> str:
    if code not in gmsh_to_meshio_type:
        raise Unreadable(
            f"is damaged, or has cells of Gmsh's type {code}, which aonn does not read"
        )
    return gmsh_to_meshio_type[code]


def _physical_tags(numbers: _Numbers) -> dict[tuple[int, int], list[int]]:
    """Those of each entity, by its dimension and its own tag."""
    physical = {}
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            tag = numbers.one("int")
            numbers.take("real", 6 if dimension else 3)  # Its box, or its place.
            physical[dimension, tag] = np.abs(numbers.take("int", numbers.one("size"))).tolist()
            if dimension:
                numbers.take("int", numbers.one("size"))  # The entities that bound it.
    numbers.close()
    return physical


def _nodes(numbers: _Numbers) -> tuple[np.ndarray, np.ndarray]:
    tags, points = [np.zeros(0, dtype=np.int64)], [np.zeros((0, 3))]
    for _ in range(numbers.take("size", 4)[0]):
        (dimension, _, parametric), count = numbers.take("int", 3).tolist(), numbers.one("size")
        width = 3 + max(dimension, 0) * bool(parametric)
        tags.append(numbers.take("size", count))
        points.append(numbers.take("real", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements(numbers: _Numbers, physical: dict[tuple[int, int], list[int]]) -> Iterator[_Block]:
    for _ in range(numbers.take("size", 4)[0]):
        (dimension, entity, code), count = numbers.take("int", 3).tolist(), numbers.one("size")
        width = 1 + nodes_of(kind := _kind(code))
        table = numbers.take("size", count * width).reshape(count, width)
        tags = physical.get((dimension, entity), ())
        yield _Block(kind, table[:, 1:], dict.fromkeys(tags, np.arange(count)))


def _tagged_block(kind: str, table: np.ndarray) -> _Block:
    """Each row has tags, of which the first is the physical one or 0, and then the nodes."""
    tags, nodes = np.hsplit(table, [table.shape[1] - nodes_of(kind)])
    physical = split_by_tag(np.abs(tags[:, 0])) if tags.size else {}
    return _Block(kind, nodes, {tag: rows for tag, rows in physical.items() if tag})


def _listed_elements(numbers: _Numbers, *, binary: bool) -> Iterator[_Block]:
    """Of format 2.2, where each cell is its number, its tags and its nodes.

    In a text its type and its count of tags follow the number. In a binary file they and a count of
    cells come before each run of cells.
    """
    starts: dict[tuple[int, int], list[int]] = defaultdict(list)
    left, values, at = numbers.count(), numbers.rest(), 0
    listed, sizes = values.tolist(), functools.cache(lambda code: nodes_of(_kind(code)))
    while left > 0 and at + 3 <= len(listed):
        code, count, tags = listed[at : at + 3] if binary else (listed[at + 1], 1, listed[at + 2])
        if not (0 < count <= left and tags >= 0):
            raise numbers.damage("has a count that cannot be right")
        width = tags + sizes(code)
        first, at, left = at + 3 + binary, at + 3 + count * (width + binary), left - count
        if at <= len(listed):
            starts[code, width] += range(first, at, width + 1)
    if left or at != len(listed):
        raise numbers.damage(
            f"holds {'less' if left or at > len(listed) else 'more'} than its counts say"
        )
    for (code, width), own in starts.items():
        yield _tagged_block(_kind(code), values[np.add.outer(own, np.arange(width))])


def _contents(
    tags: np.ndarray, points: np.ndarray, blocks: list[_Block], names: dict[tuple[int, int], str]
) -> Contents:
    order, contents = np.argsort(tags), Contents(points)
    ordered = np.append(tags[order], -1)
    if (repeated := ordered[:-1][np.diff(ordered) == 0]).size:
        raise Unreadable(f"is damaged: two nodes have the number {repeated[0]}")
    tagged = []
    for kind in dict.fromkeys(block.kind for block in blocks):
        own, first = [block for block in blocks if block.kind == kind], 0
        nodes = np.concatenate([block.nodes for block in own])
        places = np.searchsorted(ordered[:-1], nodes)
        if (missing := nodes[(ordered[places] != nodes) | (nodes < 0)]).size:
            raise Unreadable(
                f"is damaged: a cell has the node {missing[0]}, which it does not list"
            )
        contents.cells[kind] = order[places][:, _TETRA10 if kind == "tetra10" else slice(None)]
        for block in own:
            for tag, rows in block.physical.items():
                name = names.get((dimension_of(kind), tag)) or str(tag)
                tagged.append((tag, Group(name, kind, first + rows)))
            first += len(block.nodes)
    contents.groups = [group for _, group in sorted(tagged, key=lambda pair: pair[0])]
    return contents

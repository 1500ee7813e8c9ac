"""A domain as JSON data, and its share of a statement's signature."""

import base64
import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from aonn import limits
from aonn.geometry.combinations import Difference, Intersection, Union
from aonn.geometry.cylinder import Cylinder
from aonn.geometry.domains import Domain, Shape
from aonn.geometry.extrusion import Extrusion
from aonn.geometry.files.imported import Imported, Labels
from aonn.geometry.files.mesh import MeshDomain
from aonn.geometry.files.step import StepDomain
from aonn.geometry.outline import Outline
from aonn.geometry.polygon import Polygon
from aonn.geometry.probes import Values
from aonn.geometry.shapes import Block, Region, Round
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Graph, encode

Reader = Callable[[Graph], Expressions]


def _pairs(values: Expressions) -> list[Expressions]:
    return list(zip(values[::2], values[1::2], strict=True))


# From a shape's members, as a list, and its definition back to the shape.
_SHAPES: MappingProxyType[str, Callable[..., Shape]] = MappingProxyType(
    {
        Block.kind: lambda _, lower, upper: Block(lower, upper),
        Round.kind: lambda _, centre, radius: Round(centre, radius[0]),
        Region.kind: lambda _, length_factor, lower, upper: Region(
            length_factor[0], Block(lower, upper)
        ),
        Polygon.kind: lambda _, vertices: Polygon(_pairs(vertices)),
        Outline.kind: lambda _, points: Outline(_pairs(points)),
        Extrusion.kind: lambda members, low, high: Extrusion(members[0], low[0], high[0]),
        Union.kind: Union,
        Intersection.kind: Intersection,
    }
)
_FILES: MappingProxyType[str, Callable[..., Imported]] = MappingProxyType(
    {MeshDomain.kind: MeshDomain, StepDomain.kind: StepDomain}
)
# By NumPy's kind of array, the type in which it is stored. "u" is for bytes.
_STORED_TYPES = MappingProxyType({"f": "<f8", "i": "<i4", "b": "|b1", "u": "|u1"})
_FASTEST = 1  # zlib's level. Its others take three times as long, and save a tenth.


def domain_to_dict(domain: Domain) -> dict[str, Any]:
    if domain.timed:
        times = encode([domain.lower[-1], domain.upper[-1]])
        return {"kind": "span", "space": domain_to_dict(domain.space), "times": times}
    outer, *holes = map(_shape_to_dict, domain.shapes)
    return {"kind": Difference.kind, "outer": outer, "holes": holes} if holes else outer


def _shape_to_dict(shape: Shape) -> dict[str, Any]:
    stored: dict[str, Any] = {"kind": shape.kind}
    stored |= {name: encode(own) for name, own in shape.definition().items()}
    if shape.members:
        stored["members"] = list(map(domain_to_dict, shape.members))
    if isinstance(shape, Imported):
        stored["labels"] = shape.labels.to_dict()
        stored["arrays"] = {name: _array_to_dict(own) for name, own in shape.arrays().items()}
    return stored


def domain_from_dict(stored: dict[str, Any], read: Reader) -> Domain:
    if stored["kind"] == "span":
        return Cylinder(domain_from_dict(stored["space"], read), read(stored["times"]))
    if stored["kind"] == Difference.kind:
        outer, *holes = (_shape_from_dict(own, read) for own in (stored["outer"], *stored["holes"]))
        return Difference(outer, tuple(holes))
    return _shape_from_dict(stored, read)


def _shape_from_dict(stored: dict[str, Any], read: Reader) -> Shape:
    if stored["kind"] in _FILES:
        arrays = {name: _array_from_dict(own) for name, own in stored["arrays"].items()}
        return _FILES[stored["kind"]](Labels.from_dict(stored["labels"]), **arrays)
    members = [domain_from_dict(member, read) for member in stored.get("members", ())]
    definition = {k: read(graph) for k, graph in stored.items() if k not in ("kind", "members")}
    return _SHAPES[stored["kind"]](members, **definition)


def _array_to_dict(array: np.ndarray) -> dict[str, Any]:
    """The first bytes of all entries come first, and so on, as they then compress far better."""
    entries = np.ascontiguousarray(array, _STORED_TYPES[array.dtype.kind]).ravel()
    shuffled = entries.view(np.uint8).reshape(-1, entries.itemsize).T.tobytes()
    text = base64.b64encode(zlib.compress(shuffled, _FASTEST)).decode()
    return {"type": array.dtype.kind, "shape": list(array.shape), "bytes": text}


def _array_from_dict(stored: dict[str, Any]) -> np.ndarray:
    kind, shape = np.dtype(_STORED_TYPES[stored["type"]]), list(map(int, stored["shape"]))
    size = kind.itemsize * math.prod(shape)
    if not 0 <= size <= max(limits.MESH_BYTES, limits.CELLS * limits.GROUPS):
        raise ValueError(f"an array of a domain has the shape {shape}")
    shuffled = zlib.decompressobj().decompress(base64.b64decode(stored["bytes"]), size + 1)
    entries = np.frombuffer(shuffled, np.uint8).reshape(kind.itemsize, -1).T.copy().view(kind)
    return entries.reshape(shape).astype(np.int64 if stored["type"] == "i" else kind.name)


def _tree(domain: Domain) -> Iterator[Domain]:
    yield domain
    for member in domain.members:
        yield from _tree(member)


def domain_signature(domain: Domain, places: Sequence[Values]) -> list[float]:
    """For a domain without levels: how it is put together, and its numbers at some points."""
    files = [shape.digest for shape in domain.primitives if isinstance(shape, Imported)]
    structure = " ".join([*(f"{own.kind} {len(own.members)}" for own in _tree(domain)), *files])
    rows = [
        row
        for shape in domain.primitives
        for values in places
        for row in shape.numbers(values).values()
    ]
    # A Region's factor need have no value outside it.
    numbers = np.nan_to_num(np.concatenate([[0.0], *rows]), nan=0, posinf=0, neginf=0)
    weights = 2 + np.cos(np.arange(len(numbers)))
    # Apart, so that no cancellation magnifies their rounding.
    sums = weights @ np.abs(numbers), weights @ (np.abs(numbers) + numbers)
    return [*divmod(float(zlib.crc32(structure.encode())), 2**16), *map(float, sums)]

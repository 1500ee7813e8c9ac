"""Points on cells or on facets: the fields' jets there, and integrals against the basis.

Arrays have the shape (m, n, q), for m parameters, n cells and q points. An axis along which
nothing changes may have the length 1.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from aonn.elements.discrete.condensed import CellMatrices
from aonn.elements.forms.layout import Jet
from aonn.elements.mesh import simplex
from aonn.elements.mesh.space import Space
from aonn.geometry import simplex_rules

# Of a cell. Data on the boundary is read so far inside, in case it jumps or has no value there.
_HAIR = 1e-11


class Geometry(NamedTuple):
    """`x` and `normal` (d, m, n, q), and `inverse` (d, d, ...): reference axis by real axis."""

    x: np.ndarray
    weights: np.ndarray
    inverse: np.ndarray
    normal: np.ndarray

    @property
    def clock(self) -> tuple[np.ndarray, ...]:
        """Its times, of which it has none."""
        return ()

    def taken(self, rows: np.ndarray) -> Geometry:
        """At some of the m parameters."""
        return self if len(self.weights) == 1 else Geometry(*(a[..., rows, :, :] for a in self))


@functools.cache
def _facet_first(dimension: int, order: int) -> np.ndarray:
    """(d + 1, nodes): a cell's nodes in the order that they have once a facet is made facet 0."""
    lattice = simplex.lattice(dimension, order).tolist()
    place = {tuple(index): k for k, index in enumerate(lattice)}
    return np.array(
        [
            [place[*rest[:facet], first, *rest[facet:]] for first, *rest in lattice]
            for facet in range(dimension + 1)
        ]
    )


@functools.cache
def _tables(dimension: int, rule: tuple[str, int], on_facet: bool, order: int) -> np.ndarray:
    """(1 + d, q, nodes): the basis and its derivatives at a rule's points."""
    points = _points(dimension, rule, on_facet).points
    slopes = simplex.slopes(points, order).transpose(1, 0, 2)
    return np.concatenate([simplex.basis(points, order)[None], slopes])


def _points(dimension: int, rule: tuple[str, int], on_facet: bool) -> simplex_rules.Rule:
    kind, degree = rule
    if kind == "gauss":
        points, weights = simplex_rules.rule(dimension - on_facet, degree)
    elif kind == "even":
        points, weights = simplex.even_rule(dimension - on_facet, degree)
        points = points + _HAIR * (1 / points.shape[1] - points)
    else:
        points = simplex.nodes(dimension - on_facet, degree)
        weights = np.ones(len(points))
    return simplex_rules.Rule(simplex.on_facet(points, 0) if on_facet else points, weights)


@functools.lru_cache(maxsize=32)
def _products(key: tuple[int, tuple[str, int], bool], *sides: tuple[int, bool]) -> np.ndarray:
    """(channels * channels * q, nodes * nodes), for two sides (order, whether differentiated)."""
    left, right = (_channels(_tables(*key, order), slopes) for order, slopes in sides)
    return np.einsum("iqa,jqb->ijqab", left, right).reshape(-1, left.shape[2] * right.shape[2])


def _channels(tables: np.ndarray, slopes: bool) -> np.ndarray:
    return tables[1:] if slopes else tables[:1]


class Quadrature:
    """A `rule` on `cells` (n,) or on their `facets` (n,).

    It is ("gauss", degree), ("nodes", order), or ("even", steps along an edge).
    """

    is_spread = True  # Whether its points stand for a whole part, and not for themselves.

    def __init__(
        self, space: Space, rule: tuple[str, int], cells: np.ndarray, facets: np.ndarray | None
    ) -> None:
        self.space, self.cells, self.facets = space, cells, facets
        self._key = space.mesh.dimension, rule, facets is not None
        self._rule = _points(*self._key)
        self.shape = len(cells), len(self._rule.weights)
        self.numbers = {
            order: np.take_along_axis(numbers[cells], self.local(order), 1)
            for order, numbers in space.numbers.items()
        }

    def local(self, order: int) -> np.ndarray:
        """(n or 1, nodes): where the nodes, in the order that is used here, stand in their cell."""
        table = _facet_first(self._key[0], order)
        return table[:1] if self.facets is None else table[self.facets]

    def geometry(self, nodes: np.ndarray) -> Geometry:
        """From the whole mesh's `nodes` (m, cells, nodes, d)."""
        order = self.space.mesh.coarse.order
        own = np.moveaxis(nodes[:, self.cells[:, None], self.local(order)], -1, 0)
        origin, tables = own[..., :1], _tables(*self._key, order)
        own = own - origin
        x = origin + own @ tables[0].T
        tables = tables[1:, :1] if order == 1 else tables[1:]
        adjugate, determinant = simplex.adjugate([[x @ table.T for table in tables] for x in own])
        inverse = np.array(adjugate) / determinant
        weights, normal = np.abs(determinant) * self._rule.weights, x[:0]
        if self.facets is not None:
            normal = inverse.sum(0)
            length = np.linalg.norm(normal, axis=0)
            normal, weights = normal / length, weights * length
            x += _HAIR * (origin + own.mean(-1, keepdims=True) - x)
        return Geometry(x, weights, inverse, normal)

    def homes(self, geometry: Geometry) -> np.ndarray:
        """(m or 1, n, 1): the cells."""
        return self.cells[None, :, None]

    def entries(self, geometry: Geometry, field: int) -> np.ndarray:
        """(n, nodes): those of a vector that hold a field, in the order of the `blocks`."""
        return self.space.spans[field].start + self.numbers[self.space.orders[field]]

    def gather(
        self, geometry: Geometry, values: np.ndarray, total: np.ndarray, joined: np.ufunc
    ) -> None:
        """Join `values` (n, q) to the `total` of each of the mesh's items."""
        joined.at(total, self.cells, joined.reduce(values, 1))

    def resting(self, touches: np.ndarray) -> np.ndarray:
        """(m,): about how many unknowns lie in items that mostly have `touches` (m, n, q)."""
        dimension = self.space.mesh.dimension - (self.facets is not None)
        each = self.space.order**dimension / math.factorial(dimension)
        return each * (touches.mean(2) > 1 / 2).sum(1)

    def basis(
        self, geometry: Geometry, jet: Jet, row: int, items: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(k, nodes) twice: entries of a vector, and their factors in a jet at k single points."""
        order = self.space.orders[jet.field]
        entries = self.space.spans[jet.field].start + self.numbers[order][items]
        tables = _tables(*self._key, order)[:, points]
        if jet.axis is None:
            return entries, tables[0]
        inverse = geometry.inverse[:, jet.axis, row % len(geometry.weights)]
        own = np.broadcast_to(inverse, (len(inverse), *self.shape))[:, items, points]
        return entries, np.einsum("rk,rkb->kb", own, tables[1:])

    def _groups(self, jets: Iterable[Jet]) -> Iterable[tuple[int, bool]]:
        return dict.fromkeys((jet.field, jet.axis is not None) for jet in jets)

    def jets(
        self, geometry: Geometry, vectors: np.ndarray, wanted: Mapping[str, Jet]
    ) -> dict[str, np.ndarray]:
        """By name, for `vectors` (m, size)."""
        found, gathered, shape = {}, {}, (len(vectors), *self.shape)
        for field, slopes in self._groups(wanted.values()):
            order = self.space.orders[field]
            if field not in gathered:
                own = vectors[:, self.space.spans[field]].take(self.numbers[order], 1)
                gathered[field] = own.reshape(-1, own.shape[2])
            tables = _channels(_tables(*self._key, order), slopes)
            values = [(gathered[field] @ table.T).reshape(shape) for table in tables]
            found[field, slopes] = values
        return {
            name: found[field, False][0]
            if axis is None
            else _combined(geometry.inverse[:, axis], found[field, True])
            for name, (field, axis) in wanted.items()
        }

    def add_loads(
        self, geometry: Geometry, factors: Mapping[Jet, np.ndarray], total: np.ndarray
    ) -> None:
        """Add to `total` (m, size) the integrals of the `factors` times the basis's jets."""
        shape, local = (len(total), *self.shape), dict[int, np.ndarray]()
        weighted = {jet: geometry.weights * factor for jet, factor in factors.items()}
        for field, slopes in self._groups(factors):
            tables = _channels(_tables(*self._key, self.space.orders[field]), slopes)
            own = {jet.axis: factor for jet, factor in weighted.items() if jet.field == field}
            axes = [axis for axis in own if axis is not None]
            for k, table in enumerate(tables):
                rows = [geometry.inverse[k, axis] for axis in axes]
                load = _combined(rows, [own[axis] for axis in axes]) if slopes else own[None]
                load = np.broadcast_to(load, shape).reshape(-1, shape[2]) @ table
                local[field] = local[field] + load if field in local else load
        for field, load in local.items():
            span, numbers = self.space.spans[field], self.numbers[self.space.orders[field]]
            length = span.stop - span.start
            places = (numbers.ravel() + length * np.arange(len(total))[:, None]).ravel()
            total[:, span] += np.bincount(places, load.ravel(), length * len(total)).reshape(
                -1, length
            )

    def add_matrices(
        self, geometry: Geometry, factors: Mapping[tuple[Jet, Jet], np.ndarray], total: CellMatrices
    ) -> None:
        """Add to the cells' matrices, at one parameter. Each pair stands for both."""
        for fields, (block,) in self.blocks(geometry, factors):
            orders = [self.space.orders[field] for field in fields]
            first, second = (self.space.local[field] for field in fields)
            self._add_block(total.values, block, orders, first, second)

    def blocks(
        self, geometry: Geometry, factors: Mapping[tuple[Jet, Jet], np.ndarray]
    ) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
        """For each pair of fields, (k, n, nodes, nodes) from `factors` (k, n, q).

        With their transposes, they add up to the matrices for both orders of each pair of jets.
        """
        channels: dict[tuple[int, int], dict[tuple[bool, ...], np.ndarray]] = {}
        for pair, factor in factors.items():
            left, right = (self._by_reference_axis(geometry, jet) for jet in pair)
            weighted = geometry.weights * factor * (0.5 if pair[0] == pair[1] else 1)
            product = (left * weighted[:, :, None])[:, :, :, None] * right[:, None]
            own = channels.setdefault((pair[0].field, pair[1].field), {})
            slopes = tuple(jet.axis is not None for jet in pair)
            own[slopes] = own[slopes] + product if slopes in own else product
        for fields, own in channels.items():
            orders = [self.space.orders[field] for field in fields]
            tables = (_products(self._key, *zip(orders, slopes, strict=True)) for slopes in own)
            terms = (a.reshape(-1, len(b)) @ b for a, b in zip(own.values(), tables, strict=True))
            widths = (self.numbers[order].shape[1] for order in orders)
            yield fields, functools.reduce(operator.iadd, terms).reshape(-1, self.shape[0], *widths)

    def _by_reference_axis(self, geometry: Geometry, jet: Jet) -> np.ndarray:
        """(n, channels, q): the jet of a basis function is this times its channels."""
        if jet.axis is None:
            return np.ones((1, 1, 1))
        return geometry.inverse[:, jet.axis, 0].transpose(1, 0, 2)

    def _add_block(
        self, total: np.ndarray, block: np.ndarray, orders: list[int], first: slice, second: slice
    ) -> None:
        """Add a block and its transpose. Inside, the cells follow one another."""
        if self.facets is None:
            own = total[self.cells[0] : self.cells[-1] + 1]
            own[:, first, second] += block
            own[:, second, first] += block.transpose(0, 2, 1)
            return
        rows = (first.start + self.local(orders[0]))[:, :, None]
        columns = (second.start + self.local(orders[1]))[:, None]
        np.add.at(total, (self.cells[:, None, None], rows, columns), block)
        np.add.at(total, (self.cells[:, None, None], columns, rows), block)


def _combined(factors: Iterable[np.ndarray], terms: Iterable[np.ndarray]) -> np.ndarray:
    products = (factor * term for factor, term in zip(factors, terms, strict=True))
    return functools.reduce(np.add, products)

"""Single points anywhere in a mesh, with the interface of a `Quadrature`.

Arrays have the shape (m, n, 1), for m parameters and n points, each of weight 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from aonn.elements.discrete.condensed import CellMatrices
from aonn.elements.forms.layout import Jet
from aonn.elements.mesh import simplex
from aonn.elements.mesh.location import locate
from aonn.elements.mesh.space import Space


class PointGeometry(NamedTuple):
    """The `cells` (m, n) of the points, and by order the `tables` (1 + d, m, n, nodes).

    Those hold the basis and its derivatives along the real axes. m is 1 if nothing moves.
    """

    x: np.ndarray
    weights: np.ndarray
    normal: np.ndarray
    cells: np.ndarray
    tables: dict[int, np.ndarray]

    @property
    def clock(self) -> tuple[np.ndarray, ...]:
        return ()

    def taken(self, rows: np.ndarray) -> PointGeometry:
        if len(self.cells) == 1:
            return self
        tables = {order: own[:, rows] for order, own in self.tables.items()}
        return self._replace(x=self.x[:, rows], cells=self.cells[rows], tables=tables)


class Points:
    is_spread = False

    def __init__(self, space: Space, count: int) -> None:
        self.space, self.shape = space, (count, 1)

    def geometry(self, x: np.ndarray, places: np.ndarray) -> PointGeometry:
        """For points (d, m, n) at `places` (m, D). Either m may be 1."""
        count = max(x.shape[1], len(places))
        x = x.repeat(count // x.shape[1], 1)
        found = locate(self.space.mesh, x.transpose(1, 2, 0), places)
        tables = {}
        for order in self.space.numbers:
            slopes = found.inverse.swapaxes(-1, -2) @ simplex.slopes(found.point, order)
            values = simplex.basis(found.point, order)
            tables[order] = np.concatenate([values[None], np.moveaxis(slopes, -2, 0)])
        return PointGeometry(
            x[..., None], np.ones((1, 1, 1)), x[:0, :1, :, None], found.cell, tables
        )

    def nowhere(self) -> PointGeometry:
        """For one term whose fields are all uniform. It is booked on the first cell."""
        empty, cells = np.zeros((0, 1, 1, 1)), np.zeros((1, 1), dtype=int)
        return PointGeometry(empty, np.ones((1, 1, 1)), empty, cells, {0: np.ones((1, 1, 1, 1))})

    def homes(self, geometry: PointGeometry) -> np.ndarray:
        return geometry.cells[:, :, None]

    def entries(self, geometry: PointGeometry, field: int) -> np.ndarray:
        return self._basis(geometry, Jet(field, None))[0][0]

    def gather(
        self, geometry: PointGeometry, values: np.ndarray, total: np.ndarray, joined: np.ufunc
    ) -> None:
        joined.at(total, geometry.cells[0], values[:, 0])

    def resting(self, touches: np.ndarray) -> np.ndarray:
        return np.zeros(len(touches))

    def _basis(self, geometry: PointGeometry, jet: Jet) -> tuple[np.ndarray, np.ndarray]:
        """(m, n, nodes) twice: the entries of a vector, and their factors in a jet."""
        order, start = self.space.orders[jet.field], self.space.spans[jet.field].start
        table = geometry.tables[order][0 if jet.axis is None else 1 + jet.axis]
        return start + self.space.numbers[order][geometry.cells], table

    def basis(
        self, geometry: PointGeometry, jet: Jet, row: int, items: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        entries, factors = self._basis(geometry, jet)
        return entries[row % len(entries), items], factors[row % len(entries), items]

    def jets(
        self, geometry: PointGeometry, vectors: np.ndarray, wanted: Mapping[str, Jet]
    ) -> dict[str, np.ndarray]:
        rows, found = np.arange(len(vectors))[:, None, None], {}
        for name, jet in wanted.items():
            entries, factors = self._basis(geometry, jet)
            found[name] = np.einsum("mnb,mnb->mn", vectors[rows, entries], factors)[:, :, None]
        return found

    def add_loads(
        self, geometry: PointGeometry, factors: Mapping[Jet, np.ndarray], total: np.ndarray
    ) -> None:
        rows = np.arange(len(total))[:, None, None]
        for jet, factor in factors.items():
            entries, own = self._basis(geometry, jet)
            np.add.at(total, (rows, entries), factor * own)

    def add_matrices(
        self,
        geometry: PointGeometry,
        factors: Mapping[tuple[Jet, Jet], np.ndarray],
        total: CellMatrices,
    ) -> None:
        for fields, (block,) in self.blocks(geometry, factors):
            first, second = (self.space.local[field] for field in fields)
            np.add.at(total.values[:, first, second], geometry.cells[0], block)
            np.add.at(total.values[:, second, first], geometry.cells[0], block.transpose(0, 2, 1))

    def blocks(
        self, geometry: PointGeometry, factors: Mapping[tuple[Jet, Jet], np.ndarray]
    ) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
        for pair, factor in factors.items():
            left, right = (self._basis(geometry, jet)[1] for jet in pair)
            weighted = factor * (0.5 if pair[0] == pair[1] else 1)
            yield (pair[0].field, pair[1].field), (weighted * left)[..., None] * right[:, :, None]

"""Sets of points on a mesh, and the matrices from a field's coefficients to its values there."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from reference_solvers.backend import ufl
from reference_solvers.failure import SolverFailure
from reference_solvers.forms.graph import evaluate
from reference_solvers.forms.pointwise import OPERATIONS, spline_at
from reference_solvers.forms.quadrature import (
    FACET_DEGREE,
    FacetRule,
    Quadrature,
    Rule,
    facet_element,
)

Stated = Mapping[str, Any]

NEGLIGIBLE = 1e-12  # A basis function with a smaller value is zero but for rounding.
# Data is read this share of the way to the cell's middle, so a jump has the cell's own value.
HAIR = 1e-10


def _edges(corners: int) -> np.ndarray:
    """(2, edges of a simplex), in FEniCS's order."""
    return np.array(list(itertools.combinations(range(corners), 2))[::-1]).T


def basis(coordinates: np.ndarray, order: int, rates: np.ndarray | None = None) -> np.ndarray:
    """(n, nodes) at barycentric coordinates (n, corners); or its slopes, if those have `rates`."""
    if order == 1:
        return coordinates if rates is None else rates
    a, (i, j) = coordinates, _edges(coordinates.shape[1])
    if rates is None:
        return np.hstack([a * (2 * a - 1), 4 * a[:, i] * a[:, j]])
    return np.hstack([(4 * a - 1) * rates, 4 * (a[:, i] * rates[:, j] + rates[:, i] * a[:, j])])


def gathered(entries: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_matrix:
    """The matrix with `entries` (rows, k) in the `columns` (rows, k) that are not negative."""
    kept = (columns >= 0) & (np.abs(entries) > NEGLIGIBLE * np.abs(entries).max(1, keepdims=True))
    places = np.nonzero(kept)[0], columns[kept]
    return sparse.csr_matrix((entries[kept], places), shape=(len(entries), width))


@dataclass(frozen=True)
class Side:
    """Points by their `cells` (n,) and barycentric `coordinates` (n, d + 1).

    `slopes` (n, d + 1, d) are the gradients of those coordinates.
    """

    cells: np.ndarray
    coordinates: np.ndarray
    slopes: np.ndarray


@dataclass(frozen=True)
class Site:
    """Points `x` (n, d) with `weights` (n,), and the symbols that are `known` there.

    A line has two `sides`, of which fields are averaged, and a term that stands once has none.
    Quadrature points have their `rule`. On the boundary, each point has a facet and a normal.
    """

    x: np.ndarray
    weights: np.ndarray
    sides: tuple[Side, ...]
    known: Mapping[str, Any]
    rule: Any = None
    facets: np.ndarray | None = None
    normals: np.ndarray | None = None

    def sampling(self, table: np.ndarray, width: int, direction: Any = None) -> sparse.csr_matrix:
        """To a field's values, or its slopes along a `direction` (d,) or (n, d).

        `table` (cells, nodes) has the column of each nodal value, or -1 for a zero.
        """
        order, total = 1 + (table.shape[1] > self.x.shape[1] + 1), 0
        for side in self.sides:
            rates = None
            if direction is not None:
                rates = np.einsum("nvi,ni->nv", side.slopes, direction + np.zeros_like(self.x))
            total += gathered(basis(side.coordinates, order, rates), table[side.cells], width)
        return total / len(self.sides)

    def values(self, graph: Stated) -> np.ndarray:
        """(n, outputs), for a graph that holds no unknown."""
        with np.errstate(all="ignore"):
            outputs = evaluate(graph, self.known, OPERATIONS, spline_at)
        return np.column_stack([np.broadcast_to(own, len(self.x)) for own in outputs])


class Sites:
    """Makes the sites of a mesh. `boundary` is its `Boundary`, if the statement names any part."""

    def __init__(self, stated: Stated, mu: Sequence[float], mesh: Any, boundary: Any) -> None:
        self.mesh, self.boundary, self._stated = mesh, boundary, stated
        self._parameters = dict(zip(stated["parameters"], mu, strict=True))
        self._corners = mesh.coordinates()[mesh.cells()]
        self._middles, self.dimension = self._corners.mean(axis=1), self._corners.shape[2]
        inverse = np.linalg.inv(self._corners[:, 1:] - self._corners[:, :1]).transpose(0, 2, 1)
        self._slopes = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)
        mesh.init(self.dimension - 1)
        of_cells = np.array(mesh.topology()(self.dimension, self.dimension - 1)(), dtype=np.int64)
        order, counts = np.argsort(of_cells, kind="stable"), np.bincount(of_cells)
        # (2, facets): the cells beside each facet, which on the boundary are the same.
        ends = np.cumsum(counts)
        self._beside = order[np.array([ends - counts, ends - 1])] // (self.dimension + 1)
        self.whole = self._of_rule(Quadrature(mesh))
        self.once = Site(np.zeros((1, self.dimension)), np.ones(1), (), self._parameters)

    def of(self, place: Stated) -> Site:
        """The quadrature points of a place, as `aonn.reference.forms.general` states it."""
        if place["kind"] == "once":
            return self.once
        if place["kind"] == "boundary":
            groups = enumerate(self._stated["boundary"]["groups"])
            return self.on_groups([k for k, group in groups if place["part"] in group["parts"]])
        if place["kind"] == "line":
            return self._on_line(place)
        inside = self.whole.values(place["holds"]).reshape(len(self._corners), -1).mean(axis=1)
        cells = np.flatnonzero(inside > 1 / 2)
        return self.whole if inside.min() > 1 / 2 else self._of_rule(Quadrature(self.mesh, cells))

    def filled(self, place: Stated) -> Site:
        """The same, for a place that must not be empty."""
        if len((site := self.of(place)).x) == 0:
            raise SolverFailure(f"{place['name']} is empty at this parameter")
        return site

    def on_groups(self, groups: Sequence[int]) -> Site:
        rule = FacetRule(self.boundary, groups)
        facets = np.repeat(rule.entities, len(rule.barycentric))
        return self._on_boundary(self._of_rule(rule, self._beside[:1, facets]), facets)

    def at(self, x: np.ndarray) -> Site:
        """Any points (n, d). One that a curved boundary's facet cuts off gets the nearest cell."""
        return self._site(x, np.ones(len(x)), [self.whole.rule.locate(x)[0]])

    def nodes(self, site: Site, *, shared: bool = True) -> Site:
        """The vertices and the midpoints of edges, of the simplices of a site's rule.

        Unless they are `shared`, each simplex has nodes of its own.
        """
        simplices, corners = site.rule.simplices, site.rule.simplices.shape[1]
        pairs = [*((k, k) for k in range(corners)), *_edges(corners).T]
        ends = np.sort(simplices[:, np.array(pairs)], axis=2).reshape(-1, 2)
        kept = np.unique(ends, axis=0, return_index=True)[1] if shared else np.arange(len(ends))
        x = self.mesh.coordinates()[ends[kept]].mean(axis=1)
        points = kept // len(pairs) * len(site.rule.barycentric)
        weights = np.full(len(x), site.weights.sum() / len(x))
        nodes = self._site(x, weights, [side.cells[points] for side in site.sides])
        return nodes if site.facets is None else self._on_boundary(nodes, site.facets[points])

    def _on_line(self, place: Stated) -> Site:
        """The facets between cells in which the level has different signs, where it "holds"."""
        cells = np.arange(len(self._corners))
        above = self._site(self._middles, cells, [cells]).values(place["level"])[:, 0] > 0
        facets = np.flatnonzero(above[self._beside[0]] != above[self._beside[1]])

        def site(facets: np.ndarray) -> Site:
            measure = ufl.dS(domain=self.mesh, degree=FACET_DEGREE, scheme="default")
            rule = Rule(self.mesh, self.dimension - 1, facets, facet_element(self.mesh), measure)
            return self._of_rule(rule, self._beside[:, np.repeat(facets, len(rule.barycentric))])

        whole = site(facets)
        holds = whole.values(place["holds"]).reshape(-1, len(whole.rule.barycentric))
        return site(facets[holds.mean(axis=1) > 1 / 2])

    def _of_rule(self, rule: Rule, cells: Any = None) -> Site:
        cells = [np.repeat(rule.entities, len(rule.barycentric))] if cells is None else cells
        x = rule.coordinates() if len(rule.weights) else np.zeros((0, self.dimension))
        return replace(self._site(x, rule.weights[:, 0], cells), rule=rule)

    def _site(self, x: np.ndarray, weights: np.ndarray, by_side: Any) -> Site:
        sides = []
        for cells in by_side:
            slopes, offsets = self._slopes[cells], x - self._middles[cells]
            coordinates = 1 / (self.dimension + 1) + np.einsum("nvi,ni->nv", slopes, offsets)
            sides.append(Side(cells, coordinates, slopes))
        cells = sides[0].cells
        inner = x + HAIR * (self._middles[cells] - x) * (len(sides) == 1)
        known = {**self._parameters, **{f"x{k + 1}": own for k, own in enumerate(inner.T)}}
        for name, values in self._stated["geometry"].get("fitted", {}).get("groups", {}).items():
            known[name] = np.take(values, self.mesh.labelled.regions[cells])
        return Site(x, weights, tuple(sides), known)

    def _on_boundary(self, site: Site, facets: np.ndarray) -> Site:
        """The normal points down the coordinate of the corner that the facet lacks."""
        side, dimension = site.sides[0], self.dimension
        of_cells = np.reshape(self.mesh.topology()(dimension, dimension - 1)(), (-1, dimension + 1))
        # Facet k lies opposite corner k, except on an interval, where it is that corner.
        lacking = ((of_cells[side.cells] == facets[:, None]) ^ (dimension == 1)).argmax(axis=1)
        normals = -side.slopes[np.arange(len(facets)), lacking]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        known = {**site.known, **{f"_normal{k + 1}": own for k, own in enumerate(normals.T)}}
        return replace(site, known=known, facets=facets, normals=normals)

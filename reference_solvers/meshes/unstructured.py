"""The layout of gmsh's cells, for a boundary or a jump in the data that is round or slanted."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import dist
from typing import Any

import numpy as np

from reference_solvers.meshes.layout import ORDER, Outline, Profile
from reference_solvers.meshes.meshing import Table, unstructured
from reference_solvers.meshes.shapes import Ball, Box
from reference_solvers.meshes.simplices import edge_lengths

WIDENING = 0.3  # of a cell over its neighbour, at most
# One regrading changes a cell's size by factors between these. Cells grow reluctantly, since they
# also carry the error of a curved boundary, which no third derivative shows.
SHRINKING, GROWING = 1 / 8, 2.0
# A control on a circle feels the corners of the mesh's polygon. So the cells there are this share
# of those at another hole, and grow at this rate with the distance.
ON_A_CIRCLE, OFF_A_CIRCLE = 0.2, 3.0


@dataclass(frozen=True)
class Unstructured:
    outline: Outline
    grading: Callable[..., float] | Table

    @classmethod
    def first(cls, outline: Outline) -> "Unstructured":
        reach, holes = outline.reach, outline.holes
        balls = [hole for hole in holes if isinstance(hole, Ball)]
        corners = [
            (a, b)
            for hole in holes
            if isinstance(hole, Box) and len(hole.lower) == 2
            for a in (hole.lower[0], hole.upper[0])
            for b in (hole.lower[1], hole.upper[1])
        ]

        def grading(*x: float) -> float:
            """Solutions vary like log(r) round a small hole and like r^(2/3) at an inner corner."""
            at_holes = [max(dist(x, ball.centre), ball.radius) / reach for ball in balls]
            at_corners = [0.05 + (dist(x, corner) / reach) ** 0.7 for corner in corners]
            at_singular = [outline.towards_singular(dist(x, at)) for at in outline.singular]
            at_circles = _at_circles(outline, np.array([x]))[0] if outline.circles else 1.0
            return min([1.0, *at_holes, *at_corners, *at_singular, at_circles])

        return cls(outline, grading)

    def mesh(self, size: float, coarsening: int = 1) -> Any:
        own, size = self.outline, size * coarsening
        return unstructured(own.outer, size, own.holes, own.regions, self.grading, own.marks)

    def regraded(self, profile: Profile) -> tuple["Unstructured", float]:
        table, gain = regraded(self.grading, profile, _at_circles(self.outline, profile.vertices))
        return replace(self, grading=table or self.grading), gain


def regraded(
    grading: Callable[..., float] | Table, profile: Profile, largest: np.ndarray | float
) -> tuple[Table | None, float]:
    """A grading that suits the profile, if that shows anything, and the factor on the error.

    `largest` is its limit at the profile's vertices.
    """
    dimension, corners = profile.vertices.shape[1], profile.vertices[profile.cells]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    roughness = _roughness(profile)
    if not roughness.any():
        return None, 1.0

    def in_cells(sizes: np.ndarray) -> np.ndarray:
        return sizes[profile.cells].mean(axis=1)

    def count(sizes: np.ndarray) -> float:
        return volumes @ in_cells(sizes) ** -dimension

    if isinstance(grading, Table):
        old = profile.at_vertices(edge_lengths(volumes, dimension)[:, None, None])[:, 0]
    else:
        old = profile.size * np.array([grading(*x) for x in profile.vertices.tolist()])
    smoothed = profile.at_vertices(roughness[:, None, None])[:, 0]
    # Where nothing varies, the limit on growth decides.
    sizes = (smoothed + np.finfo(float).eps * smoothed.max()) ** (-1 / (2 * ORDER + dimension))
    sizes *= (count(sizes) / count(old)) ** (1 / dimension)
    sizes = np.clip(sizes, SHRINKING * old, GROWING * old)
    sizes = np.minimum(sizes, profile.size * largest)
    sizes = widening_gently(sizes, profile.vertices, profile.cells)
    sizes *= (count(sizes) / count(old)) ** (1 / dimension)
    before, after = (volumes * roughness @ in_cells(h) ** (2 * ORDER) for h in (old, sizes))
    table = Table(profile.vertices.copy(), sizes / profile.size)
    return table, (after / before) ** 0.5


def _at_circles(outline: Outline, x: np.ndarray) -> np.ndarray:
    """The largest grading that the circles with a control allow at points x (n, d)."""
    largest = np.full(len(x), np.inf)
    for circle in outline.circles:
        on_it = ON_A_CIRCLE * min(circle.radius, outline.reach)
        largest = np.minimum(largest, on_it + OFF_A_CIRCLE * np.abs(circle.depth(x)))
    return largest / outline.reach


def _roughness(profile: Profile) -> np.ndarray:
    """By cell: the weighted square of the third derivatives.

    They are the gradients of the cells' constant Hessians, once those are averaged at the vertices.
    """
    dimension, corners = profile.vertices.shape[1], profile.vertices[profile.cells]
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    slopes = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)  # barycentric
    first, second = np.array(list(itertools.combinations(range(dimension + 1), 2))[::-1]).T
    values = profile.values
    bulges = values[:, dimension + 1 :] - (values[:, first] + values[:, second]) / 2
    halves = np.einsum("cef,cei,cej->cfij", bulges, slopes[:, first], slopes[:, second])
    hessians = (halves + halves.swapaxes(2, 3)).reshape(len(corners), 1, -1)
    third = np.einsum("cvh,cvi->chi", profile.at_vertices(hessians)[profile.cells], slopes)
    squares = np.sum(third.reshape(*profile.weights.shape, -1) ** 2, axis=2)
    return np.sum(profile.weights * squares, axis=1)


def widening_gently(sizes: np.ndarray, vertices: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The largest sizes, up to these, whose slope along the edges is at most `WIDENING`."""
    pairs = list(itertools.permutations(range(cells.shape[1]), 2))
    start, end = cells[:, pairs].reshape(-1, 2).T
    rise = WIDENING * np.linalg.norm(vertices[start] - vertices[end], axis=1)
    sizes = sizes.copy()
    while (steep := sizes[end] > sizes[start] + rise).any():
        np.minimum.at(sizes, end[steep], (sizes[start] + rise)[steep])
    return sizes

"""Fitting a mesh to the zeros of a level function, by cutting the cells that they cross."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reference_solvers.meshes.simplices import Simplices

Level = Callable[[np.ndarray], np.ndarray]  # from points (n, d) to values (n,)

# Of an edge. A vertex that is nearer to the zeros counts as on them, so no cell is thinner.
THINNEST = 1e-3
BISECTIONS = 45  # They find a point of an edge to the rounding of its coordinates.


def cut(mesh: Simplices, level: Level) -> tuple[Simplices, np.ndarray]:
    """A mesh in which no cell crosses the zeros, and by cell whether the level is positive."""
    signs = np.sign(np.nan_to_num(level(mesh.vertices)))
    edges = mesh.edges[signs[mesh.edges].prod(axis=1) < 0]
    shares = _crossings(level, mesh.vertices[edges], 0.0)
    signs[edges[shares < THINNEST, 0]] = signs[edges[shares > 1 - THINNEST, 1]] = 0
    crossed = signs[edges].all(axis=1)
    ends = mesh.vertices[edges[crossed]]
    fitted = mesh.split(edges[crossed], _between(ends, shares[crossed]))
    signs = np.append(signs, np.zeros(len(ends)))

    # Flat facets between points of a curved surface all lie on one side of it. That error is of
    # second order, so the new vertices slide until the facets lie on the surface on average.
    excess = _mean_on_facets(fitted, level, signs == 0)[len(mesh.vertices) :]
    shares = _crossings(level, ends, -excess, signs[edges[crossed, 0]] > 0)
    points = _between(ends, shares.clip(THINNEST, 1 - THINNEST))
    fitted = replace(fitted, vertices=np.vstack([mesh.vertices, points]))
    sides = signs[fitted.cells].sum(axis=1)
    middles = fitted.vertices[fitted.cells].mean(axis=1)
    return fitted, np.where(sides == 0, level(middles), sides) > 0


def _between(ends: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return ends[:, 0] + shares[:, None] * (ends[:, 1] - ends[:, 0])


def _crossings(
    level: Level, ends: np.ndarray, value: np.ndarray | float, falling: np.ndarray | None = None
) -> np.ndarray:
    """The shares of the way along edges (n, 2, d) at which the level has `value`, or an end."""
    low, high = np.zeros(len(ends)), np.ones(len(ends))
    if len(ends) == 0:
        return low
    falling = level(ends[:, 0]) > 0 if falling is None else falling
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        before = (level(_between(ends, middle)) > value) == falling
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return (low + high) / 2


def _mean_on_facets(mesh: Simplices, level: Level, on_zeros: np.ndarray) -> np.ndarray:
    """By vertex: the level's mean over the facets round it whose vertices are all `on_zeros`."""
    dimension, count = mesh.dimension, len(mesh.vertices)
    facets = mesh.facets.reshape(-1, dimension)
    facets = facets[on_zeros[facets].all(axis=1)]
    if len(facets) == 0:
        return np.zeros(count)
    corners = mesh.vertices[facets]
    frames = corners[:, 1:] - corners[:, :1]
    areas = np.sqrt(np.abs(np.linalg.det(frames @ frames.transpose(0, 2, 1))))
    # This is exact for a quadratic that vanishes at the corners.
    means = dimension / (dimension + 1) * np.nan_to_num(level(corners.mean(axis=1)))
    total, area = (
        np.bincount(facets.ravel(), np.repeat(values, dimension), count)
        for values in (areas * means, areas)
    )
    return np.divide(total, area, out=np.zeros(count), where=area > 0)

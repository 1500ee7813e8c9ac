"""Fitting a mesh to the zeros of a level function, by cutting the cells that they cross."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reference_solvers.meshes.simplices import Simplices, row_numbers

Level = Callable[[np.ndarray], np.ndarray]  # from points (n, d) to values (n,)

# Of an edge. A vertex that is nearer to the zeros counts as on them, so no cell is thinner.
THINNEST = 1e-3
BISECTIONS = 45  # They find a point of an edge to the rounding of its coordinates.
# A level with a kink or a jump is never resolved. So a cell's size is halved at most so often, and
# a mesh grows by at most this share and these few cells.
MOST_HALVINGS, MOST_ADDED, FEW_CELLS = 10, 0.5, 1000


def resolving(mesh: Simplices, level: Level, turn: float, *, on_boundary: bool) -> Simplices:
    """Refined until the zeros turn by about this angle across a cell, or across one `on_boundary`.

    The level then bends little in each cell, against its size there. So a disc is found even if it
    held no vertex.
    """
    most = len(mesh.cells) * (1 + MOST_ADDED) + FEW_CELLS
    for _ in range(MOST_HALVINGS * mesh.dimension):
        asked = np.logical_or(mesh.on_boundary.any(axis=1), not on_boundary)
        ends = mesh.cells[asked][:, mesh.pairs]
        at_ends = level(mesh.vertices)[ends]
        middles = level(mesh.vertices[ends].mean(axis=2).reshape(-1, mesh.dimension))
        bends = np.abs(middles.reshape(len(ends), -1) - at_ends.mean(axis=2)).max(axis=1)
        # On a circle of radius r, an edge h gives h^2 / 4 and a size of about r h or more.
        asked[asked] = 4 * bends > turn * np.abs(at_ends).max(axis=(1, 2))
        if not asked.any() or len((finer := mesh.refined(asked)).cells) > most:
            break
        mesh = finer
    return mesh


def cut(mesh: Simplices, level: Level, *, on_boundary: bool) -> tuple[Simplices, np.ndarray]:
    """A mesh in which no cell crosses the zeros, or no facet `on_boundary`.

    Also, by cell, whether the level is positive.
    """
    signs = np.sign(np.nan_to_num(level(mesh.vertices)))
    edges = _with_corners(mesh, 2, on_boundary)
    edges = edges[signs[edges].prod(axis=1) < 0]
    edges = edges[np.argsort(-np.linalg.norm(np.ptp(mesh.vertices[edges], axis=1), axis=1))]
    shares = _crossings(level, mesh.vertices[edges], 0.0)
    signs[edges[shares < THINNEST, 0]] = signs[edges[shares > 1 - THINNEST, 1]] = 0
    crossed = signs[edges].all(axis=1)
    ends = mesh.vertices[edges[crossed]]
    fitted = mesh.split(edges[crossed], _between(ends, shares[crossed]))
    signs = np.append(signs, np.zeros(len(ends)))

    # Flat facets between points of a curved surface all lie on one side of it. That error is of
    # second order, so the new vertices slide until the facets lie on the surface on average.
    facets = _with_corners(fitted, mesh.dimension - on_boundary, on_boundary)
    excess = _mean_on(facets[~signs[facets].any(axis=1)], fitted, level)[len(mesh.vertices) :]
    shares = _crossings(level, ends, -excess, signs[edges[crossed, 0]] > 0)
    points = _between(ends, shares.clip(THINNEST, 1 - THINNEST))
    fitted = replace(fitted, vertices=np.vstack([mesh.vertices, points]))
    sides = signs[fitted.cells].sum(axis=1)
    middles = fitted.vertices[fitted.cells].mean(axis=1)
    return fitted, np.where(sides == 0, level(middles), sides) > 0


def _with_corners(mesh: Simplices, count: int, on_boundary: bool) -> np.ndarray:
    """(n, count): the distinct simplices of so many vertices, in the mesh or `on_boundary`."""
    whole = mesh.facets[mesh.on_boundary] if on_boundary else mesh.cells
    choices = list(itertools.combinations(range(whole.shape[1]), count))
    parts = np.sort(whole[:, choices].reshape(-1, count), axis=1)
    return parts[np.unique(row_numbers(parts), return_index=True)[1]]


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


def _mean_on(facets: np.ndarray, mesh: Simplices, level: Level) -> np.ndarray:
    """By vertex: the level's mean over those of the `facets` that are round it."""
    dimension, count = facets.shape[1], len(mesh.vertices)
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

"""Flat facets that lie on a curved surface on average.

Facets between points of the surface are off by O(h^2) all over, which would cost quadratic
elements an order.
"""

from dataclasses import replace

import numpy as np

from reference_solvers.meshes.simplices import Simplices, normals_of

FLAT = 1e-7  # Of a facet's width. One that is nearer than this to its surface is plane.
# A vertex moves in a direction only if this share of its facets' normals points that way.
ALIGNED = 0.1
PARALLEL = 1e-8  # Likewise, for the directions in which plane facets hold it.
MOST_SHRINKING = 0.3  # A cell keeps at least this share of its volume, or its vertices stay.


def straddled(mesh: Simplices, chosen: np.ndarray, feet: np.ndarray) -> Simplices:
    """The `chosen` facets (cells, d + 1) lie on surfaces, and have these `feet` (n, d) there."""
    places, facets = mesh.places, mesh.facets[chosen]
    places[chosen] = feet
    mesh = replace(mesh, feet=places)
    dimension, corners = mesh.dimension, mesh.vertices[facets]
    normals = normals_of(corners)
    heights = np.sum((feet - corners.mean(axis=1)) * normals, axis=1)
    curved = np.abs(heights) > FLAT * np.linalg.norm(np.ptp(corners, axis=1), axis=1)
    if not curved.any():
        return mesh
    moving, rows = np.unique(facets, return_inverse=True)

    def round_each(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(moving), *values.shape[1:]))
        np.add.at(sums, rows.reshape(facets.shape), values[:, None])
        return sums

    # By least squares, each facet rises by its mean distance from a parabola of that height.
    # Plane facets stay in their planes.
    squares, weights = normals[:, :, None] * normals[:, None], curved[:, None, None]
    holding = round_each(squares * ~weights)
    free = np.eye(dimension) - holding @ np.linalg.pinv(holding, PARALLEL, hermitian=True)
    strengths, ways = np.linalg.eigh(free @ round_each(squares * weights) @ free)
    kept = strengths > ALIGNED * round_each(curved).clip(1)[:, None]
    rises = round_each(dimension / (dimension + 1) * (curved * heights)[:, None] * normals)
    along = np.einsum("nij,ni->nj", ways, rises) * kept / np.where(kept, strengths, 1)
    shifts = np.zeros_like(mesh.vertices)
    shifts[moving] = np.einsum("nij,nj->ni", ways, along)
    return _moved(mesh, shifts)


def _moved(mesh: Simplices, shifts: np.ndarray) -> Simplices:
    while True:
        moved = replace(mesh, vertices=mesh.vertices + shifts)
        crushed = moved.jacobians * mesh.jacobians < MOST_SHRINKING * mesh.jacobians**2
        if not crushed.any():
            return moved
        shifts[mesh.cells[crushed]] = 0

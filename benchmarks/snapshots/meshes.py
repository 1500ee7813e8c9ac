"""Meshes with straight sides, and exact maps between them and the tests' domains."""

import numpy as np
import skfem

_HOLE = np.array([1.5, 0.5])
_INNER, _OUTER = 0.25, 0.5  # Half the sides of the mesh's square hole, and of the square around it.
_GRADING = 0.5  # From 0 for equal cells to 1 for Chebyshev's.


def _graded(cells: int) -> np.ndarray:
    """From 0 to 1, closer at the ends, where the adjoint of Test 4 is singular."""
    even = np.linspace(0, 1, cells + 1)
    return even + _GRADING * ((1 - np.cos(np.pi * even)) / 2 - even)


def _mesh(*patches: np.ndarray) -> skfem.MeshTri:
    """From grids (2, m, n) of vertices. The diagonals point to the middle of each."""
    corners = []
    for patch in patches:
        a, b, c, d = patch[:, :-1, :-1], patch[:, 1:, :-1], patch[:, 1:, 1:], patch[:, :-1, 1:]
        i, j = np.indices(a.shape[1:]) + 0.5
        rising = (i < a.shape[1] / 2) == (j < a.shape[2] / 2)
        corners += [np.where(rising, [a, b, c], [a, b, d]), np.where(rising, [a, c, d], [b, c, d])]
    points = np.concatenate([own.reshape(3, 2, -1) for own in corners], 2).transpose(0, 2, 1)
    vertices, cells = np.unique(points.reshape(-1, 2).round(12) + 0.0, axis=0, return_inverse=True)
    return skfem.MeshTri(vertices.T.copy(), cells.reshape(3, -1))


def square(cells: int, low: float = 0) -> skfem.MeshTri:
    """From `low` to 1. For the disc, `cells` must be even."""
    return _mesh(np.array(np.meshgrid(*[np.linspace(low, 1, cells + 1)] * 2, indexing="ij")))


def _rays(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each offset's largest coordinate, and its length over that."""
    largest = np.abs(offsets).max(0).clip(1e-300)
    return largest, np.hypot(*offsets / largest).clip(1)


def onto_disc(places: np.ndarray) -> np.ndarray:
    """From the square between -1 and 1."""
    largest, stretch = _rays(places)
    return places * (1 - largest + largest / stretch)


def from_disc(x: np.ndarray) -> np.ndarray:
    largest, stretch = _rays(x)
    return x * 2 / (1 + np.sqrt(1 - 4 * (1 - 1 / stretch) * largest))


def plate(cells: int) -> skfem.MeshTri:
    """With a square hole, and so many `cells` along each side of that."""
    side = _graded(cells)
    rings = _INNER + (_OUTER - _INNER) * _graded(max(round(0.6 * cells), 2))
    turns = 1j ** np.arange(4)[:, None, None] * (1 + 1j * (2 * side[:, None] - 1)) * rings
    around = [np.array([z.real, z.imag]) + _HOLE[:, None, None] for z in turns]
    towards = 1 - np.linspace(1, 0, max(round(0.7 * cells), 2) + 1) ** 1.5
    return _mesh(np.array(np.meshgrid(towards, side, indexing="ij")), *around)


def onto_plate(radius: float, places: np.ndarray) -> np.ndarray:
    """The distance from the hole grows geometrically, which suits a logarithm there."""
    offsets = (places.T - _HOLE).T
    largest, stretch = _rays(offsets)
    share = ((largest - _INNER) / (_OUTER - _INNER)).clip(max=1)
    distance = radius ** (1 - share) * (_OUTER * stretch) ** share
    return np.where(share < 1, ((offsets * distance / (largest * stretch)).T + _HOLE).T, places)


def from_plate(radius: float, x: np.ndarray) -> np.ndarray:
    offsets = (x.T - _HOLE).T
    largest, stretch = _rays(offsets)
    share = np.log(largest * stretch / radius) / np.log(_OUTER * stretch / radius)
    places = offsets / largest * (_INNER + (_OUTER - _INNER) * share)
    return np.where(largest < _OUTER, (places.T + _HOLE).T, x)

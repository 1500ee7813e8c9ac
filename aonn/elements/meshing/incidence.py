"""Which points lie on which surfaces, and their projection on them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from aonn.elements.meshing.scenes.surfaces import Surface

NONE = -1  # Fills a row of surfaces' numbers.
PARALLEL = 1e-7  # Surfaces that meet at a smaller angle count as one.
_NEWTON_STEPS = 30


def _close(
    surfaces: Sequence[Surface], samples: np.ndarray, within: float
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each surface its number, the rows of `samples` (n, m, d) near it, and their gaps."""
    order = np.argsort(samples[:, 0, 0])
    abscissae = samples[order, 0, 0]
    for number, surface in enumerate(surfaces):
        rows, box = order, surface.box
        if box is not None:
            rows = order[slice(*abscissae.searchsorted([box[0, 0] - within, box[1, 0] + within]))]
        if len(rows):
            gaps = surface.gap(samples[rows].reshape(-1, samples.shape[2]))
            gaps = gaps.reshape(len(rows), -1).max(1)
            yield number, rows[gaps < within], gaps[gaps < within]


def touching(surfaces: Sequence[Surface], samples: np.ndarray, within: float) -> np.ndarray:
    """(2, pairs): the rows of `samples` (n, m, d) that lie on a surface, and its number."""
    pairs = [(rows, np.full_like(rows, k)) for k, rows, _ in _close(surfaces, samples, within)]
    return np.hstack([np.empty((2, 0), dtype=int), *pairs])


def nearest(
    surfaces: Sequence[Surface], samples: np.ndarray, within: float, tie: float
) -> np.ndarray:
    """(n,): the surface nearest to each row of `samples`, or `NONE`. The first wins a `tie`."""
    numbers, least = np.full(len(samples), NONE), np.full(len(samples), np.inf)
    for number, rows, gaps in _close(surfaces, samples, within):
        nearer = gaps < least[rows] - tie
        numbers[rows[nearer]], least[rows[nearer]] = number, gaps[nearer]
    return numbers


class Incidence:
    """On which surfaces each of n points lies: `numbers` (n, k), filled up with `NONE`."""

    def __init__(self, numbers: np.ndarray) -> None:
        self.numbers = numbers
        order = np.argsort(numbers, axis=None, kind="stable")
        present, starts = np.unique(numbers.ravel()[order], return_index=True)
        groups = zip(present.tolist(), np.split(order, starts[1:]), strict=False)
        # By the number of a surface, the rows and the columns in which it stands.
        self.entries = {k: np.divmod(own, numbers.shape[1]) for k, own in groups if k != NONE}

    @classmethod
    def of_pairs(cls, count: int, points: np.ndarray, surfaces: np.ndarray) -> Incidence:
        """From the numbers of `points` and of `surfaces` on which they lie, with any repeats."""
        rows, numbers = np.unique([points, surfaces], axis=1).astype(int)
        columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
        table = np.full((count, columns.max(initial=0) + 1), NONE)
        table[rows, columns] = numbers
        return cls(table)

    def levels(
        self, surfaces: Sequence[Surface], points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distances (n, k) and the normals (n, k, d). Both are zero for `NONE`."""
        distances = np.zeros(self.numbers.shape)
        normals = np.zeros((*self.numbers.shape, points.shape[1]))
        for number, entries in self.entries.items():
            distances[entries], normals[entries] = surfaces[number].level(points[entries[0]])
        return distances, normals

    def on_any(self, chosen: Sequence[bool]) -> np.ndarray:
        """(n,): whether each lies on any of the surfaces that are `chosen`."""
        return np.array([*chosen, False])[self.numbers].any(1)

    def largest_gap(self, surfaces: Sequence[Surface], points: np.ndarray) -> float:
        known = ((k, rows) for k, (rows, _) in self.entries.items() if not surfaces[k].opaque)
        return float(np.max([0, *(surfaces[k].gap(points[rows]).max() for k, rows in known)]))

    def project(
        self, surfaces: Sequence[Surface], points: np.ndarray, rounding: float
    ) -> np.ndarray:
        """Each point moved onto all its surfaces, by the Gauss-Newton method."""
        for _ in range(_NEWTON_STEPS):
            distances, normals = self.levels(surfaces, points)
            if not (np.isfinite(normals).all() and np.abs(distances).max(initial=0) > rounding):
                break
            if normals.shape[1] == 1:
                points = points - distances * normals[:, 0]
            else:
                points = points - (np.linalg.pinv(normals, PARALLEL) @ distances[..., None])[..., 0]
        return points

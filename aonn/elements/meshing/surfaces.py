"""The surfaces that a mesh follows, at one value of the parameters. In the plane they are curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

NONE = -1  # Fills a row of surfaces' numbers.
_NEWTON_STEPS = 30
_PARALLEL = 1e-7  # Surfaces that meet at a smaller angle count as one.
_ALONG_AN_AXIS = 1e-12  # The other entries of a normal that counts as an axis.


class Surface:
    flat = False

    def level(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The signed distance (n,) to first order, and the unit normal (n, d).

        They are those of the surface continued beyond its rim.
        """
        raise NotImplementedError

    def gap(self, points: np.ndarray) -> np.ndarray:
        """(n,): about the distance to the surface itself."""
        return np.abs(self.level(points)[0])

    def carried(self, points: np.ndarray, moved: Self) -> np.ndarray | None:
        """Where its own motion takes its `points`, if it has one."""
        return None

    def across(self) -> tuple[int, float] | None:
        """(axis, position), if it is a plane normal to an axis."""
        return None


@dataclass(frozen=True, eq=False)
class Plane(Surface):
    point: np.ndarray
    normal: np.ndarray
    flat = True

    def level(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (points - self.point) @ self.normal, np.broadcast_to(self.normal, points.shape)

    def across(self) -> tuple[int, float] | None:
        (axes,) = np.nonzero(np.abs(self.normal) > _ALONG_AN_AXIS)
        return (int(axes[0]), float(self.point[axes[0]])) if len(axes) == 1 else None


@dataclass(frozen=True, eq=False)
class Side(Plane):
    """Of a box. It reaches from its `point` to the `opposite` corner."""

    opposite: np.ndarray

    def gap(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - points.clip(self.point, self.opposite), axis=1)


@dataclass(frozen=True, eq=False)
class Segment(Plane):
    """An edge of a polygon, from its `point` to that plus the `step`."""

    step: np.ndarray

    def _shares(self, points: np.ndarray) -> np.ndarray:
        return ((points - self.point) @ self.step / (self.step @ self.step))[:, None]

    def gap(self, points: np.ndarray) -> np.ndarray:
        nearest = self.point + self._shares(points).clip(0, 1) * self.step
        return np.hypot(*(points - nearest).T)

    def carried(self, points: np.ndarray, moved: Self) -> np.ndarray:
        return moved.point + self._shares(points) * moved.step


@dataclass(frozen=True, eq=False)
class Quadric(Surface):
    """An ellipse or an ellipsoid with these `radii` (k,) along orthonormal `axes` (k, d).

    With fewer axes than dimensions it is a cylinder.
    """

    centre: np.ndarray
    axes: np.ndarray
    radii: np.ndarray

    @cached_property
    def to_ball(self) -> np.ndarray:
        """Symmetric, so that it does not depend on the choice of axes."""
        return self.axes.T / self.radii @ self.axes

    def level(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        images = (points - self.centre) @ self.to_ball
        images[~images.any(1)] = self.axes[0] * np.finfo(float).eps
        lengths, slopes = np.linalg.norm(images, axis=1), images @ self.to_ball
        steepness = np.linalg.norm(slopes, axis=1)
        return (lengths - 1) * lengths / steepness, slopes / steepness[:, None]

    def carried(self, points: np.ndarray, moved: Self) -> np.ndarray:
        images = (points - self.centre) @ self.to_ball
        to_axis = (moved.centre - points) @ moved.axes.T @ moved.axes
        return points + to_axis + images @ (moved.axes.T * moved.radii @ moved.axes)


def gaps(surfaces: Sequence[Surface], points: np.ndarray) -> np.ndarray:
    """(surfaces, ...), for `points` (..., d)."""
    flat = points.reshape(-1, points.shape[-1])
    return np.reshape([own.gap(flat) for own in surfaces], (len(surfaces), *points.shape[:-1]))


def nearest(surfaces: Sequence[Surface], samples: np.ndarray, tie: float) -> np.ndarray:
    """(n,): the surface nearest to each row of `samples` (n, m, d). The first wins a `tie`."""
    furthest = gaps(surfaces, samples).max(2)
    return (furthest <= furthest.min(0) + tie).argmax(0)


class Incidence:
    """On which surfaces each of n points lies: `numbers` (n, k), filled up with `NONE`."""

    def __init__(self, numbers: np.ndarray) -> None:
        self.numbers = numbers
        present = np.unique(numbers[numbers != NONE]).tolist()
        self._entries = {number: np.nonzero(numbers == number) for number in present}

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
        for number, entries in self._entries.items():
            distances[entries], normals[entries] = surfaces[number].level(points[entries[0]])
        return distances, normals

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
                points = (
                    points - (np.linalg.pinv(normals, _PARALLEL) @ distances[..., None])[..., 0]
                )
        return points

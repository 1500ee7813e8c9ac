"""The surfaces that a mesh follows, at one parameter. In the plane they are curves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

_ALONG_AN_AXIS = 1e-12  # The other entries of a normal that counts as an axis.


class Surface:
    """A smooth surface.

    flat: whether it lies in a plane.
    opaque: whether only the CAD kernel knows its shape. A mesh cannot move on it then.
    blur: how closely it is worth following, over the domain's size.
    """

    flat = opaque = False
    blur = 0.0

    @property
    def box(self) -> np.ndarray | None:
        """(2, d): the corners of a box around it, if one is known."""
        return None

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

    @property
    def box(self) -> np.ndarray:
        return np.array([self.point, self.opposite])

    def gap(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - points.clip(self.point, self.opposite), axis=1)


@dataclass(frozen=True, eq=False)
class Segment(Plane):
    """An edge of a polygon, from its `point` to that plus the `step`."""

    step: np.ndarray

    @property
    def box(self) -> np.ndarray:
        return np.sort([self.point, self.point + self.step], axis=0)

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

    @property
    def box(self) -> np.ndarray | None:
        reach = np.linalg.norm(self.axes.T * self.radii, axis=1)
        return self.centre + np.outer((-1, 1), reach) if len(self.radii) == len(reach) else None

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

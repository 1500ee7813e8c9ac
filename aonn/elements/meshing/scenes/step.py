"""The solids of a STEP file as a body. Its faces are known by name, as they have no formulas."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from aonn.elements.mesh.coarse import INSIDE
from aonn.elements.meshing.scenes.bodies import Body, Cad, pieces, vector
from aonn.elements.meshing.scenes.setting import Setting
from aonn.elements.meshing.scenes.surfaces import Plane, Surface

_FLAT = 1e-13  # A flat face's least second moment, over its largest.


class Flat(Plane):
    def across(self) -> None:
        """Its rim is unknown, so that no grid can follow it."""


class Opaque(Surface):
    opaque = True

    def level(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(points)), np.zeros(points.shape)

    def gap(self, points: np.ndarray) -> np.ndarray:
        return np.full(len(points), np.inf)


class Solids(Body):
    """Each CAD face is named by the number of its surface, and each solid by its own number.

    faces: for each surface, its index in the faces of the `domain`, or `INSIDE`.
    """

    def __init__(self, domain: Any, setting: Setting) -> None:
        self._setting = setting
        centred = domain.cad_shape().Move(vector(-setting.middle))
        self._shape = centred.Scale((0, 0, 0), 1 / setting.size)
        self._faces = pieces(self._shape, 2)
        self.faces = [int(own.name) if own.name.isdigit() else INSIDE for own in self._faces]
        for number, face in enumerate(self._faces):
            face.name = str(number)

    @cached_property
    def surfaces(self) -> Sequence[Surface]:  # type: ignore[override]
        return list(map(self._surface, self._faces))

    def _surface(self, face: Cad) -> Surface:
        stated, centre = face.inertia, face.center
        inertia = np.array([[stated[i, j] for j in range(3)] for i in range(3)])
        moments, axes = np.linalg.eigh(np.trace(inertia) / 2 * np.eye(3) - inertia)
        if moments[0] > _FLAT * max(moments[2], face.mass):
            return Opaque()
        return Flat(self._setting.unscaled(np.array([centre.x, centre.y, centre.z])), axes[:, 0])

    def cad(self, setting: Setting) -> Cad:
        return self._shape


def named_number(name: str | None) -> int:
    """The number by which a face or a solid is named, or -1."""
    return int(name) if name and name.isdigit() else -1

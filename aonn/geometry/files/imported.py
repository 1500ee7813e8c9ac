"""What the domains from files share: named groups, and faces that are sets of facets."""

from __future__ import annotations

import hashlib
import json
import warnings
from abc import abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from aonn.errors import AonnWarning, StatementError, brief
from aonn.geometry.domains import SIDES, Shape
from aonn.geometry.faces import Face, plain_face
from aonn.geometry.parts import Part
from aonn.geometry.probes import Values
from aonn.geometry.shapes import as_point
from aonn.geometry.solids.base import Solid
from aonn.geometry.solids.faceted import Faceted
from aonn.symbolic.expressions import SPACE, Expressions, Scalars, group_symbol

_LISTED = 40  # Names that a message lists at most.


@dataclass(frozen=True)
class Labels:
    """The names in a file.

    faces: for each face, what messages call it.
    sides: for each face, its index in `SIDES` if it lies in that side of the box, or else -1.
    boundary_groups: by name, the indices of the faces that a group is made of.
    region_groups: the names of the regions.
    remarks: by name, why a group is no part, or is not all in the part of that name.
    """

    faces: tuple[str, ...]
    sides: tuple[int, ...]
    boundary_groups: Mapping[str, tuple[int, ...]]
    region_groups: tuple[str, ...]
    remarks: Mapping[str, str]

    def to_dict(self) -> dict[str, Any]:
        """JSON data. Pairs keep their order, whatever writes it."""
        return {
            "faces": list(self.faces),
            "sides": list(self.sides),
            "boundary_groups": [[name, list(own)] for name, own in self.boundary_groups.items()],
            "region_groups": list(self.region_groups),
            "remarks": [list(pair) for pair in self.remarks.items()],
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Labels:
        return cls(
            tuple(map(str, stored["faces"])),
            tuple(map(int, stored["sides"])),
            {str(name): tuple(map(int, own)) for name, own in stored["boundary_groups"]},
            tuple(map(str, stored["region_groups"])),
            {str(name): str(remark) for name, remark in stored["remarks"]},
        )


class Imported(Shape):
    """A domain from a file. It holds no parameter, and face k has the key (`key`, k).

    points: (n, d) coordinates.
    region_groups: the names of its regions. Region k is where `group_symbol(k) > 0`.
    """

    symbolic = may_be_hole = False

    def __init__(self, points: np.ndarray, box: np.ndarray, labels: Labels) -> None:
        """`box` (2, d) has the lower and the upper corner."""
        self.points, self.box, self.labels = points, box, labels
        self.region_groups = labels.region_groups
        self.lower, self.upper = (tuple(map(sympy.Float, corner)) for corner in box.tolist())
        self._group_solids: dict[int, Solid] = {}

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """The arguments from which it is made, beside the labels."""

    def definition(self) -> dict[str, Expressions]:
        return {}

    def _content(self) -> list[np.ndarray]:
        """The arrays from which all others follow."""
        return list(self.arrays().values())

    @cached_property
    def digest(self) -> str:
        content = hashlib.sha256(json.dumps(self.labels.to_dict()).encode())
        for array in self._content():
            content.update(array.tobytes())
        return content.hexdigest()

    @property
    def key(self) -> Hashable:
        return self.kind, self.digest

    @abstractmethod
    def _new_group_solid(self, index: int) -> Solid: ...

    def group_solid(self, index: int) -> Solid:
        if index not in self._group_solids:
            self._group_solids[index] = self._new_group_solid(index)
        return self._group_solids[index]

    def own_faces(self) -> list[Face]:
        pairs = enumerate(zip(self.labels.faces, self.labels.sides, strict=True))
        return [plain_face((self.key, k), name, self._level(side)) for k, (name, side) in pairs]

    def _level(self, side: int) -> sympy.Expr:
        if side < 0:
            return sympy.nan
        axis, high = divmod(side, 2)
        return self.upper[axis] - SPACE[axis] if high else SPACE[axis] - self.lower[axis]

    def faces_called(self, name: str) -> list[Face]:
        pairs = zip(self.plain_faces, self.labels.sides, strict=True)
        return [face for face, side in pairs if side >= 0 and SIDES[side] == name]

    def edge_faces(self) -> list[Face]:
        return []

    def region(self) -> Boolean:
        remedy = 'name a region in the file of the problem\'s domain, and use domain["name"]'
        raise StatementError([f"a domain from a file cannot be a region of another; {remedy}"])

    def face_at(self, point: Scalars) -> Part:
        """The face of the boundary that is nearest to a point, with or without a name.

        Of a STEP file that is one face of a solid. Of a mesh it is all facets that are in the same
        groups, and the same side of the box, as the nearest one.

        Args:
            point: Its coordinates, as numbers.

        Raises:
            StatementError: if they are not, or are too few or too many.
        """
        place = as_point(point, "the argument of face_at", self.dimension)
        if not all(coordinate.is_number and coordinate.is_finite for coordinate in place):
            raise StatementError(["the argument of face_at must be numbers"])
        face = self.plain_faces[self.new_solid({}).nearest_face(np.array(place, dtype=float))]
        return self._part([face], face.name)

    @abstractmethod
    def new_solid(self, values: Values) -> Faceted: ...

    def __getitem__(self, name: str | int) -> Part:
        key = str(name) if isinstance(name, (str, int, np.integer)) else None
        remark = self.labels.remarks.get(key or "")
        if key in self.labels.boundary_groups:
            if remark:
                warnings.warn(f"the group {name!r} {remark}", AonnWarning, stacklevel=2)
            faces = [self.plain_faces[k] for k in self.labels.boundary_groups[key]]
            return self._part(faces, f"the group {key!r}")
        if key in self.region_groups:
            region = self.where(group_symbol(self.region_groups.index(key)) > 0)
            return replace(region, label=f"the group {key!r}")
        if remark:
            raise StatementError([f"the group {name!r} {remark}"])
        raise StatementError([f"the file has no group {brief(name)}; {self._listing()}"])

    def _listing(self) -> str:
        kinds = {"on the boundary": self.labels.boundary_groups, "as regions": self.region_groups}
        listed = [f"{_listed(list(names))} {kind}" for kind, names in kinds.items() if names]
        if not listed:
            return "it names none, so use sides such as domain.left, and domain.boundary.where(...)"
        return f"it has {', and '.join(listed)}"


def require_indices(indices: np.ndarray, count: int, least: int = 0) -> None:
    """A stored domain may be damaged."""
    if not least <= indices.min() <= indices.max() < count:
        raise ValueError("an index in a stored domain is out of range")


def representatives(groups: np.ndarray) -> np.ndarray:
    """One column for each different column of the masks (groups, n)."""
    codes = np.zeros(groups.shape[1], dtype=np.int64)
    for mask in groups:
        codes = 2 * codes + mask
        codes = (np.bincount(codes) > 0).cumsum()[codes] - 1
    return np.unique(codes, return_index=True)[1]


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_LISTED])) + ", ..." * (len(names) > _LISTED)

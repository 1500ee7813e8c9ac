"""A domain that is the solids of a STEP file."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from aonn.errors import AonnError
from aonn.geometry.files import cad
from aonn.geometry.files.imported import Imported, Labels, representatives, require_indices
from aonn.geometry.probes import Values
from aonn.geometry.solids.faceted import Faceted, outward_normals

_PLANE = 1e-12  # What rounding may leave of a plane face's curvature.
_DEPTH = 1e-3  # Of a triangle's size: how far behind it a point surely lies in its solid.


class StepDomain(Imported):
    """The union of the solids of a STEP file, glued where they touch. Its unit is the millimetre.

    Each face of the solids that is on the boundary is one of `faces`, in the order of the CAD
    kernel. `cad_shape()` gives the solids to a mesher, with those faces marked. A triangulation of
    all faces answers every other question, so that no kernel is needed after the reading.

    text: the bytes of the file, as an array.
    solid_groups: (len(region_groups), solids), whether each solid is in each region.
    points: (n, 3), the vertices of the triangles.
    triangles: (k, 3), anticlockwise as seen from outside the first of their solids.
    triangle_solids: (k, 2), the solid behind each triangle, and the one in front of it or -1.
    triangle_faces: (k,), the index in `faces` of each triangle's face, or -1 between two solids.
    deviation: (), how far a triangle may be from its face.
    solid_marks, face_marks: (solids, 4) and (all faces, 4), the centre and the size of each.
    face_numbers: (all faces,), the index of each in `faces`, or -1.
    """

    kind = "step"

    def __init__(
        self,
        labels: Labels,
        *,
        text: np.ndarray,
        points: np.ndarray,
        box: np.ndarray,
        solid_groups: np.ndarray,
        triangles: np.ndarray,
        triangle_solids: np.ndarray,
        triangle_faces: np.ndarray,
        deviation: np.ndarray,
        solid_marks: np.ndarray,
        face_marks: np.ndarray,
        face_numbers: np.ndarray,
    ) -> None:
        super().__init__(points, box, labels)
        self.text, self.solid_groups, self.deviation = text, solid_groups, deviation
        self.triangles = triangles
        self.triangle_solids, self.triangle_faces = triangle_solids, triangle_faces
        self.solid_marks, self.face_marks, self.face_numbers = solid_marks, face_marks, face_numbers
        require_indices(triangles, len(points))
        require_indices(triangle_solids, len(solid_marks), -1)
        require_indices(triangle_faces, len(labels.faces), -1)

    def arrays(self) -> dict[str, np.ndarray]:
        names = ["text", "points", "box", "solid_groups", "deviation"]
        names += ["triangles", "triangle_solids", "triangle_faces"]
        names += ["solid_marks", "face_marks", "face_numbers"]
        return {name: getattr(self, name) for name in names}

    def _content(self) -> list[np.ndarray]:
        return [self.text]

    def new_solid(self, values: Values) -> Faceted:
        outer = self.triangle_faces >= 0
        corners, faces = self.points[self.triangles[outer]], self.triangle_faces[outer]
        normals = outward_normals(corners)
        sums = np.column_stack([np.bincount(faces, column) for column in normals.T])
        # Only on a plane face do the triangles' normals add up to its whole area.
        areas = np.bincount(faces, np.linalg.norm(normals, axis=1))
        is_plane = np.linalg.norm(sums, axis=1) >= (1 - _PLANE) * areas
        return Faceted(corners, faces, self.face_keys, np.where(is_plane, 0, self.deviation)[faces])

    def _triangles_around(self, solids: np.ndarray) -> np.ndarray:
        """(k, 3, 3): the corners of those that bound the solids of a mask, facing outwards."""
        behind, ahead = np.append(solids, False)[self.triangle_solids].T
        own = [self.triangles[behind & ~ahead], self.triangles[ahead & ~behind, ::-1]]
        return self.points[np.vstack(own)]

    def _new_group_solid(self, index: int) -> Faceted:
        corners = self._triangles_around(self.solid_groups[index])
        return Faceted(corners, np.zeros(len(corners), dtype=int), [None], float(self.deviation))

    def landmarks(self) -> np.ndarray:
        points = []
        for solid in representatives(self.solid_groups):
            corners = self._triangles_around(np.arange(len(self.solid_marks)) == solid)
            normals = outward_normals(corners)
            areas = np.linalg.norm(normals, axis=1)
            k = areas.argmax()
            points.append(corners[k].mean(0) - _DEPTH * normals[k] / np.sqrt(areas[k]))
        return np.array(points)

    def cad_shape(self) -> Any:
        """A new `netgen.occ` shape of the glued solids.

        Each face on the boundary is named by its index in `faces`, as in "7", and each face between
        two solids "inner". Each solid is named by its column of `solid_groups`, as in "0".

        Raises:
            AonnError: if NGSolve is not installed.
        """
        shape = cad.glued_solids(self.text.tobytes())
        solids, faces = cad.pieces_of(shape)
        for solid, k in zip(
            solids, _matched(cad.marks_of(solids, 3), self.solid_marks), strict=True
        ):
            solid.name = str(k)
        numbers = self.face_numbers[_matched(cad.marks_of(faces, 2), self.face_marks)]
        for face, number in zip(faces, numbers, strict=True):
            face.name = str(number) if number >= 0 else "inner"
        return shape


def _matched(marks: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """The stored row of each mark. Another release of the kernel may list the pieces otherwise."""
    if marks.shape == stored.shape and np.allclose(marks, stored):
        return np.arange(len(marks))
    rows = KDTree(stored).query(marks)[1]
    if len(marks) != len(stored) or len(set(rows)) != len(stored):
        fault = "this NGSolve finds other faces in the STEP file than the one that first read it"
        raise AonnError(f"{fault}; state the problem again with aonn.read_domain")
    return rows

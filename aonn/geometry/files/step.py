"""A domain that is the solids of a STEP file."""

from typing import Any

import numpy as np

from aonn.geometry.files.imported import Imported, Labels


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
    ) -> None:
        super().__init__(points, box, labels)
        self.text, self.solid_groups, self.deviation = text, solid_groups, deviation
        self.triangles = triangles
        self.triangle_solids, self.triangle_faces = triangle_solids, triangle_faces

    def arrays(self) -> dict[str, np.ndarray]:
        names = "text", "points", "box", "solid_groups", "deviation"
        names += "triangles", "triangle_solids", "triangle_faces"
        return {name: getattr(self, name) for name in names}

    def cad_shape(self) -> Any:
        """A new `netgen.occ` shape of the glued solids.

        Each face on the boundary is named by its index in `faces`, as in "7", and each face between
        two solids "inner". Each solid is named by its column of `solid_groups`, as in "0".

        Raises:
            AonnError: if NGSolve is not installed.
        """
        raise NotImplementedError

"""STEP files, through the CAD kernel that comes with NGSolve. It is imported only when needed."""

import importlib.util
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from aonn.errors import AonnError
from aonn.geometry.files.contents import Unreadable

_EDGES_PER_RADIUS = 2.5  # Of the triangles on a curved face, before each is cut into four.
START, _END = b"ISO-10303-21", b"END-ISO-10303-21"
_WORDS = re.compile(rb"'[^']*'|/\*.*?\*/", re.S)  # Strings and comments, which may hold anything.
_SOLID = re.compile(rb"=\s*(?:MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP)\s*\(")


def require_whole(text: bytes) -> None:
    """The kernel leaves out whatever lacks an entity, and says nothing of it."""
    entities = _WORDS.sub(b"", text)
    if not entities.lstrip().startswith(START):
        raise Unreadable(f"is no STEP file, as those begin with {START.decode()}")
    if _END not in entities:
        raise Unreadable(f"is cut short or damaged: it does not end with {_END.decode()}")
    missing = set(re.findall(rb"#0*(\d+)", entities)) - set(re.findall(rb"#0*(\d+)\s*=", entities))
    if missing := missing - {b"0"}:
        raise Unreadable(f"is damaged: it uses the entity #{min(map(int, missing))}, but lacks it")


def require_kernel() -> None:
    if importlib.util.find_spec("netgen") is None:
        raise AonnError("a STEP file needs NGSolve, which is not installed; pip install ngsolve")


def glued_solids(text: bytes) -> Any:
    """A `netgen.occ` shape, in millimetres. Solids that touch share their faces."""
    require_kernel()
    from netgen import occ

    with tempfile.TemporaryDirectory() as folder:
        # The kernel goes by the ending, and may not take every letter in a path.
        path = Path(folder) / "domain.step"
        path.write_bytes(text)
        solids = list(occ.OCCGeometry(str(path)).shape.solids)
    if len(solids) < (stated := len(_SOLID.findall(_WORDS.sub(b"", text)))):
        fault = f"is damaged: only {len(solids)} of its {stated} solids can be built"
        raise Unreadable(f"{fault}; repair it in a CAD program")
    if not solids:
        raise Unreadable("holds no solid, but at most surfaces; close them, and export a solid")
    return occ.Glue(solids) if len(solids) > 1 else solids[0]


def pieces_of(shape: Any) -> tuple[list[Any], list[Any]]:
    """Its solids and its faces, each once."""
    return list(shape.solids), list(dict.fromkeys(shape.faces))


def marks_of(pieces: list[Any], dimension: int) -> np.ndarray:
    """(pieces, 4): the centre and the size of each, by which it is known again."""
    return np.array([[*piece.center, abs(piece.mass) ** (1 / dimension)] for piece in pieces])


def _name(piece: Any) -> str:
    try:
        name = piece.name or ""
    except UnicodeDecodeError as error:
        name = error.object.decode("cp1252", errors="replace")
    return "" if name.strip().upper() in ("", "NONE") else name


def read_surface(path: Path) -> dict[str, np.ndarray]:
    """The names and the marks of the solids and the faces, and curved triangles on all faces.

    "triangles" (k, 6) has indices into "points", "faces" (k,) the face of each, and "solids" (k, 2)
    the solids behind it and in front of it, or -1. This runs in a process of its own.
    """
    from netgen import meshing, occ

    shape = glued_solids(path.read_bytes())
    solids, faces = pieces_of(shape)
    found = {
        "solid_names": np.array(list(map(_name, solids)), dtype=str),
        "face_names": np.array(list(map(_name, faces)), dtype=str),
        "solid_marks": marks_of(solids, 3),
        "face_marks": marks_of(faces, 2),
    }
    for pieces in (solids, faces):
        for number, piece in enumerate(pieces):
            piece.name = str(number)
    geometry = occ.OCCGeometry(shape)
    mesh = geometry.GenerateMesh(
        perfstepsend=meshing.MeshingStep.MESHSURFACE, curvaturesafety=_EDGES_PER_RADIUS
    )
    mesh.SecondOrder()
    elements = mesh.Elements2D().NumPy()
    inside = [-1, *(int(solid.name) for solid in geometry.solids)]
    sheets = [[int(f.bcname), inside[f.domin], inside[f.domout]] for f in mesh.FaceDescriptors()]
    table = np.array(sheets)[elements["index"] - 1]
    # Netgen's mid-nodes are opposite the vertices, and it counts from 1.
    triangles = elements["nodes"][:, [0, 1, 2, 5, 3, 4]].astype(np.int64) - 1
    surface = {"triangles": triangles, "faces": table[:, 0], "solids": table[:, 1:]}
    return found | surface | {"points": np.array(mesh.Coordinates())}

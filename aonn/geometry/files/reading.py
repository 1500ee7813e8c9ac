"""`aonn.read_domain`."""

import codecs
import os
from pathlib import Path

import numpy as np

from aonn import limits
from aonn.errors import AonnError, brief
from aonn.geometry.files import cad, naming
from aonn.geometry.files.conformity import conforming
from aonn.geometry.files.contents import Contents, Group, Unreadable
from aonn.geometry.files.imported import Imported
from aonn.geometry.files.isolation import read_apart
from aonn.geometry.files.mesh import MeshDomain
from aonn.geometry.files.simplices import deviation_of, paired
from aonn.geometry.files.step import StepDomain

_STEP_ENDINGS = (".step", ".stp")
_FOUR = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]  # The triangles between one's six nodes.
_SAFETY = 2  # On the deviation of a quadratic from its chords, as a CAD face is no quadratic.


def read_domain(path: str | os.PathLike[str]) -> Imported:
    """A domain from a mesh of triangles or tetrahedra, or from the solids of a STEP file.

    `domain["name"]` is a named group of the file: a piece of the boundary, or a region. The domain
    is saved with a solution, which then needs the file no more. It is for `method="elements"`.

    Args:
        path: A Gmsh file, any other mesh file that meshio knows by its ending, or a STEP file. A
            mesh keeps its unit. A STEP file's coordinates become millimetres.

    Raises:
        AonnError: if the file is missing, damaged or too large, if its cells are no conforming
            mesh, or if it is a STEP file and NGSolve is not installed.
    """
    if not isinstance(path, (str, os.PathLike)):
        raise AonnError(f"read_domain takes the path of a file, not {brief(path)}")
    file = Path(os.path.expanduser(path))
    try:
        data = _bytes_of(file)
        if file.suffix.lower() in _STEP_ENDINGS or data.lstrip().startswith(cad.START):
            return _step_domain(data)
        return _mesh_domain(_contents(file, data))
    except Unreadable as error:
        raise AonnError(f"{file} {error}") from None
    except (OSError, ValueError) as error:
        raise AonnError(
            f"cannot read {file}: {getattr(error, 'strerror', None) or error}"
        ) from error


def _bytes_of(file: Path) -> bytes:
    if not file.is_file():
        raise Unreadable("is not a file" if file.exists() else "does not exist")
    _require_size(file.stat().st_size, limits.MESH_BYTES)
    data = file.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data.strip():
        raise Unreadable("is empty")
    if data.startswith(b"version https://git-lfs"):
        raise Unreadable("is only a pointer of Git LFS; run git lfs pull")
    return data


def _require_size(size: int, most: int) -> None:
    if size > most:
        raise Unreadable(f"has {size / 2**20:,.0f} MiB; the limit is {most / 2**20:,.0f} MiB")


def _contents(file: Path, data: bytes) -> Contents:
    # Only these need meshio, which a stored domain does not.
    import meshio

    from aonn.geometry.files import formats, gmsh

    if contents := gmsh.read_gmsh(data):
        return contents
    if not file.name.lower().endswith(tuple(meshio.extension_to_filetypes)):
        known = "a mesh that meshio reads, such as .msh, .vtu, .mesh or .inp, or a STEP file"
        raise Unreadable(f"is in no format that aonn knows; give {known}")
    arrays = read_apart(formats.read_contents, file)
    cells = {k.removeprefix("cells "): own for k, own in arrays.items() if k.startswith("cells ")}
    labels = enumerate(zip(arrays["names"].tolist(), arrays["kinds"].tolist(), strict=True))
    groups = [Group(name, kind, arrays[f"rows {k}"]) for k, (name, kind) in labels]
    return Contents(arrays["points"], cells, groups)


def _mesh_domain(contents: Contents) -> MeshDomain:
    mesh = conforming(contents)
    points, facets, d = mesh.points, mesh.facets[mesh.outer], mesh.points.shape[1]
    box, sides = naming.box_and_sides(points, facets, deviation_of(points[facets], 2))
    regions, boundary, remarks = naming.mesh_groups(contents, mesh)
    faces, firsts, names = naming.mesh_faces(boundary, sides)
    of_faces = {name: mask[firsts] for name, mask in boundary.items()}
    return MeshDomain(
        naming.labels_of(names, sides[firsts], of_faces, list(regions), remarks),
        points=points,
        box=box,
        cells=mesh.cells,
        cell_groups=np.array(list(regions.values()), dtype=bool).reshape(-1, len(mesh.cells)),
        facets=np.ascontiguousarray(facets[:, :d]),
        facet_cells=mesh.outer // (d + 1),
        facet_faces=faces,
    )


def _step_domain(data: bytes) -> StepDomain:
    _require_size(len(data), limits.STEP_BYTES)
    cad.require_whole(data)
    cad.require_kernel()
    found = read_apart(cad.read_surface, data)
    points, curved, solids = found["points"], found["triangles"], found["solids"]
    turned = solids[:, 0] < 0
    curved[turned], solids[turned] = curved[turned][:, [1, 0, 2, 3, 5, 4]], solids[turned, ::-1]
    outer = solids[:, 1] < 0
    _require_closed(curved[outer], len(np.unique(found["faces"])) == len(found["face_names"]))

    # The faces on the boundary keep their order, and the others get -1.
    on_boundary = np.isin(np.arange(len(found["face_names"])), found["faces"][outer])
    numbers = np.where(on_boundary, on_boundary.cumsum() - 1, -1)
    faces, deviation = numbers[found["faces"]], _SAFETY * deviation_of(points[curved], 2)
    box, sides = naming.box_and_sides(points, curved[outer], deviation)
    labels, solid_groups = naming.step_labels(found, on_boundary, faces[outer], sides)
    return StepDomain(
        labels,
        text=np.frombuffer(data, np.uint8),
        points=points,
        box=box,
        solid_groups=solid_groups,
        triangles=curved[:, _FOUR].reshape(-1, 3),
        triangle_solids=solids.repeat(len(_FOUR), 0),
        triangle_faces=faces.repeat(len(_FOUR)),
        deviation=np.array(deviation),
        solid_marks=found["solid_marks"],
        face_marks=found["face_marks"],
        face_numbers=numbers,
    )


def _require_closed(triangles: np.ndarray, has_all_faces: bool) -> None:
    if not has_all_faces or paired(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)).single.size:
        fault = "has a solid whose surface is not closed, or a face that cannot be meshed"
        raise Unreadable(f"{fault}; repair it in a CAD program")

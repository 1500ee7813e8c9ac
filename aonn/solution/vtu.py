"""VTU files for ParaView, written in memory that does not grow with the number of blocks."""

import base64
import tempfile
import zlib
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import IO

import numpy as np

# VTK's number for each kind of cell.
_CELLS = {"vertex": 1, "line": 3, "quad": 9, "hexahedron": 12}
_CELLS |= {"line3": 21, "triangle6": 22, "tetra10": 24}
_VTK_TYPES = {"<f8": "Float64", "<i8": "Int64", "|u1": "UInt8"}
# A multiple of three, so that pieces of base64 join without padding.
_BYTES_AT_ONCE = 3 * 2**14

# Points (n, d), cells (m, nodes) as rows of these, and fields (n,) or (n, components) by name.
Block = tuple[np.ndarray, np.ndarray, Mapping[str, np.ndarray]]


def _write_array(stream: IO[bytes], spool: IO[bytes]) -> None:
    """What `spool` holds, compressed piece by piece, after a header with the pieces' sizes."""
    length, sizes = spool.tell(), []
    spool.seek(0)
    with tempfile.TemporaryFile() as packed:
        while piece := spool.read(_BYTES_AT_ONCE):
            sizes.append(packed.write(zlib.compress(piece, zlib.Z_BEST_SPEED)))
        header = [len(sizes), _BYTES_AT_ONCE, length % _BYTES_AT_ONCE, *sizes]
        stream.write(base64.b64encode(np.array(header, "<u8").tobytes()))
        packed.seek(0)
        while piece := packed.read(_BYTES_AT_ONCE):
            stream.write(base64.b64encode(piece))


def _in_space(values: np.ndarray) -> np.ndarray:
    """ParaView takes only arrays with three components for points and vectors."""
    if values.ndim == 2:
        values = np.pad(values, ((0, 0), (0, max(3 - values.shape[1], 0))))
    return values.astype("<f8")


def write_vtu(stream: IO[bytes], kind: str, blocks: Iterable[Block]) -> None:
    """All cells are of one `kind`. VTU stores array after array, so each waits in a file."""
    # By section, the file of each array under the attributes of its tag.
    sections: dict[str, dict[str, IO[bytes]]] = {"Points": {}, "Cells": {}, "PointData": {}}
    point_count = cell_count = 0
    with ExitStack() as spools:
        for points, cells, fields in blocks:
            ends = (cell_count + 1 + np.arange(len(cells))) * cells.shape[1]
            arrays = {
                "Points": {"Points": _in_space(points)},
                "Cells": {
                    "connectivity": point_count + cells.astype("<i8").ravel(),
                    "offsets": ends.astype("<i8"),
                    "types": np.full(len(cells), _CELLS[kind], np.uint8),
                },
                "PointData": {name: _in_space(values) for name, values in fields.items()},
            }
            point_count, cell_count = point_count + len(points), cell_count + len(cells)
            for title, section in sections.items():
                for name, values in arrays[title].items():
                    tag = f'type="{_VTK_TYPES[values.dtype.str]}" Name="{name}"'
                    tag += f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
                    if tag not in section:
                        section[tag] = spools.enter_context(tempfile.TemporaryFile())
                    section[tag].write(values.tobytes())
        stream.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
            f'<UnstructuredGrid>\n<Piece NumberOfPoints="{point_count}" '
            f'NumberOfCells="{cell_count}">\n'.encode()
        )
        for title, section in sections.items():
            stream.write(f"<{title}>\n".encode())
            for tag, spool in section.items():
                stream.write(f'<DataArray {tag} format="binary">'.encode())
                _write_array(stream, spool)
                stream.write(b"</DataArray>\n")
            stream.write(f"</{title}>\n".encode())
        stream.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")

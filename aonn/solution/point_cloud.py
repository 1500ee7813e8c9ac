"""A VTU file of separate points, written in memory that does not grow with their number."""

import base64
import struct
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import IO

import numpy as np

_VTK_VERTEX = 1
_VTK_TYPES = {"<f8": "Float64", "<i8": "Int64", "|u1": "UInt8"}
# A multiple of three, so that pieces of base64 join without padding.
_BYTES_AT_ONCE = 3 * 2**14
_LENGTH = struct.Struct("<Q")


class _SpooledArray:
    """One DataArray. VTU stores array after array, so each waits in a file for the last row."""

    def __init__(self, name: str, like: np.ndarray, spool: IO[bytes]) -> None:
        self._spool = spool
        components = f' NumberOfComponents="{like.shape[1]}"' if like.ndim == 2 else ""
        self._attributes = f'type="{_VTK_TYPES[like.dtype.str]}" Name="{name}"{components}'
        spool.write(_LENGTH.pack(0))

    def append(self, values: np.ndarray) -> None:
        self._spool.write(values.tobytes())

    def write(self, stream: IO[bytes]) -> None:
        length = self._spool.tell() - _LENGTH.size
        self._spool.seek(0)
        self._spool.write(_LENGTH.pack(length))
        self._spool.seek(0)
        stream.write(f'<DataArray {self._attributes} format="binary">'.encode())
        while piece := self._spool.read(_BYTES_AT_ONCE):
            stream.write(base64.b64encode(piece))
        stream.write(b"</DataArray>\n")


def write_point_cloud(
    stream: IO[bytes], blocks: Iterable[tuple[np.ndarray, Mapping[str, np.ndarray]]]
) -> None:
    """Write blocks of points (n, 3), each with its fields (n,) or (n, components) by name."""
    sections: dict[str, dict[str, _SpooledArray]] = {"Points": {}, "Cells": {}, "PointData": {}}
    count = 0
    with ExitStack() as spools:
        for points, fields in blocks:
            index = np.arange(count, count + len(points))
            count += len(points)
            arrays = {
                "Points": {"Points": points.astype("<f8")},
                "Cells": {
                    "connectivity": index.astype("<i8"),
                    "offsets": (index + 1).astype("<i8"),
                    "types": np.full(len(points), _VTK_VERTEX, np.uint8),
                },
                "PointData": {name: values.astype("<f8") for name, values in fields.items()},
            }
            for title, section in sections.items():
                for name, values in arrays[title].items():
                    if name not in section:
                        spool = spools.enter_context(tempfile.TemporaryFile())
                        section[name] = _SpooledArray(name, values, spool)
                    section[name].append(values)
        stream.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
            f'<Piece NumberOfPoints="{count}" NumberOfCells="{count}">\n'.encode()
        )
        for title, section in sections.items():
            stream.write(f"<{title}>\n".encode())
            for array in section.values():
                array.write(stream)
            stream.write(f"</{title}>\n".encode())
        stream.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")

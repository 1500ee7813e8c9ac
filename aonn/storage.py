"""Archives: a JSON manifest and plain arrays in one zip file, written atomically.

Reading runs no code from the file, and the zip checksums expose damage.
"""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from aonn.errors import AonnError
from aonn.runtime.memory import reporting_memory

FORMAT = 3
SOLUTION_FILE = "solution.npz"
CHECKPOINT_FILE = "checkpoint.npz"
SOLVES_FOLDER = "checkpoint.solves"
SNAPSHOTS_FOLDER = "checkpoint.snapshots"
_MANIFEST = "manifest.json"

Manifest = dict[str, Any]
Arrays = dict[str, np.ndarray]


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is whole and on disk."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise AonnError(f"cannot write {path}: {error.strerror or error}") from error


def write_archive(
    path: Path, manifest: Mapping[str, Any], arrays: Mapping[str, np.ndarray], *, compress: bool
) -> None:
    """Store `manifest` (which has a "kind") and `arrays` under the current format version."""
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w", method) as archive:
        archive.writestr(_MANIFEST, json.dumps({**manifest, "format": FORMAT}))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_archive(path: Path) -> tuple[Manifest, Arrays]:
    """Read what `write_archive` stored."""
    if not path.is_file():
        raise AonnError(f"{path} does not exist")
    with reading(path), zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["format"] > FORMAT:
            raise AonnError(
                f"{path} has format {manifest['format']}, and this release reads up to format "
                f"{FORMAT}; upgrade aonn to open it"
            )
        if (damaged := archive.testzip()) is not None:
            raise ValueError(f"wrong checksum of {damaged}")
        arrays = {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    arrays[name[:-4]] = np.lib.format.read_array(member, allow_pickle=False)
        return manifest, arrays


def under(folder: object, arrays: Arrays) -> Arrays:
    """The arrays whose names begin with `folder` and a slash, by the rest of their names."""
    start = f"{folder}/"
    return {name.removeprefix(start): own for name, own in arrays.items() if name.startswith(start)}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever goes wrong while interpreting `path` as damage to that file.

    A lack of memory and a GPU's fault are the machine's, and are reported as what they are.
    """
    try:
        with reporting_memory():
            yield
    except PermissionError as error:
        raise AonnError(f"cannot read {path}: {error.strerror}") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RuntimeError,
    ) as error:
        if isinstance(error, RuntimeError) and str(error).startswith("CUDA"):
            cause = str(error).splitlines()[0]
            raise AonnError(f"cannot put {path} on the GPU ({cause}); take the cpu") from error
        raise AonnError(
            f"{path} is truncated, corrupt or not written by aonn "
            f"({type(error).__name__}: {error}); restore it from a copy or compute it again"
        ) from error

"""The scoring points as a NumPy file, and the file of predictions that answers it."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aonn import storage
from aonn.errors import AonnError, brief
from aonn.harness.scoring.truth import Truth
from aonn.tables.arrays import real_array

_SAME = 1e-6  # Of a column's largest value. Points may have passed through single precision.


def arrays_of(truth: Truth) -> storage.Arrays:
    """`x` (N, d) and `mu` (N, D), row by row, and the benchmark's `version`."""
    counts = [len(case.x) for case in truth.cases]
    return {
        "x": np.vstack([case.x for case in truth.cases]),
        "mu": np.array(truth.parameters, dtype=np.float64).repeat(counts, axis=0),
        "version": np.array(truth.version),
    }


def write_cases(truth: Truth, path: Path) -> int:
    """Gives the number of rows."""
    arrays: dict[str, Any] = arrays_of(truth)
    with storage.atomic_write(path) as stream:
        np.savez_compressed(stream, **arrays)
    return len(arrays["x"])


def read_predictions(path: Path) -> storage.Arrays:
    """An .npy file holds the control alone. Nothing is unpickled."""
    if not path.is_file():
        raise AonnError(f"{path} does not exist" + " as a file" * path.exists())
    try:
        with path.open("rb") as stream:
            stored = np.load(stream, allow_pickle=False)
            return {"control": stored} if isinstance(stored, np.ndarray) else dict(stored)
    except PermissionError as error:
        raise AonnError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise AonnError(
            f"{path} is damaged, or is no NumPy file of plain numbers; write it with "
            "numpy.savez(path, control=values)"
        ) from None


def require_same_cases(predictions: Any, truth: Truth) -> None:
    """Whichever of `version`, `x` and `mu` came with the predictions must be the truth's."""
    if not isinstance(predictions, Mapping):
        return
    name, fields = truth.benchmark.name, {field.name for field in truth.benchmark.problem.fields}
    remedy = "write the cases again with `aonn cases`, and predict at those"
    for key, ours in arrays_of(truth).items():
        if key in fields or key not in predictions:
            continue
        theirs = real_array(predictions[key], key)
        if key == "version" and theirs.ravel().tolist() != [truth.version]:
            raise AonnError(
                f"the predictions were made for version {brief(theirs.squeeze().tolist())} of the "
                f"cases, but {name} has version {truth.version}; {remedy}"
            )
        if key != "version" and not _same_table(theirs, ours):
            raise AonnError(
                f"the predictions were made for another version of the cases, or in another order: "
                f"their {key} is not that of {name}; {remedy}"
            )


def _same_table(theirs: np.ndarray, ours: np.ndarray) -> bool:
    if theirs.size != ours.size:
        return False
    tolerance = _SAME * np.abs(ours).max(0, initial=0)
    return bool((np.abs(theirs.reshape(ours.shape) - ours) <= tolerance).all())

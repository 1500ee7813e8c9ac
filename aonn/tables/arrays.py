"""Arrays of numbers from what users hold them in: lists, NumPy, torch, and labelled tables.

pandas is recognised by its attributes, and never imported.
"""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
import torch

from aonn.errors import AonnError, AonnWarning, brief
from aonn.tables.columns import Columns

Labelled = list[tuple[str, Any]]


def real_array(value: Any, what: str) -> np.ndarray:
    """`value` as real numbers, without a copy where possible. Masked entries become NaN."""
    try:
        try:
            array = np.asarray(_on_host(value))
        except (TypeError, RuntimeError):
            array = np.asarray(_on_host(value, nested=True))
    except (TypeError, ValueError, RuntimeError):
        fault = f"{what} must be an array of real numbers, with rows of equal length"
        raise AonnError(f"{fault}, not {brief(value)}") from None
    if array.dtype == object and all(map(_is_real, array.flat)):
        array = array.astype(np.float64)
    if array.dtype.kind not in "iuf":
        odd = next((entry for entry in array.flat if not _is_real(entry)), array.dtype)
        odd = odd.item() if isinstance(odd, np.generic) else odd
        raise AonnError(f"{what} must be an array of real numbers, but it holds {brief(odd)}")
    return np.where(value.mask, np.nan, array) if np.ma.is_masked(value) else array


def _is_real(entry: object) -> bool:
    if isinstance(entry, sympy.Expr):
        return bool(entry.is_number and entry.is_real)
    return isinstance(entry, numbers.Real) and not isinstance(entry, bool)


def _on_host(value: Any, *, nested: bool = False) -> Any:
    """A tensor of any device as an array. Lists are searched only if `nested`, as that is slow."""
    if isinstance(value, torch.Tensor):
        host = value.detach().cpu()
        return (host.float() if host.dtype == torch.bfloat16 else host).numpy(force=True)
    if nested and isinstance(value, (list, tuple)):
        return [_on_host(entry, nested=True) for entry in value]
    return value


def labelled(value: Any) -> Labelled | None:
    """The (label, column) pairs of a mapping, a record array, a data frame or a named series.

    None if it has no labels but positions. A symbol as a label stands for its name.
    """
    if isinstance(value, Mapping):
        return [(str(key), column) for key, column in value.items()]
    if names := getattr(getattr(value, "dtype", None), "names", None):
        return [(name, value[name]) for name in names]
    if not hasattr(value, "iloc"):
        return None
    labels = value.columns if value.ndim == 2 else value.index
    if labels.dtype.kind != "O" or not all(isinstance(k, (str, sympy.Symbol)) for k in labels):
        return None
    by_place = value.iloc
    return [
        (str(label), by_place[:, k] if value.ndim == 2 else by_place[k])
        for k, label in enumerate(labels)
    ]


def stack_columns(columns: Labelled) -> np.ndarray:
    """(n, columns), from arrays (n,) and single numbers; or (columns,) from numbers alone."""
    arrays = [real_array(column, label) for label, column in columns]
    try:
        return np.stack(np.broadcast_arrays(*arrays), axis=-1)
    except ValueError:
        sizes = (f"{label} has {a.size}" for (label, _), a in zip(columns, arrays, strict=True))
        raise AonnError(
            f"the numbers of values differ: {', '.join(sizes)}; give each one value, or one a point"
        ) from None


def table_array(value: Any, columns: Columns, what: str) -> np.ndarray:
    """The needed `columns` of `value` side by side if it has labels, and else `value` itself."""
    pairs = labelled(value)
    if pairs is None:
        return real_array(value, what)
    labels, needed = [label for label, _ in pairs], columns.needed
    match = columns.by_label(labels)
    if match.places.keys() >= set(needed):
        for place, label in match.beyond.items():
            if len(np.unique(real_array(pairs[place][1], label))) > 1:
                raise AonnError(columns.varying(label))
        return stack_columns([(name, pairs[match.places[name]][1]) for name in needed])
    # Labels that say nothing leave the order to go by, unless a column was asked for by name.
    asked_by_name = columns.coordinates and columns.required
    if hasattr(value, "iloc") and not match.places and not asked_by_name:
        if len(needed) == 1 and (value.ndim == 1 or len(labels) == 1):
            return real_array(value, what)
        if len(labels) == len(needed):
            message = (
                f"{what} has the labels {brief(labels)}; they are taken as {', '.join(needed)}"
            )
            warnings.warn(message, AonnWarning, stacklevel=2)
            return real_array(value, what)
    raise AonnError(f"{what} needs the labels {', '.join(needed)}, but has {brief(labels)}")


def point_array(value: Any, columns: Columns, what: str) -> np.ndarray:
    """(n, needed columns), from rows, from one row alone, or from a single column."""
    count = len(columns.needed)
    array = table_array(value, columns, what)
    if array.ndim <= 1 and (count == 1 or array.size == count):
        array = array.reshape(-1, count)
    if array.ndim != 2 or array.shape[1] != count:
        raise AonnError(
            f"{what} must have shape (n, {count}), one row a point with "
            f"{', '.join(columns.needed)}, not {array.shape}"
        )
    return array


def check_row_order(*values: Any) -> None:
    """Refuse pandas objects that have the same row labels in different orders."""
    parts = []
    for value in values:
        if isinstance(value, Mapping):
            parts += list(value.values())
        else:
            parts += list(value) if isinstance(value, tuple) else [value]
    indices = [part.index for part in parts if hasattr(part, "iloc")]
    for other in indices[1:]:
        if not other.equals(indices[0]) and set(other) == set(indices[0]) and len(other) > 1:
            raise AonnError(
                "the pandas objects have their rows in different orders; align them with "
                ".reindex, or pass .to_numpy() to go by position"
            )

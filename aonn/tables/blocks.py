"""Reading columns of numbers from text and .npy files, a block of rows at a time."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aonn.errors import AonnError
from aonn.tables.columns import Columns
from aonn.tables.text_layout import Line
from aonn.tables.text_rows import TextTable

Block = dict[str, np.ndarray]

ROWS_AT_ONCE = 16_384
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_BYTES_TO_INSPECT = 4096
# A byte-order mark inside the text, a zero-width space, and DOS's end of file.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_LONGEST_LINE = 1_000_000


def read_blocks(path: Path, columns: Columns) -> Iterator[Block]:
    """The file's rows in order, as at least one block of the `columns` that it has, by name.

    Raises:
        AonnError: at the first line that is not understood. Earlier blocks have come by then.
    """
    try:
        if path.suffix.lower() == ".npy":
            yield from _array_blocks(path, columns)
        else:
            with path.open("rb") as stream:
                table = TextTable(path, _lines(path, stream), columns)
                yield from table.blocks(ROWS_AT_ONCE)
    except OSError as error:
        raise AonnError(f"cannot read {path}: {error.strerror or error}") from error


def _lines(path: Path, stream: io.BufferedReader) -> Iterator[Line]:
    start = stream.peek(_BYTES_TO_INSPECT)[:_BYTES_TO_INSPECT]
    if start.startswith(_ARCHIVES):
        raise AonnError(f"{path} is a workbook or an archive; save the sheet as CSV")
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        raise AonnError(f"{path} is a NumPy array; give it a name that ends in .npy")
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if encoding is None and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    # Python's csv module on Windows ends lines like this, and editors count each as one.
    newline = "\n" if b"\r\r\n" in start else None
    # Numbers are the same in every code page, so a byte that is not UTF-8 does no silent harm.
    with io.TextIOWrapper(stream, encoding or "utf-8", "replace", newline) as text:
        for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
            if len(line) == _LONGEST_LINE:
                raise AonnError(f"{path}, line {number}: too long; write one point a line")
            yield Line(number, line.translate(_INVISIBLE).rstrip("\r\n"))


def _open_array(path: Path) -> np.ndarray:
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise AonnError(f"{path} is not a whole .npy array of numbers: {error}") from error


def _array_columns(path: Path, columns: Columns) -> Block:
    stored = array = _open_array(path)
    found: Block = {}
    if labels := array.dtype.names:
        places = columns.by_label(labels).places
        found = {name: array[labels[place]] for name, place in places.items()}
    else:
        if array.ndim == 1:
            array = array[:, None] if len(columns.needed) == 1 else array[None]
        if array.ndim == 2 and (names := columns.by_position(array.shape[1])):
            found = dict(zip(names, array.T, strict=True))
    numeric = all(c.ndim == 1 and c.dtype.kind in "iuf" for c in found.values())
    if not (numeric and found.keys() >= set(columns.needed)):
        raise AonnError(
            f"{path} holds {stored.dtype} of shape {stored.shape}; it needs real numbers, one row "
            f"a point, with the columns {columns}"
        )
    return found


def _array_blocks(path: Path, columns: Columns) -> Iterator[Block]:
    count = len(_array_columns(path, columns)[columns.needed[0]])
    for start in range(0, max(count, 1), ROWS_AT_ONCE):
        # Mapped anew for each block, so that the pages which have been read are given back.
        mapped = _array_columns(path, columns)
        yield {name: np.array(c[start : start + ROWS_AT_ONCE]) for name, c in mapped.items()}

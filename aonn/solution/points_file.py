"""Reading points from CSV and .npy files, as people really save them."""

import codecs
import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aonn.errors import AonnError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_LINES_TO_SEARCH = 50

_Row = tuple[int, list[str]]


def read_points(path: Path, coordinates: list[str], parameters: list[str]) -> dict[str, np.ndarray]:
    """A column for each coordinate, and for those parameters that the file has, by name."""
    try:
        if path.suffix.lower() == ".npy":
            return _read_array(path, coordinates, parameters)
        return _Table(path, coordinates, parameters).columns(_decode(path, path.read_bytes()))
    except OSError as error:
        raise AonnError(f"cannot read {path}: {error.strerror}") from error


def _by_position(coordinates: list[str], parameters: list[str], count: int) -> list[str] | None:
    return next((n for n in (coordinates, coordinates + parameters) if len(n) == count), None)


def _layout(coordinates: list[str], parameters: list[str]) -> str:
    return ", ".join(coordinates) + (
        f" and optionally {', '.join(parameters)}" if parameters else ""
    )


def _read_array(path: Path, coordinates: list[str], parameters: list[str]) -> dict[str, np.ndarray]:
    try:
        array: np.ndarray = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise AonnError(f"{path} is not a whole .npy array of numbers: {error}") from error
    if array.ndim == 1 and array.dtype.names is None:
        array = array[:, None] if len(coordinates) == 1 else array[None]
    names = _by_position(coordinates, parameters, array.shape[1]) if array.ndim == 2 else None
    if names is None or array.dtype.kind not in "iuf":
        raise AonnError(
            f"{path} holds {array.dtype} of shape {array.shape}; it needs real numbers, one row a "
            f"point, with the columns {_layout(coordinates, parameters)}"
        )
    return dict(zip(names, array.T, strict=True))


def _decode(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:200]
    if encoding is None and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise AonnError(f"{path} is a workbook or an archive; save the sheet as CSV")
    # Numbers are the same in every code page, so a byte that is not UTF-8 does no silent harm.
    return data.decode(encoding or "utf-8", errors="replace").translate(_INVISIBLE)


def _number(cell: str, *, decimal_comma: bool) -> float | None:
    text = cell.replace("\u2212", "-")
    text = text.replace(",", ".") if decimal_comma else text
    return float(text) if _NUMBER.fullmatch(text) else None


def _is_comment(cells: list[str]) -> bool:
    """The space tells a comment from a spreadsheet's error, such as #N/A."""
    return cells[0] == "#" or cells[0].startswith("# ")


@dataclass(frozen=True)
class _Table:
    path: Path
    coordinates: list[str]
    parameters: list[str]

    def _fault(self, line: int, what: str) -> AonnError:
        return AonnError(f"{self.path}, line {line}: {what}")

    def _split(self, lines: list[str], delimiter: str) -> list[_Row]:
        """The rows that hold something, each with its line number."""
        if delimiter == " ":
            rows = [(k, line.replace('"', "").split()) for k, line in enumerate(lines, 1)]
        else:
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            try:
                rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
            except csv.Error as error:
                raise self._fault(reader.line_num, str(error)) from error
        return [(k, cells) for k, cells in rows if any(cells)]

    def _names(self, cells: list[str]) -> list[str]:
        """The header's cells, in the problem's spelling where they match one of its names."""
        known = self.coordinates + self.parameters
        folded = {name.casefold(): name for name in known}
        plain = [cell.lstrip("#% ").strip("'") for cell in cells]
        return [cell if cell in known else folded.get(cell.casefold(), cell) for cell in plain]

    def _find_layout(self, lines: list[str]) -> tuple[str, int, list[str]]:
        """The delimiter, the last line before the data, and the names of the columns."""
        start = [k for k, line in enumerate(lines) if line.strip()][:_LINES_TO_SEARCH]
        head = lines[: start[-1] + 1] if start else []
        splits = {delimiter: self._split(head, delimiter) for delimiter in ";\t,| "}
        for delimiter, rows in splits.items():
            for line, cells in rows:
                if set(self.coordinates) <= set(self._names(cells)):
                    return delimiter, line, self._names(cells)
        for delimiter, rows in splits.items():
            if delimiter in ";\t|" and not any(len(cells) > 1 for _, cells in rows):
                continue
            for index, (line, cells) in enumerate(rows):
                cells = cells[:-1] if not cells[-1] else cells
                names = _by_position(self.coordinates, self.parameters, len(cells))
                if names and None not in [
                    _number(c, decimal_comma=delimiter != ",") for c in cells
                ]:
                    # Only a title may come first. A row of cells is a header or damaged data.
                    if not any(
                        sum(map(bool, c)) >= len(names) > 1 and not _is_comment(c)
                        for _, c in rows[:index]
                    ):
                        return delimiter, line - 1, names
                    break
        if not start:
            raise AonnError(f"{self.path} is empty")
        raise self._fault(
            start[0] + 1,
            f"expected a header, or rows of numbers, with the columns "
            f"{_layout(self.coordinates, self.parameters)}; found {lines[start[0]][:60]!r}",
        )

    def columns(self, text: str) -> dict[str, np.ndarray]:
        lines = re.split(r"\r\r\n|\r\n|\r|\n", text)
        delimiter, skip, header = self._find_layout(lines)
        wanted = {
            name: header.index(name)
            for name in self.coordinates + self.parameters
            if name in header
        }
        if twice := [name for name in wanted if header.count(name) > 1]:
            raise self._fault(skip, f"the column {twice[0]} appears twice")
        values = []
        for line, cells in self._split(lines, delimiter):
            if line <= skip or _is_comment(cells):
                continue
            if any(cells[len(header) :]) or len(cells) <= max(wanted.values()):
                hint = " (decimal commas need semicolons between the columns)" * (delimiter == ",")
                surplus = hint if len(cells) > len(header) else ""
                raise self._fault(line, f"{len(cells)} values for {len(header)} columns{surplus}")
            row = [_number(cells[k], decimal_comma=True) for k in wanted.values()]
            if None in row:
                name = list(wanted)[row.index(None)]
                raise self._fault(
                    line, f"{name} is {cells[wanted[name]][:40]!r}, which is not a number"
                )
            values.append(row)
        if not values:
            raise self._fault(skip, "there are no points below this header")
        return dict(zip(wanted, np.array(values, dtype=np.float64).T, strict=True))

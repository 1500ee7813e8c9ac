"""The rows of a table in a text file. Each line is read, is a comment, or is refused."""

import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aonn.errors import AonnError, AonnWarning
from aonn.tables.columns import Columns
from aonn.tables.text_layout import Line, LineFault, find_layout, number, split

_LINES_TO_SEARCH = 200
_MOST_LINES_IN_A_CELL = 100
_QUOTED_CHARACTERS = 40
# A number whose one mark could be a decimal mark or a thousands separator.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

_GROUPED = re.compile(r"[+-]?\d{1,3}([.,'\s]\d{3})+([.,]\d*)?")


def _remedy(cells: list[str], cell: str) -> str:
    if _GROUPED.fullmatch(cell):
        return "write it without thousands separators"
    if all(number(other) is None for other in cells):
        return "if the line holds units or a remark, start it with '# '"
    return "write one like -1.5e-3, or remove the row"


class TextTable:
    """Reads the `columns` from `lines` in one pass, holding no more than a block of them."""

    def __init__(self, path: Path, lines: Iterator[Line], columns: Columns) -> None:
        self._path, self._columns = path, columns
        self._lines: Iterator[Line] = (line for line in lines if not line.is_blank)
        self._commented_out: tuple[int, int] | None = None  # the first line, and how many
        self._constants: dict[int, float | None] = {}
        self._marks: set[str] = set()
        self._ambiguous: dict[str, tuple[Line, str]] = {}

    def blocks(self, size: int) -> Iterator[dict[str, np.ndarray]]:
        """The columns by name, `size` rows at a time."""
        head = list(itertools.islice(self._lines, _LINES_TO_SEARCH))
        if not head:
            raise AonnError(f"{self._path} is empty")
        try:
            layout = self._layout = find_layout(head, self._columns)
            for line in head[: layout.start]:
                self._note_comment(line)
            self._lines = itertools.chain(head[layout.start :], self._lines)
            rows = self._rows()
            block = list(itertools.islice(rows, size))
            if not block:
                raise LineFault(head[layout.start - 1], "there are no points below this header")
            while block:
                yield dict(zip(layout.match.places, np.array(block).T, strict=True))
                block = list(itertools.islice(rows, size))
        except LineFault as fault:
            raise AonnError(f"{self._path}, {fault}") from None
        for line in layout.doubtful:
            self._warn(f"line {line.number} is skipped as a title; start it with '# ' if it is one")
        if self._commented_out:
            first, count = self._commented_out
            self._warn(f"skipped {count} commented-out row(s), the first in line {first}")

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self._path}: {message}", AonnWarning, stacklevel=2)

    def _rows(self) -> Iterator[list[float]]:
        layout = self._layout
        for line in self._lines:
            if not line.is_comment or self._is_labelled_row(line):
                text = self._with_continuation(line) if '"' in line.text else line.text
                yield self._numbers(line, split(text, layout.separator))
            else:
                self._note_comment(line)

    def _note_comment(self, line: Line) -> None:
        """Count a comment that is a row, or the remains of one, behind its mark."""
        cells = split(line.text.lstrip("#% "), self._layout.separator)
        numbers = [number(cell) for cell in cells if cell]
        if self._layout.holds_point(cells) or (numbers and None not in numbers):
            first, count = self._commented_out or (line.number, 0)
            self._commented_out = first, count + 1

    def _is_labelled_row(self, line: Line) -> bool:
        """Whether what looks like a comment is a row whose first cell is a label, as in "# 3"."""
        layout = self._layout
        if 0 in layout.match.places.values():
            return False
        cells = split(line.text, layout.separator)
        return layout.holds_point(cells) or (layout.separator != " " and len(cells) == layout.width)

    def _is_open(self, text: str) -> bool:
        """Whether `text` ends inside a quoted cell, which then takes in what is appended."""
        separator = self._layout.separator
        return separator != " " and split(f"{text}{separator}end", separator)[-1] != "end"

    def _with_continuation(self, first: Line) -> str:
        """The text of a row, whose quoted cells may run over several lines but not over rows."""
        layout, parts = self._layout, [first.text]
        while self._is_open(" ".join(parts)):
            following = next(self._lines, None)
            parts.append(following.text if following else "")
            unquoted = (split(part.replace('"', ""), layout.separator) for part in parts)
            swallows_row = sum(map(layout.holds_point, unquoted)) > 1
            if following is None or swallows_row or len(parts) > _MOST_LINES_IN_A_CELL:
                raise LineFault(first, 'a quote (") is not closed in this row; close or remove it')
        return " ".join(parts)

    def _numbers(self, line: Line, cells: list[str]) -> list[float]:
        layout, places = self._layout, self._layout.match.places
        # Between spaces an empty cell leaves no trace, and would shift those after it.
        fewest = layout.width if layout.separator == " " else max(places.values()) + 1
        if len(cells) < fewest or any(cells[layout.width :]):
            split_numbers = layout.separator == "," and len(cells) > layout.width
            hint = " (decimal commas need semicolons between the columns)" * split_numbers
            raise LineFault(line, f"{len(cells)} values for {layout.width} columns{hint}")
        row = []
        for name, place in places.items():
            if (value := number(cells[place])) is None:
                cell = cells[place][:_QUOTED_CHARACTERS]
                raise LineFault(
                    line, f"{name} is {cell!r}, which is not a number; {_remedy(cells, cell)}"
                )
            self._check_mark(line, cells[place])
            row.append(value)
        for place, label in layout.match.beyond.items():
            value = number(cells[place]) if place < len(cells) else None
            if self._constants.setdefault(place, value) != value:
                raise LineFault(line, self._columns.varying(label))
        return row

    def _check_mark(self, line: Line, cell: str) -> None:
        """Refuse 1,250 in a file with decimal points, and 1.250 in one with decimal commas."""
        mark = "." if "." in cell else "," if "," in cell else None
        if mark is None or mark in self._marks:
            return
        if _AMBIGUOUS.fullmatch(cell):
            self._ambiguous.setdefault(mark, (line, cell))
        else:
            self._marks.add(mark)
        for doubted, (where, text) in self._ambiguous.items():
            if doubted not in self._marks and len(self._marks | self._ambiguous.keys()) > 1:
                fault = f"{text!r} seems to have a thousands separator; write numbers without one"
                raise LineFault(where, fault)

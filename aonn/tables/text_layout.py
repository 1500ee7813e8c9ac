"""Finding the header, the separator and the first row of a table in a text file."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from aonn.errors import AonnError
from aonn.tables.columns import BRACKETED_UNIT, Columns, Match

# In the order of trial: a comma or a space may also occur inside a cell.
_SEPARATORS = ";\t,| "
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
# A typeset minus, a decimal comma, and Fortran's exponent.
_SPELLINGS = str.maketrans("\u2212,dD", "-.ee")
# The space tells a comment from a spreadsheet's error, such as #N/A.
_COMMENT = re.compile(r"\s*[#%]( |$)")
_WORD = re.compile(r'"[^"]*"|\S+')
_NO_VALUE = re.compile(r"[+-]?(nan|inf|infinity|n/?a|null|none|#[A-Z/0]+[!?]?)", re.IGNORECASE)
_QUOTED_CHARACTERS = 60


class Line(NamedTuple):
    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return _COMMENT.match(self.text) is not None

    @property
    def is_blank(self) -> bool:
        """Spreadsheets write an empty row as its separators."""
        return not self.text.strip(_SEPARATORS + '"\xa0')


class LineFault(Exception):
    """What is wrong with a line. Whoever knows the file's name reports it."""

    def __init__(self, line: Line, what: str) -> None:
        super().__init__(f"line {line.number}: {what}")


def number(cell: str) -> float | None:
    """The value of a cell, or None if it is not a finite number."""
    found = _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(cell.translate(_SPELLINGS))
    value = float(found[0]) if found else math.nan
    return value if math.isfinite(value) else None


def split(text: str, separator: str) -> list[str]:
    """The cells of one row. A space as the separator stands for any run of white space."""
    if '"' not in text:
        return text.split() if separator == " " else [c.strip() for c in text.split(separator)]
    if separator == " ":
        return [word.strip('"') for word in _WORD.findall(text)]
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [text]  # the caller finds too few cells, and names the line
    return [cell.strip() for cell in cells]


@dataclass(frozen=True)
class Layout:
    """Rows have `width` cells, and start at index `start` of the lines that were searched.

    `doubtful` holds earlier lines that are taken for titles, but might be damaged rows.
    """

    separator: str
    width: int
    match: Match
    start: int
    doubtful: Sequence[Line] = ()

    def holds_point(self, cells: list[str]) -> bool:
        places = self.match.places.values()
        return all(k < len(cells) and number(cells[k]) is not None for k in places)


def find_layout(lines: Sequence[Line], columns: Columns) -> Layout:
    """The layout of the table whose first lines, blank ones left out, are `lines`."""
    layout = _with_header(lines, columns) or _without_header(lines, columns)
    if layout is None:
        first = _first_row(lines) or lines[0]
        raise _unexpected(first, columns)
    return layout


def _unexpected(line: Line, columns: Columns) -> LineFault:
    return LineFault(
        line,
        f"expected a header, or rows of numbers, with the columns {columns}; "
        f"found {line.text[:_QUOTED_CHARACTERS]!r}",
    )


def _labels(line: Line, separator: str) -> list[str]:
    text = line.text.strip(" ")
    if text.startswith(("#", "%")):
        text = text.lstrip("#% ")
    if separator == " ":
        # Joined to its name, a unit is not taken for a column.
        text = BRACKETED_UNIT.sub(lambda unit: "".join(unit[0].split()), text)
    return [label.strip("'") for label in split(text, separator)]


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells that separators at the end of a line leave."""
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell), default=0)]


def _headers(lines: Sequence[Line], columns: Columns) -> Iterator[Layout]:
    """Each reading of a line as a header that has all the coordinates, and at least one column."""
    for index, line in enumerate(lines):
        row = _first_row(lines[index + 1 :])
        for separator in _SEPARATORS:
            labels = _labels(line, separator)
            try:
                match = columns.by_label(labels)
            except AonnError as error:
                if separator == " " and row and len(labels) != len(split(row.text, " ")):
                    continue  # a sentence
                raise LineFault(line, str(error)) from None
            if not match.places or not match.places.keys() >= set(columns.coordinates):
                continue
            if not line.text.lstrip().startswith(("#", "%")):
                yield Layout(separator, len(labels), match, index + 1)
                continue
            # numpy.savetxt writes its header as given, whatever separates the numbers. A comment
            # that merely mentions the coordinates shows itself by its number of words.
            for other in dict.fromkeys(separator + _SEPARATORS):
                if row is None or len(_trimmed(split(row.text, other))) == len(_trimmed(labels)):
                    yield Layout(other, len(labels), match, index + 1)
            if separator != " " and len(labels) > 1:
                yield Layout(separator, len(labels), match, index + 1)


def _first_row(lines: Sequence[Line]) -> Line | None:
    return next((line for line in lines if not line.is_comment), None)


def _with_header(lines: Sequence[Line], columns: Columns) -> Layout | None:
    """The header that the earliest row fits. If no row fits one, the first header."""

    def rank(layout: Layout) -> tuple[float, bool, int]:
        row = _first_row(lines[layout.start :])
        is_comment = lines[layout.start - 1].is_comment
        if row is None or not layout.holds_point(split(row.text, layout.separator)):
            return math.inf, is_comment, layout.start
        return row.number, is_comment, -layout.start

    layout = min(_headers(lines, columns), key=rank, default=None)
    if layout is None:
        return None
    header = lines[layout.start - 1]
    for name in columns.required:
        if name not in layout.match.places:
            found = header.text[:_QUOTED_CHARACTERS]
            raise LineFault(header, f"there is no column {name} in {found!r}")
    for line in lines[: layout.start - 1]:
        cells = split(line.text, layout.separator)
        if not line.is_comment and (number(cells[0]) is not None or layout.holds_point(cells)):
            raise LineFault(
                line,
                f"there are numbers above the header in line {header.number}; move them below "
                "it, or start this line with '# '",
            )
    return layout


def _without_header(lines: Sequence[Line], columns: Columns) -> Layout | None:
    """The first row of numbers alone, if nothing but titles and comments comes before it."""
    for index, line in enumerate(lines):
        for separator in _SEPARATORS:
            cells = _trimmed(split(line.text, separator))
            names = columns.by_position(len(cells))
            if not names or None in map(number, cells):
                continue
            if separator not in line.text + " ":
                continue  # a single column is read as if between spaces, after "0,5" as two cells
            match = Match({name: k for k, name in enumerate(names)}, {})
            for earlier in lines[:index]:
                if not _is_title(earlier, separator, match, columns):
                    raise _unexpected(earlier, columns)
            doubtful = [
                title
                for title in lines[:index]
                if not title.is_comment and (len(names) == 1 or re.search(r"\d", title.text))
            ]
            return Layout(separator, len(names), match, index, doubtful)
    return None


def _is_title(line: Line, separator: str, match: Match, columns: Columns) -> bool:
    """Whether `line` is neither a damaged row nor a header that says something else."""
    width = len(match.places)
    if line.is_comment:
        for labels in (_labels(line, other) for other in _SEPARATORS):
            named = columns.by_label(labels).places if len(labels) == width else {}
            if any(match.places.get(name) != place for name, place in named.items()):
                return False
        return True
    cells = split(line.text, separator)
    if sum(map(bool, cells)) >= width > 1:
        return False
    # Between spaces, a title's words are cells, and one of them may be a number.
    telling = cells[:1] if separator == " " else cells
    starts_like_number = re.match(r"[\s\"]*[+\-\u2212]?[.,]?\d", line.text)
    values = any(number(cell) is not None or _NO_VALUE.fullmatch(cell) for cell in telling)
    return not (starts_like_number or values)

"""Tables as plain text, Markdown, LaTeX, HTML and CSV. Whatever a cell holds stays text."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from aonn.harness.reporting.latex import to_latex
from aonn.harness.reporting.tables import Table
from aonn.harness.scoring.summary import Row


def one_line(text: str) -> str:
    """`text` without line breaks or control characters."""
    return "".join(character if character.isprintable() else " " for character in text)


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|~$&#])", r"\\\1", one_line(text))


def escape_latex(text: str) -> str:
    return to_latex(one_line(text))


def as_text(table: Table) -> str:
    rows = [[one_line(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if k < table.labels else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in (rows[0], ["-" * width for width in widths], *rows[1:])
    ]
    return "\n".join(
        [textwrap.fill(f"{table.title}. {table.caption}", 100), "", *lines, *table.legend]
    )


def as_markdown(table: Table) -> str:
    header, *rows = ([escape_markdown(cell) for cell in row] for row in (table.header, *table.rows))
    rule = ["---" if k < table.labels else "---:" for k in range(len(header))]
    body = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    caption = textwrap.fill(escape_markdown(table.caption), 100)
    legend = [escape_markdown(line) for line in table.legend]
    return "\n\n".join([f"## {escape_markdown(table.title)}", caption, body, *legend])


def as_latex(table: Table) -> str:
    """A table environment that needs no package."""
    header, *rows = (
        " & ".join(map(escape_latex, row)) + r" \\" for row in (table.header, *table.rows)
    )
    layout = "l" * table.labels + "r" * (len(table.header) - table.labels)
    caption = " ".join([f"{table.title}.", table.caption, *(f"{line}." for line in table.legend)])
    return "\n".join(
        [
            r"\begin{table}\centering\scriptsize",
            rf"\caption{{{escape_latex(caption)}}}",
            rf"\begin{{tabular}}{{{layout}}}",
            *(r"\hline", header, r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
            r"\end{table}",
        ]
    )


def as_html(table: Table) -> str:
    """The cells, and the meanings of their marks."""

    def line(row: Sequence[str], tag: str, starts_group: bool = False) -> str:
        cells = "".join(
            f'<{tag} class="{"word" if k < table.labels else "number"}">{html.escape(cell)}</{tag}>'
            for k, cell in enumerate(row)
        )
        return f'<tr class="group">{cells}</tr>' if starts_group else f"<tr>{cells}</tr>"

    rows = table.rows
    body = "\n".join(line(row, "td", row[0] != rows[k - 1][0]) for k, row in enumerate(rows))
    legend = "<br>".join(map(html.escape, table.legend))
    return (
        f'<div class="wide"><table>\n{line(table.header, "th")}\n{body}\n</table></div>\n'
        f'<p class="legend">{legend}</p>'
    )


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list):
        value = " ".join(value)
    if not isinstance(value, str):
        return value
    text = one_line(value)
    # A spreadsheet would run such a cell as a formula.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_csv(rows: Sequence[Row]) -> str:
    """Every column of the rows, with numbers in full."""
    stream = io.StringIO()
    fullest_first = sorted(rows, key=len, reverse=True)
    columns = list(dict.fromkeys(name for row in fullest_first for name in row))
    writer = csv.DictWriter(stream, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _csv_cell(value) for name, value in row.items()} for row in rows)
    return stream.getvalue()

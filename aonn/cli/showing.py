"""What the harness's commands print."""

import sys
from collections.abc import Sequence
from pathlib import Path

from aonn.harness.reporting import comparison, formats, report
from aonn.harness.reporting.results import Results


def say(line: str) -> None:
    print(formats.one_line(line), file=sys.stderr, flush=True)


def show_comparison(results: Results, out: Path, remarks: Sequence[str]) -> None:
    """Several tests are shown by their errors alone, unless a run has more to tell."""
    rows = results["comparison"]
    is_plain = all(row["status"] in comparison.SOUND for row in rows)
    table = comparison.side_by_side(rows) if is_plain else None
    print("", formats.as_text(table or comparison.in_full(rows)), sep="\n")
    for line in remarks:
        print(formats.one_line(line))
    print(f"\nThe report is {out / report.FILE}, beside the tables and figures.")

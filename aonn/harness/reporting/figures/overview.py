"""All of a sweep's errors in one chart."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from aonn.harness.reporting.figures.canvas import charts, line_style
from aonn.harness.reporting.figures.scene import NothingToDrawError
from aonn.harness.reporting.formats import one_line
from aonn.harness.running.plan import LONGER
from aonn.harness.scoring.summary import Row

_INCHES_A_ROW, _MARGIN_INCHES = 0.135, 1.5
_GAP = 1.2  # Between two tests, in rows.
_LONGEST_NAME = 24


def errors_by_test(rows: Sequence[Row]) -> Figure:
    rows = [row for row in rows if "control_worst" in row and row["variant"] in ("", LONGER)]
    if not rows:
        raise NothingToDrawError("no run has a reference")
    tests = list(dict.fromkeys(row["test"] for row in rows))
    places = [k + _GAP * tests.index(row["test"]) for k, row in enumerate(rows)]
    figure, (axes,) = charts(1, 6.4, _MARGIN_INCHES + _INCHES_A_ROW * (places[-1] + 2))
    handles = {}
    for place, row in zip(places, rows, strict=True):
        style, errors = line_style(row["title"]), (row["unpolished_worst"], row["control_worst"])
        (handles[row["title"]],) = axes.plot(errors, [place] * 2, label=row["title"], **style)
        for error, face in zip(errors, ("white", style["color"]), strict=True):
            axes.plot(error, place, "o", ms=6, color=style["color"], mfc=face)
    middles = []
    for test in tests:
        own = [place for place, row in zip(places, rows, strict=True) if row["test"] == test]
        middles.append((own[0] + own[-1]) / 2)
        axes.axhline(own[-1] + (1 + _GAP) / 2, color="0.85", lw=0.8)
    axes.set_yticks(middles, [one_line(test)[-_LONGEST_NAME:] for test in tests], parse_math=False)
    axes.set(xscale="log", ylim=(places[-1] + (1 + _GAP) / 2, -1))
    axes.set_xlabel("L2 error of the control at the worst parameter")
    axes.grid(axis="x", alpha=0.3)
    dots = [
        Line2D([], [], marker="o", ls="", color="0.3", mfc=face, label=label)
        for face, label in (("white", "before the polish"), ("0.3", "after it"))
    ]
    figure.legend(
        handles=[*handles.values(), *dots], loc="outside upper center", ncols=3, fontsize=9
    ).set_frame_on(False)
    return figure

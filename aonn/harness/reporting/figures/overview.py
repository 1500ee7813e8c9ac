"""All methods in one chart: their errors on each test, and on one test against their time."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from aonn.harness.reporting.figures.canvas import Styles, charts
from aonn.harness.reporting.figures.scene import NothingToDrawError
from aonn.harness.reporting.formats import one_line
from aonn.harness.running.plan import LONGER
from aonn.harness.scoring.shared import FROM_ADJOINT, POLISHED, Answer, Result
from aonn.harness.scoring.summary import Row

_WIDTH, _INCHES_A_ROW, _MARGIN_INCHES = 10.5, 0.135, 1.0
_GAP = 1.2  # Between two tests, in rows.
_LONGEST_NAME = 32
_LEAST_ERROR = 1e-17  # Where a logarithmic axis shows an error of zero.
_LEAST_SECONDS = 1e-3
_WIDE = 300  # Over a larger range of times, only the decades get labels.
_MARKERS = {"": ("o", True), FROM_ADJOINT: ("o", False), POLISHED: ("*", True)}  # Shape, filled.


def _short(name: str) -> str:
    name = one_line(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."


def _marker(label: str, colour: Any) -> dict[str, Any]:
    shape, filled = _MARKERS.get(label, _MARKERS[""])
    size, face = 10 if shape == "*" else 6, colour if filled else "white"
    return {"marker": shape, "ms": size, "color": colour, "mfc": face, "ls": ""}


def _legend(figure: Figure, styles: Styles, titles: Sequence[str], labels: set[str]) -> None:
    entries = [(Line2D([], [], **styles.of(title)), _short(title)) for title in titles]
    if labels - {""}:
        kinds = (label for label in _MARKERS if label in labels)
        entries += [(Line2D([], [], **_marker(k, "0.3")), k or "its own answer") for k in kinds]
    handles, names = zip(*entries, strict=True)
    # A label that starts with an underscore would be hidden, so the names are set afterwards.
    legend = figure.legend(handles, ["-"] * len(names), loc="outside right upper", frameon=False)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def errors_by_test(rows: Sequence[Row], styles: Styles) -> Figure:
    runs: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        if "error" in row and row["variant"] in ("", LONGER):
            runs.setdefault((row["test"], row["run"]), []).append(row)
    if not runs:
        raise NothingToDrawError("no run has a reference")
    tests = list(dict.fromkeys(test for test, _ in runs))
    titles = list(dict.fromkeys(title for _, title in runs))
    places = {run: k + _GAP * tests.index(run[0]) for k, run in enumerate(runs)}
    last = max(places.values())
    height = _MARGIN_INCHES + max(_INCHES_A_ROW * (last + 2), 0.25 * (len(titles) + 1))
    figure, (axes,) = charts(1, _WIDTH, height)
    for run, own in runs.items():
        style, errors = styles.of(run[1]), [max(row["error"], _LEAST_ERROR) for row in own]
        axes.plot(errors, [places[run]] * len(own), **style)
        for row, error in zip(own, errors, strict=True):
            axes.plot(error, places[run], **_marker(row["label"], style["color"]))
    middles = []
    for test in tests:
        own_places = [place for run, place in places.items() if run[0] == test]
        middles.append((own_places[0] + own_places[-1]) / 2)
        axes.axhline(own_places[-1] + (1 + _GAP) / 2, color="0.85", lw=0.8)
    axes.set_yticks(middles, list(map(_short, tests)), parse_math=False)
    axes.set(xscale="log", ylim=(last + (1 + _GAP) / 2, -1))
    axes.set_xlabel("L2 error of the control at the worst parameter")
    axes.grid(axis="x", alpha=0.3)
    _legend(figure, styles, titles, {row["label"] for own in runs.values() for row in own})
    return figure


def _point(answer: Answer, seconds: float, error: float) -> tuple[float, float]:
    return max(seconds + (answer.query_seconds or 0), _LEAST_SECONDS), max(error, _LEAST_ERROR)


def error_against_time(results: Sequence[Result], styles: Styles) -> Figure:
    """The first seed of each method on one test. Without a time, a method is a dotted level."""
    first: dict[str, Result] = {}
    for result in (result for result in results if result.answers):
        first.setdefault(result.title, result)
    if not first:
        raise NothingToDrawError("no run has been scored against a ground truth")
    figure, (axes,) = charts(1, _WIDTH, max(4.2, 0.25 * len(first) + _MARGIN_INCHES))
    for title, result in first.items():
        style, last = styles.of(title), result.answers[-1]
        if last.seconds is None:
            axes.axhline(max(last.error, _LEAST_ERROR), color=style["color"], ls=":")
            continue
        way = [_point(last, *point) for point in (*last.progress, (last.seconds, last.error))]
        axes.plot(*zip(*sorted(way), strict=True), **style)
        for answer in result.answers:
            point = _point(answer, answer.seconds or 0, answer.error)
            axes.plot(*point, **_marker(answer.label, style["color"]))
    axes.set(xscale="log", yscale="log", xlabel="seconds of training and of one query")
    axes.set_ylabel("L2 error of the control at the worst parameter")
    axes.set_title(_short(results[0].subject.test), parse_math=False)
    # Over about one decade, the default labels run into each other.
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if high > _WIDE * low else (1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    _legend(figure, styles, list(first), {a.label for r in first.values() for a in r.answers})
    return figure

"""Grids of field pictures with their colour bars, and plain charts. Nothing here uses pyplot."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from aonn.harness.running.plan import DEFAULT_CALL, LONGER

OUTSIDE = "0.78"  # A grey that no colour map here contains.
_DECADES = 4
_COLOURS = {"PINN": "#d55e00", "PINN+Projection": "#009e73", "Coupled": "#cc79a7"}
_COLOURS |= {"AONN": "#0072b2", DEFAULT_CALL: "#0072b2", "Supervised": "#e69f00"}
_COLOURS |= {"Elements": "#000000", "Fresh solves": "#999999"}
_OTHER_COLOURS = "#7b2fbe", "#56b4e9", "#8c510a", "#e7002a", "#a6b100", "#00555a"
_DASHES = {"c = 10000": "-.", LONGER: ":"}
# In inches. A fixed layout draws several times faster than a layout engine on dozens of panels.
_LEFT, _BOTTOM, _TITLE, _GAP, _BAR = 0.65, 0.5, 0.36, 0.22, 0.8


@dataclass(frozen=True, eq=False)
class Scale:
    """Neighbouring panels with one scale share a colour bar."""

    norm: Normalize
    colours: str

    def show(self, axes: Any, image: np.ndarray, **options: Any) -> Any:
        """Draw an `image` (x1, x2). Where it is NaN, the grey of the outside shows through."""
        axes.set_facecolor(OUTSIDE)
        return axes.imshow(image.T, self.colours, self.norm, origin="lower", **options)


def value_scale(images: Iterable[np.ndarray]) -> Scale:
    stack = np.array(list(images))
    low, high = float(np.nanmin(stack)), float(np.nanmax(stack))
    if low < -0.2 * high and high > -0.2 * low:
        return Scale(Normalize(-max(high, -low), max(high, -low)), "RdBu_r")
    return Scale(Normalize(low, high if high > low else low + 1), "viridis")


def error_scale(images: Iterable[np.ndarray]) -> Scale:
    """Logarithmic, and wide enough to show the best of the images beside the worst."""
    peaks = [peak for image in images if (peak := float(np.nanmax(image))) > 0] or [1.0]
    low = min(max(peaks) / 10**_DECADES, min(peaks) / 30)
    return Scale(LogNorm(max(low, max(peaks) * 1e-10), max(peaks), clip=True), "magma")


@dataclass(frozen=True, eq=False)
class Panel:
    """`image` is (x1, x2)."""

    title: str
    image: np.ndarray
    scale: Scale


def picture_grid(
    rows: Sequence[Sequence[Panel]], extent: tuple[float, float, float, float], width: float
) -> Figure:
    """Panels `width` inches wide. A row may be shorter than the others."""
    height = width * (extent[3] - extent[2]) / (extent[1] - extent[0])
    bars = {
        (i, j)
        for i, row in enumerate(rows)
        for j, panel in enumerate(row)
        if j + 1 == len(row) or row[j + 1].scale is not panel.scale
    }
    barred = {j for _, j in bars}
    steps = [width + (_BAR if j in barred else _GAP) for j in range(max(map(len, rows)))]
    size = np.array([_LEFT + sum(steps), _BOTTOM + len(rows) * (height + _TITLE)])
    figure = Figure(figsize=tuple(size))

    def place(*inches: float) -> Any:
        return figure.add_axes(tuple(np.array(inches) / np.tile(size, 2)))

    for i, row in enumerate(rows):
        bottom = _BOTTOM + (len(rows) - 1 - i) * (height + _TITLE)
        for j, panel in enumerate(row):
            left, scale = _LEFT + sum(steps[:j]), panel.scale
            axes, logarithmic = place(left, bottom, width, height), isinstance(scale.norm, LogNorm)
            # An error of zero takes the lowest colour, and is not mistaken for a hole.
            values = np.maximum(panel.image, scale.norm.vmin or 0) if logarithmic else panel.image
            shown = scale.show(axes, values, extent=extent, interpolation="none")
            axes.set_title(panel.title, fontsize=9.5, y=1, pad=4)
            for axis, ends, name, outer in (
                (axes.xaxis, extent[:2], "x1", i + 1 == len(rows)),
                (axes.yaxis, extent[2:], "x2", j == 0),
            ):
                axis.set_visible(outer)
                ticks = np.linspace(ends[0], ends[1], 3 if outer else 0)
                axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks], fontsize=9)
                axis.set_label_text(name)
            if (i, j) in bars:
                decades = LogLocator(numticks=4) if logarithmic else None
                slot = place(left + width + 0.07, bottom, 0.1, height)
                digits = "%.0e" if logarithmic else "%.3g"
                figure.colorbar(shown, slot, ticks=decades, format=digits)
                slot.yaxis.set_minor_locator(NullLocator())
                slot.tick_params(labelsize=8.5)
    return figure


def charts(count: int, width: float = 5.2, height: float = 3.9) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(count * width, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def line_style(title: str) -> dict[str, Any]:
    """A method keeps its colour in every chart, and its variants are dashed or dotted."""
    method, _, variant = title.partition(", ")
    dashes = "-" if not variant else _DASHES.get(variant, "--")
    return {"color": _COLOURS[method], "linestyle": dashes}


class Styles:
    """For a report's `titles`. Others' methods take further colours in turn, and then dashes."""

    def __init__(self, titles: Iterable[str]) -> None:
        others = (title for title in titles if title.partition(", ")[0] not in _COLOURS)
        self._others = list(dict.fromkeys(others))

    def of(self, title: str) -> dict[str, Any]:
        if title not in self._others:
            return line_style(title)
        lap, turn = divmod(self._others.index(title), len(_OTHER_COLOURS))
        return {"color": _OTHER_COLOURS[turn], "linestyle": "--" if lap else "-"}


def finish(axes: Any, **labels: str) -> None:
    axes.set(**labels)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=9)

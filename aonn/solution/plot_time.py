"""A first look at a solution in time."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from aonn.errors import AonnError, AonnWarning
from aonn.problem.statement.symbols import Field
from aonn.solution.grid import Evaluates, grid_points, on_grid
from aonn.solution.plot import (
    PIXELS,
    Drawing,
    OnFacets,
    draw_bars,
    on_a_mesh,
    on_its_boundary,
    surface_of,
    view_of,
)
from aonn.solution.times import check_times, span_of
from aonn.tables.arrays import real_array

_INSTANTS, _MOST_INSTANTS = 5, 12
_STEPS = 400  # Of a curve over time.
_WIDTH = 13.0  # Inches.


def plot_instants(
    solution: Evaluates, mu: np.ndarray, t: Any, on_facets: OnFacets | None = None
) -> Figure:
    """A panel or a row for each component. A control with no extent in space is a curve in time."""
    problem, mu = solution.problem, mu.astype(np.float64)
    start, end = span_of(problem, mu[None])[:, 0]
    times = np.linspace(start, end, _INSTANTS) if t is None else real_array(t, "t").ravel()
    if not 1 <= len(times) <= _MOST_INSTANTS:
        raise AonnError(f"a plot shows 1 to {_MOST_INSTANTS} instants, not {len(times)}")
    times = check_times(problem, times, mu[None])
    axes, title = view_of(problem, mu)
    frames = [on_grid(solution, axes, mu, t=time) for time in times]
    on_boundary = problem.controls_on(boundary=True)
    shown = [f for f in problem.fields if f.boundary is not None or f in problem.controls]

    inside = grid_points(axes)[np.isfinite(np.atleast_2d(frames[0].state.T)[0])]
    over_time, rows = np.linspace(start, end, _STEPS), []
    for field in shown:
        if field.uniform or (field in on_boundary and len(axes) == 1):
            places = inside[:1] if field.uniform else _ends(solution, field, mu, on_facets)
            rows.append((field.name, partial(_over_time, solution, field, mu, places, over_time)))
        elif field.number:
            values = np.atleast_1d(solution.evaluate(inside[:1], mu, t=start)[field.name][0])
            rows.append((field.name, partial(_bars, list(field.labels), values)))
        elif field in on_boundary:
            drawings = [_on_boundary(solution, field, mu, time, on_facets) for time in times]
            for label, own in zip(field.labels, zip(*drawings, strict=True), strict=True):
                rows.append((label, partial(_side_by_side, times, own)))
        else:
            table = np.stack([np.atleast_2d(frame[field.name].T) for frame in frames], 1)
            draw = _curves if len(axes) == 1 else _images
            rows += [
                (k, partial(draw, axes, times, own))
                for k, own in zip(field.labels, table, strict=True)
            ]
    if len(axes) == 1:
        layout, height = (-(-len(rows) // 3), 3), 3.4
    else:
        aspect = np.clip(np.ptp(axes[1]) / np.ptp(axes[0]), 0.5, 1.5)
        layout, height = (len(rows), 1), min(aspect * _WIDTH / (len(times) + 1), 3.5) + 0.8
    figure = plt.figure(figsize=(_WIDTH, layout[0] * height + 0.4), layout="constrained")
    parts = figure.subfigures(*layout, squeeze=False).flat
    for part, (label, draw) in zip(parts, rows, strict=False):
        draw(part)
        part.suptitle(label, parse_math=False)
    figure.suptitle(title, parse_math=False)
    return figure


def _curves(axes: list[np.ndarray], times: np.ndarray, values: np.ndarray, part: SubFigure) -> None:
    panel = part.subplots()
    for time, own in zip(times, values, strict=True):
        panel.plot(axes[0], own, label=f"t = {time:g}")
    panel.set(xlabel="x1")
    panel.legend(fontsize="small")


def _panels(times: np.ndarray, part: SubFigure) -> list[Axes]:
    panels = list(part.subplots(1, len(times), sharey=True, squeeze=False)[0])
    for time, panel in zip(times, panels, strict=True):
        panel.set_title(f"t = {time:g}", fontsize="medium")
    return panels


def _images(axes: list[np.ndarray], times: np.ndarray, values: np.ndarray, part: SubFigure) -> None:
    """All instants share one scale of colours."""
    finite, panels = values[np.isfinite(values)], _panels(times, part)
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 1)
    for own, panel in zip(values, panels, strict=True):
        pixels = own.reshape(PIXELS, PIXELS).T
        image = panel.pcolormesh(*axes[:2], pixels, vmin=low, vmax=high, rasterized=True)
        panel.set(aspect="equal", xlabel="x1")
    panels[0].set(ylabel="x2")
    part.colorbar(image, ax=panels)


def _bars(labels: list[str], values: np.ndarray, part: SubFigure) -> None:
    draw_bars(labels, values, part.subplots())


def _on_boundary(
    solution: Evaluates, control: Field, mu: np.ndarray, t: float, on_facets: OnFacets | None
) -> list[Drawing]:
    if on_facets:
        return on_a_mesh(solution, control, mu, *on_facets(control), t)
    return on_its_boundary(solution, control, mu, t)


def _side_by_side(times: np.ndarray, drawings: Sequence[Drawing], part: SubFigure) -> None:
    for draw, panel in zip(drawings, _panels(times, part), strict=True):
        draw(panel)


def _ends(
    solution: Evaluates, control: Field, mu: np.ndarray, on_facets: OnFacets | None
) -> np.ndarray:
    """(n, 1): those of an interval at which a control lives."""
    if on_facets:
        return on_facets(control)[0].T
    ends = surface_of(solution.problem, control).rule(mu[None], 2)
    return ends.points[:1, np.unique(ends.normals[0], return_index=True)[1]].T.numpy()


def _over_time(
    solution: Evaluates,
    control: Field,
    mu: np.ndarray,
    places: np.ndarray,
    times: np.ndarray,
    part: SubFigure,
) -> None:
    """A schedule, or a control at the ends of an interval, with a curve for each component."""
    panel = part.subplots()
    for x in places:
        with warnings.catch_warnings(action="ignore", category=AonnWarning):
            values = solution.evaluate(x[None], mu, t=times)[control.name]
        where = "" if control.uniform else f" at x1 = {round(x[0], 6):g}"
        for label, own in zip(control.labels, np.atleast_2d(values.T), strict=True):
            panel.plot(times, own, label=label + where)
    panel.set(xlabel="t")
    if control.components > 1 or not control.uniform:
        panel.legend(fontsize="small")

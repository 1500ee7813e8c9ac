"""A first look at a solution in time."""

import warnings
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from aonn.errors import AonnError, AonnWarning
from aonn.problem.sampling.quadrature import Quadrature
from aonn.problem.statement.symbols import Field
from aonn.solution.grid import Evaluates, on_grid
from aonn.solution.plot import PIXELS, on_its_boundary, surface_of, view_of
from aonn.solution.times import check_times, span_of
from aonn.tables.arrays import real_array

_INSTANTS, _MOST_INSTANTS = 5, 12
_STEPS = 400  # Of a curve over time.
_WIDTH = 13.0  # Inches.


def plot_instants(solution: Evaluates, mu: np.ndarray, t: Any) -> Figure:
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

    rows = []
    for field in shown:
        for k, label in enumerate(field.labels):
            if field.uniform or (field in on_boundary and len(axes) == 1):
                draw = partial(_over_time, solution, field, k, mu, np.linspace(start, end, _STEPS))
            elif field in on_boundary:
                draw = partial(_along_the_boundary, solution, field, k, mu, times)
            else:
                values = np.stack([np.atleast_2d(frame[field.name].T)[k] for frame in frames])
                draw = partial(_curves if len(axes) == 1 else _images, axes, times, values)
            rows.append((label, draw))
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


def _along_the_boundary(
    solution: Evaluates, control: Field, k: int, mu: np.ndarray, times: np.ndarray, part: SubFigure
) -> None:
    for time, panel in zip(times, _panels(times, part), strict=True):
        on_its_boundary(solution, control, mu, time)[k](panel)


def _over_time(
    solution: Evaluates, control: Field, k: int, mu: np.ndarray, times: np.ndarray, part: SubFigure
) -> None:
    """A schedule, or a control at the ends of an interval."""
    problem, panel = solution.problem, part.subplots()
    d = problem.domain.space.dimension
    if control.uniform:
        places = Quadrature(problem, 16)(mu[None])[0][:d, :1].T.numpy()
    else:
        ends = surface_of(problem, control).rule(mu[None], 2)
        places = ends.points[:1, np.unique(ends.normals[0], return_index=True)[1]].T.numpy()
    for x in places:
        with warnings.catch_warnings(action="ignore", category=AonnWarning):
            values = solution.evaluate(x[None], mu, t=times)[control.name]
        panel.plot(times, np.atleast_2d(values.T)[k], label=f"x1 = {round(x[0], 6):g}")
    panel.set(xlabel="t")
    if not control.uniform:
        panel.legend(fontsize="small")

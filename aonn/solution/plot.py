"""A first look at a solution."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aonn.errors import AonnWarning
from aonn.problem.problem import Problem
from aonn.problem.sampling.points import at_origin, named
from aonn.problem.sampling.surfaces import Points, Surface
from aonn.problem.statement.symbols import Field, labels_of
from aonn.solution.grid import Evaluates, at_points, grid_axes, on_grid
from aonn.solution.marks import Marks
from aonn.symbolic.graph import Program

PIXELS = 256
# By dimension: the order of the rule that gives a boundary's points.
_LINES = {1: 1, 2: 128, 3: 40}
_INK, _LARGEST_DOT = 4e4, 49  # Areas in square points: of all dots of a panel, and of one.
_GAP = 0.03  # Of a curve's length. A longer step between two points is a gap in the part.
_NAMED_BARS = 12

Drawing = Callable[[Axes], None]
# From a control of the boundary to points on its part and their normals, each (d, n).
OnFacets = Callable[[Field], tuple[np.ndarray, np.ndarray]]


def view_of(problem: Problem, mu: np.ndarray) -> tuple[list[np.ndarray], str]:
    """The axes of the pictures' grid, and their title."""
    axes = grid_axes(problem, mu, PIXELS)
    where = [f"{p.name} = {value:g}" for p, value in zip(problem.parameters, mu, strict=True)]
    if len(axes) == 3:
        axes[2] = axes[2].mean(keepdims=True)
        where.append(f"x3 = {axes[2][0]:.3g}")
    return axes, ", ".join([problem.name, *where])


def plot_solution(
    solution: Evaluates,
    mu: np.ndarray,
    on_facets: OnFacets | None = None,
    marks: Marks | None = None,
) -> Figure:
    """A column for each role and a row for each component. In 3D, the slice at the middle of x3.

    A domain whose faces have no formulas needs a mesh's points `on_facets`. Scalar controls
    share one panel of bars.
    """
    problem = solution.problem
    axes, title = view_of(problem, mu)
    fields = on_grid(solution, axes, mu)

    def inside(values: np.ndarray) -> list[Drawing]:
        return [partial(draw_inside, axes, own) for own in np.atleast_2d(values.T)]

    controls: list[Drawing] = []
    scalars = [np.array(fields[own.name]).reshape(-1, own.components) for own in problem.scalars]
    varying = [control for control in problem.controls if not control.number]
    for control in varying:
        if control not in problem.controls_on(boundary=True):
            controls += inside(fields[control.name])
        elif on_facets:
            controls += on_a_mesh(solution, control, mu, *on_facets(control))
        else:
            controls += on_its_boundary(solution, control, mu)
    labels = labels_of(varying) + ["scalars"] * bool(scalars)
    if scalars:
        values = np.nanmax(np.hstack(scalars), axis=0)
        controls.append(partial(draw_bars, labels_of(problem.scalars), values))
    roles = {"state": inside(fields.state), "control": controls, "adjoint": inside(fields.adjoint)}
    rows = max(map(len, roles.values()))
    aspect = np.clip(np.ptp(axes[1]) / np.ptp(axes[0]), 0.3, 1.5) if len(axes) > 1 else 0.8
    flattest = 0.6 if scalars or problem.controls_on(boundary=True) else 0
    size = 13, rows * (3.1 * max(aspect, flattest) + 0.7) + 0.4
    figure, panels = plt.subplots(rows, 3, figsize=size, squeeze=False, layout="constrained")
    for column, (role, drawings) in zip(panels.T, roles.items(), strict=True):
        for panel in column[len(drawings) :]:
            panel.set_axis_off()
        for k, (panel, draw) in enumerate(zip(column, drawings, strict=False)):
            by_name = role == "control" and len(problem.controls) > 1
            own = labels[k] if by_name else k + 1
            panel.set_title(role if len(drawings) == 1 else f"{role} {own}", parse_math=False)
            draw(panel)
    if marks:
        marks.draw(figure, [*panels[: len(roles["state"]), 0]], [*panels[:, 1]])
    figure.suptitle(title, parse_math=False)
    return figure


def draw_inside(axes: list[np.ndarray], values: np.ndarray, panel: Axes) -> None:
    panel.set(xlabel="x1")
    if len(axes) == 1:
        panel.plot(axes[0], values)
        return
    image = panel.pcolormesh(*axes[:2], values.reshape(PIXELS, PIXELS).T, rasterized=True)
    panel.set(aspect="equal", ylabel="x2")
    panel.figure.colorbar(image, ax=panel)


def draw_bars(labels: list[str], values: np.ndarray, panel: Axes) -> None:
    bars = panel.bar(np.arange(len(values)), values)
    if len(values) <= _NAMED_BARS:
        panel.set_xticks(np.arange(len(values)), labels, parse_math=False)
        panel.bar_label(bars, fmt="%.4g")
        panel.margins(y=0.15)


def surface_of(problem: Problem, control: Field) -> Surface:
    """The patches on which a control of the boundary lives."""
    part = problem.supports[control.name]
    whole = next(place.surface for place in problem.system.places if control in place.controls)
    assert whole is not None
    return Surface(problem, [patch for patch in whole.patches if part in patch.parts])


def on_its_boundary(
    solution: Evaluates, control: Field, mu: np.ndarray, t: float | None = None
) -> list[Drawing]:
    """A drawing for each component."""
    problem = solution.problem
    d, surface = problem.domain.space.dimension, surface_of(problem, control)
    if t is None:
        found = surface.rule(mu[None], _LINES[d])
    else:
        instant = at_origin(problem, mu[None])
        instant[d] = t
        found = surface.at(instant, _LINES[d])
    if not len(found.weights):
        return [Axes.set_axis_off] * control.components
    with warnings.catch_warnings(action="ignore", category=AonnWarning):
        points = found.points[: problem.domain.dimension].T.numpy()
        values = at_points(solution, points, mu)[control.name]
    draw = {1: _draw_ends, 2: _draw_curves, 3: _draw_faces}[d]
    return [partial(draw, surface, found, own) for own in np.atleast_2d(values.T)]


def _draw_ends(surface: Surface, found: Points, values: np.ndarray, panel: Axes) -> None:
    _draw_stems(found.points[0].numpy(), values, panel)


def _draw_stems(x: np.ndarray, values: np.ndarray, panel: Axes) -> None:
    panel.stem(x, values)
    panel.set(xlabel="x1")


def _by_face(surface: Surface, found: Points) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each face's name, the indices of its points in order, and their lengths along it."""
    for face in dict.fromkeys(patch.face for patch in surface.patches):
        own = [k for k, patch in enumerate(surface.patches) if patch.face is face]
        chosen = np.flatnonzero(np.isin(found.patch.numpy(), own))
        along = Program([face.along])(named(surface.problem, found.points[:, chosen]))[0].numpy()
        if len(chosen):
            yield face.name, chosen[along.argsort()], np.sort(along)


def _draw_curves(surface: Surface, found: Points, values: np.ndarray, panel: Axes) -> None:
    """One curve for each face. Parallel sides of a box share an axis, and others go end to end."""
    problem = surface.problem
    faces = list(_by_face(surface, found))
    coordinates = {patch.face.along for patch in surface.patches}
    shared = len(coordinates) == 1 and coordinates <= set(problem.domain.x)
    gap, start = _GAP * sum(np.ptp(along) for _, _, along in faces), 0.0
    for name, chosen, along in faces:
        along = along if shared else along - along[0] + start
        start = along[-1]
        breaks = np.flatnonzero(np.diff(along) > gap) + 1
        panel.plot(*(np.insert(a, breaks, np.nan) for a in (along, values[chosen])), label=name)
    panel.set(xlabel=str(coordinates.pop()) if shared else "length along the boundary")
    panel.legend(fontsize="small")


def _draw_faces(surface: Surface, found: Points, values: np.ndarray, panel: Axes) -> None:
    areas = found.normals[:3] * found.weights
    _draw_side(found.points[:3].numpy(), areas.numpy(), values, panel)


def _draw_side(x: np.ndarray, normals: np.ndarray, values: np.ndarray, panel: Axes) -> None:
    """The side that looks most along one axis, as it is seen from there."""
    views = np.concatenate([normals, -normals]).clip(0)
    view = int(views.sum(1).argmax())
    seen, axes = views[view] > 0, np.delete(np.arange(3), view % 3)
    _draw_dots(x[:, seen], axes.tolist(), values[seen], panel)
    side = f"{'+-'[view // 3]}x{view % 3 + 1}"
    panel.set_title(f"{panel.get_title()}, seen from {side}", parse_math=False)


def _draw_dots(x: np.ndarray, axes: list[int], values: np.ndarray, panel: Axes) -> None:
    first, second = axes
    area = min(_INK / len(values), _LARGEST_DOT)
    image = panel.scatter(
        x[first], x[second], area, values, marker="s", linewidths=0, rasterized=True
    )
    panel.set(aspect="equal", adjustable="datalim")
    panel.set(xlabel=f"x{first + 1}", ylabel=f"x{second + 1}")
    panel.figure.colorbar(image, ax=panel)


def on_a_mesh(
    solution: Evaluates,
    control: Field,
    mu: np.ndarray,
    x: np.ndarray,
    normals: np.ndarray,
    t: float | None = None,
) -> list[Drawing]:
    """A drawing for each component, with the points `x` in their places."""
    with warnings.catch_warnings(action="ignore", category=AonnWarning):
        components = np.atleast_2d(solution.evaluate(x.T, mu, t=t)[control.name].T)
    if len(x) == 1:
        return [partial(_draw_stems, x[0], own) for own in components]
    draw = partial(_draw_dots, x, [0, 1]) if len(x) == 2 else partial(_draw_side, x, normals)
    return [partial(draw, own) for own in components]

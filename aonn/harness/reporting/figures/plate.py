"""Test 4: the plate with a hole."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from aonn.harness.reporting.figures.canvas import (
    OUTSIDE,
    Panel,
    error_scale,
    picture_grid,
    value_scale,
)
from aonn.harness.reporting.figures.scene import CONTROL_TITLES, Scene
from aonn.problem.sampling.points import interior_points
from aonn.suite.scoring_parameters import TEST4_GRID, TEST4_SHOWN

_MOST_POINTS = 40000


def domain_and_points(scene: Scene) -> Figure:
    run = scene.runs[scene.present()[0]].run.cell.run
    settings, count = run.settings, min(run.settings.points, _MOST_POINTS)
    points = interior_points(
        run.problem, count, run.seed, tuned=settings.tuned, on_faces=settings.on_faces
    )
    x1, x2, radius, _ = points.numpy()
    figure = Figure(figsize=(11.5, 5.2), layout="constrained")
    panels = figure.subplot_mosaic("ab\ncd")
    domain = panels["a"]
    domain.add_patch(Rectangle((0, 0), 1, 1, color="#cfe3f2"))
    domain.add_patch(Rectangle((1, 0), 1, 1, color="#fbdcc4"))
    domain.add_patch(Circle((1.5, 0.5), TEST4_SHOWN[0], facecolor=OUTSIDE, edgecolor="black"))
    words = {(0.5, 0.5): "target 1", (1.5, 0.9): "target mu2", (1.5, 0.5): "hole of\nradius mu1"}
    for place, text in words.items():
        domain.text(*place, text, ha="center", va="center")
    domain.set_title(f"the domain at mu1 = {TEST4_SHOWN[0]}")
    for key, low, high in (("c", 0.05, 0.1), ("d", 0.4, 0.45)):
        kept = (low <= radius) & (radius <= high)
        panels[key].plot(x1[kept], x2[kept], ".", markersize=1.5, rasterized=True)
        panels[key].set_title(f"training points with mu1 from {low} to {high}")
    for key in "acd":
        panels[key].set(xlim=(0, 2), ylim=(0, 1), xlabel="x1", ylabel="x2", aspect="equal")
    cut = np.abs(x2 - 0.5) < 0.05
    panels["b"].plot(x1[cut], radius[cut], ".", markersize=1.5, rasterized=True)
    panels["b"].set(xlim=(0, 2), xlabel="x1", ylabel="mu1", box_aspect=0.5)
    panels["b"].set_title("training points near x2 = 0.5: the frustum is empty")
    return figure


def controls_over_parameters(scene: Scene) -> Figure:
    grid = [[(radius, heat) for heat in (1.0, 1.5, 2.0, 2.5)] for radius in (0.05, 0.25, 0.45)]
    images = {mu: scene.images("AONN", mu)["control"][0] for row in grid for mu in row}
    scale = value_scale(images.values())
    rows = [[Panel(f"mu = ({a:g}, {b:g})", images[a, b], scale) for a, b in row] for row in grid]
    return picture_grid(rows, scene.extent, 2.4)


def comparison(scene: Scene) -> Figure:
    reference, images = scene.true_images(TEST4_SHOWN)["control"][0], {}
    for title in scene.present():
        name = title
        if title == "PINN+Projection":
            c = scene.solution(title).record["settings"]["projection_step"] or 1000
            name = f"{title}, c = {c:g}"
        own = scene.images(title, TEST4_SHOWN)
        images[name] = {word: own[kind][0] for kind, word in CONTROL_TITLES.items() if kind in own}
    values = value_scale([reference])
    gaps = error_scale(np.abs(u - reference) for own in images.values() for u in own.values())
    rows = [[Panel("dolfin-adjoint", reference, values)]]
    for name, own in images.items():
        controls = [Panel(f"{name}: {word}", u, values) for word, u in own.items()]
        errors = [Panel(f"error, {word}", np.abs(u - reference), gaps) for word, u in own.items()]
        rows.append(controls + errors)
    return picture_grid(rows, scene.extent, 2.55)


def parameter_sweep(scene: Scene) -> Figure:
    scene.solution("AONN")
    references = [r for r in scene.truth.references if r.mu in TEST4_GRID]
    places = np.array([r.mu for r in references]).T
    radius, heat = np.meshgrid(*scene.study["axes"], indexing="ij")
    titles = {"objective": "J", "tracking": "|y - y_d|^2 / 2", "half_control_squared": "|u|^2 / 2"}
    figure = Figure(figsize=(12, 4.4))
    for k, (name, title) in enumerate(titles.items()):
        box = (k / 3 + 0.01, 0.16, 0.3, 0.78)
        axes: Any = figure.add_axes(box, projection="3d", computed_zorder=False)
        heights = np.array(scene.study[name])
        surface = axes.plot_surface(radius, heat, heights, cmap="viridis", rasterized=True)
        dots = [reference.record[name] for reference in references]
        axes.scatter(*places, dots, color="red", depthshade=False, label="dolfin-adjoint")
        axes.set(title=title, xlabel="mu1", ylabel="mu2")
        axes.set(xticks=(0.05, 0.25, 0.45), yticks=(0.5, 1.5, 2.5))
        axes.view_init(22, -35)
        slot = figure.add_axes((k / 3 + 0.06, 0.07, 0.21, 0.025))
        figure.colorbar(surface, slot, orientation="horizontal")
    figure.legend(*axes.get_legend_handles_labels(), loc="upper left", fontsize=9)
    return figure

"""Tests 1 to 3, beside their exact solutions."""

import numpy as np
from matplotlib.figure import Figure

from aonn.harness.reporting.figures.canvas import (
    Panel,
    charts,
    error_scale,
    finish,
    line_style,
    picture_grid,
    value_scale,
)
from aonn.harness.reporting.figures.scene import CONTROL_TITLES, Scene


def _row(scene_images: dict[str, np.ndarray], exact: np.ndarray, name: str) -> list[Panel]:
    """The exact field, each method's, and each method's error."""
    errors = {title: np.abs(image - exact) for title, image in scene_images.items()}
    values, gaps = value_scale([exact, *scene_images.values()]), error_scale(errors.values())
    return [
        Panel(f"exact {name.partition(',')[0]}", exact, values),
        *(Panel(f"{title} {name}", image, values) for title, image in scene_images.items()),
        *(Panel(f"{title} error", error, gaps) for title, error in errors.items()),
    ]


def solution_and_error(scene: Scene) -> Figure:
    exact, ours = scene.true_images(()), scene.images("AONN", ())
    names = {"control": "u, recovered", "network": "u, network", "state": "y", "adjoint": "p"}
    rows = [_row({"AONN": ours[k][0]}, exact[k][0], name) for k, name in names.items() if k in ours]
    return picture_grid(rows, scene.extent, 1.9)


def controls_over_bounds(scene: Scene) -> Figure:
    bounds = np.linspace(3, 20, 8)
    exact = [scene.true_images([mu])["control"][0] for mu in bounds]
    images = {t: [scene.images(t, [mu]) for mu in bounds] for t in scene.present("AONN", "PINN")}
    errors = {
        (title, kind): [np.abs(one[kind][0] - u) for one, u in zip(own, exact, strict=True)]
        for title, own in images.items()
        for kind in CONTROL_TITLES
        if kind in own[0]
    }
    values, gaps = value_scale(exact), error_scale(e for row in errors.values() for e in row)
    rows = [
        [Panel(f"exact, mu = {mu:.3g}", u, values) for mu, u in zip(bounds, exact, strict=True)]
    ]
    for title, own in images.items():
        shown = "control" if title == "AONN" else "network"
        rows.append(
            [Panel(f"{title}, {CONTROL_TITLES[shown]}", one[shown][0], values) for one in own]
        )
        for kind, word in CONTROL_TITLES.items():
            if (title, kind) in errors:
                rows.append([Panel(f"error, {word}", e, gaps) for e in errors[title, kind]])
    return picture_grid(rows, scene.extent, 1.15)


def flow_components(scene: Scene) -> Figure:
    exact = scene.true_images([10.0])
    images = {title: scene.images(title, [10.0]) for title in scene.present("AONN", "PINN")}
    names = {"state": "y{}", "control": "u{}, recovered", "network": "u{}, network"}
    rows = [
        _row({t: own[kind][k] for t, own in images.items()}, exact[kind][k], name.format(k + 1))
        for kind, name in names.items()
        if all(kind in own for own in images.values())
        for k in range(2)
    ]
    return picture_grid(rows, scene.extent, 1.55)


def errors_over_viscosity(scene: Scene) -> Figure:
    figure, panels = charts(4, 3.1, 3.8)
    shown = [("state", 0), ("state", 1), ("control", 0), ("control", 1)]
    for axes, (role, k) in zip(panels, shown, strict=True):
        for title in scene.present():
            cases = scene.runs[title].score["cases"]
            viscosities = [case["mu"][0] for case in cases]
            has_network = role == "control" and "network" in cases[0]
            for kind in (role, "network") if has_network else (role,):
                style = line_style(title) | ({"linestyle": "--"} if kind == "network" else {})
                errors = [case[kind]["components"][k] for case in cases]
                axes.loglog(viscosities, errors, label=title * (kind == role), **style)
        axes.set(title=f"{role}, component {k + 1}", xlabel="viscosity mu")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    finish(panels[0], ylabel="relative L2 error")
    return figure

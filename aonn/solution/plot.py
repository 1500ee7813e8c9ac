"""A first look at a solution."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from aonn.solution.grid import Evaluates, grid_axes, on_grid


def plot_solution(solution: Evaluates, mu: np.ndarray) -> Figure:
    """A column for each role and a row for each component. In 3D, the slice at the middle of x3."""
    problem = solution.problem
    axes = grid_axes(problem, mu, 256)
    where = [f"{p.name} = {value:g}" for p, value in zip(problem.parameters, mu, strict=True)]
    if len(axes) == 3:
        axes[2] = axes[2].mean(keepdims=True)
        where.append(f"x3 = {axes[2][0]:.3g}")
    fields = on_grid(solution, axes, mu)
    roles = {
        role: np.atleast_2d(getattr(fields, role).T) for role in ("state", "control", "adjoint")
    }
    rows = max(map(len, roles.values()))
    aspect = np.clip(np.ptp(axes[1]) / np.ptp(axes[0]), 0.3, 1.5) if len(axes) > 1 else 0.8
    size = (13, rows * (3.1 * aspect + 0.7) + 0.4)
    figure, panels = plt.subplots(rows, 3, figsize=size, squeeze=False, layout="constrained")
    for column, (role, components) in zip(panels.T, roles.items(), strict=True):
        for panel in column[len(components) :]:
            panel.set_axis_off()
        for k, (panel, values) in enumerate(zip(column, components, strict=False), 1):
            panel.set(title=role if len(components) == 1 else f"{role} {k}", xlabel="x1")
            if len(axes) == 1:
                panel.plot(axes[0], values)
            else:
                image = panel.pcolormesh(*axes[:2], values.reshape(256, 256).T, rasterized=True)
                panel.set(aspect="equal", ylabel="x2")
                figure.colorbar(image, ax=panel)
    figure.suptitle(", ".join([problem.name, *where]), parse_math=False)
    return figure

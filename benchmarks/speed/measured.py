"""What measured values cost, beside a formula."""

import functools
from collections.abc import Callable

import numpy as np
import sympy

import aonn
from aonn.problem.statement.measured import Measured
from benchmarks.speed.measure import best_time

SQUARE = aonn.Rectangle((0, 0), (1, 1))
SIDE = 100  # so 10,000 values


def _formula() -> sympy.Expr:
    x1, x2 = SQUARE.x
    return sympy.sin(3 * x1) * sympy.cos(2 * x2)


def _sampled(points: np.ndarray) -> sympy.Expr:
    return Measured(SQUARE, points, np.sin(3 * points[:, 0]) * np.cos(2 * points[:, 1]))


def _solve(data: Callable[[], sympy.Expr], preset: str) -> aonn.Solution:
    """From the values to the solution, with `data` as the target and as a source."""
    y, u, given = aonn.State("y", SQUARE), aonn.Control("u", SQUARE), data()
    cost = (y - given) ** 2 / 2 + aonn.Parameter("alpha", 1e-2, 1e-1) * u**2 / 2
    problem = aonn.Problem(SQUARE, [-aonn.laplace(y) - u - given], cost)
    return aonn.solve(problem, preset=preset, progress=False)


def measured(preset: str = "quick", repeats: int = 3) -> None:
    """A run on 10,000 measured values, gridded and scattered, against one on their formula."""
    axis = np.linspace(0, 1, SIDE)
    grid = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    scattered = np.random.default_rng(0).random(grid.shape)
    kinds = {
        "formula": _formula,
        "gridded": functools.partial(_sampled, grid),
        "scattered": functools.partial(_sampled, scattered),
    }
    right = _solve(_formula, preset).evaluate(scattered, 0.03).control  # also compiles the kernels
    seconds = {}
    for name, data in kinds.items():
        solutions: list[aonn.Solution] = []

        def run(data: Callable[[], sympy.Expr] = data, kept: list = solutions) -> None:
            kept.append(_solve(data, preset))

        seconds[name] = best_time(run, repeats)
        gap = np.linalg.norm(solutions[0].evaluate(scattered, 0.03).control - right)
        print(
            f"{name:10}{seconds[name]:6.1f} s, {seconds[name] / seconds['formula']:.2f} times the "
            f"formula's; the control differs by {gap / np.linalg.norm(right):.0e}",
            flush=True,
        )

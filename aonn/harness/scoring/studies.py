"""What the paper reads off a finished AONN solution, beyond its errors. It is unpolished."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from aonn.harness.running import cache
from aonn.harness.running.meters import Stopwatch
from aonn.harness.running.runs import Trained
from aonn.harness.scoring.exact import exact_fields
from aonn.harness.scoring.trained import has_control_network
from aonn.neural.solution import NeuralSolution
from aonn.reference.forms.control import tracking_of
from aonn.solution.grid import grid_axes, grid_points, on_grid
from aonn.solution.integrals import integrals
from aonn.suite import test2
from aonn.suite.benchmarks import GRID

SIDE = 100  # of the paper's grids: the parameters of Test 4, and space and mu in Test 5
SWEEP_ORDER = 12
KINK_MU, KINK_WIDTH = 10.0, 0.03

Study = dict[str, Any]


def error_at_kink(solution: NeuralSolution) -> Study:
    """Test 2: the shares of the area, and of the network's squared error, beside the kink."""
    if not has_control_network(solution):
        return {}
    x = grid_points(grid_axes(solution.problem, [KINK_MU], GRID))
    exact = exact_fields(solution.problem, test2.exact(), x, [KINK_MU]).control
    squares = (solution.evaluate(x, KINK_MU, control="network").control - exact) ** 2
    active = (exact >= KINK_MU).reshape(GRID, GRID)
    distance = ndimage.distance_transform_edt(active) + ndimage.distance_transform_edt(~active)
    near = distance.ravel() <= KINK_WIDTH * GRID
    return {"area": float(near.mean()), "error": float(squares[near].sum() / squares.sum())}


def parameter_sweep(solution: NeuralSolution) -> Study:
    """Test 4: J, the tracking term and |u|^2 / 2, each (mu1, mu2), and |u| along mu2 = 1."""
    problem = solution.problem
    axes = [np.linspace(p.low, p.high, SIDE) for p in problem.parameters]
    tracking = tracking_of(problem.cost, problem.controls)
    integrands = [problem.cost, tracking, problem.control.symbols[0] ** 2 / 2]
    watch = Stopwatch()
    table = integrals(solution.approximation, integrands, grid_points(axes), SWEEP_ORDER)
    study: Study = {"seconds": watch.seconds(), "axes": [axis.tolist() for axis in axes]}
    names = "objective", "tracking", "half_control_squared"
    for name, column in zip(names, table.T, strict=True):
        study[name] = column.reshape(SIDE, SIDE).tolist()
    line = grid_points([axes[0], np.ones(1)])
    attained = integrals(solution.approximation, integrands[2:], line, SWEEP_ORDER)
    return {**study, "norm_when_attained": float(np.sqrt(2 * attained.max()))}


def peaks(solution: NeuralSolution) -> Study:
    """Test 5: the places where the control vanishes last as mu grows, and its values there."""
    (weight,) = solution.problem.parameters
    mu, axes = np.linspace(weight.low, weight.high, SIDE), grid_axes(solution.problem, [0], SIDE)
    control = np.array([on_grid(solution, axes, value).control for value in mu])
    control[:, np.hypot(*grid_points(axes).T) > 1] = 0  # Outside the disc. A NaN inside it stays.
    # For how many values of mu a point's control lasts. Its total size settles ties.
    size = np.abs(control).sum(axis=0)
    lasting = ((control != 0).sum(axis=0) + size / (size.max() + 1)).reshape(SIDE, SIDE)
    highest = lasting == ndimage.maximum_filter(lasting, size=SIDE // 5 + 1)
    x, found = grid_points(axes), np.flatnonzero(highest & (lasting > 0))
    order = sorted(found, key=lambda k: (x[k, 1] < 0, -lasting.flat[k]))
    return {"mu": mu.tolist(), "places": x[order].tolist(), "values": control[:, order].T.tolist()}


_STUDIES: dict[str, Callable[[NeuralSolution], Study]] = {
    "test2": error_at_kink,
    "test4": parameter_sweep,
    "test5": peaks,
}


def study(run: Trained) -> Study:
    """The study of this run's test. It is empty for a test that has none."""
    solution, measure = run.solution, _STUDIES.get(run.cell.benchmark.name)
    if solution is None or measure is None:
        return {}
    path, key = run.folder / "study.json", f"{SIDE} {GRID}"
    return cache.cached(path, key, lambda: measure(solution.unpolished()))

"""A sweep over the price of the moving target's control: one training against finite elements."""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

import aonn
from aonn.neural.solution import NeuralSolution
from aonn.problem.sampling.quadrature import Quadrature
from aonn.reference.solutions.distance import distances
from aonn.reference.solve import solve_statement
from aonn.solution.grid import at_points
from aonn.solution.integrals import control_norms, objectives

VALUES = 100
SAMPLED = (
    0.0,
    0.5,
    1.0,
)  # Where errors and solves are measured, as shares of the range of log alpha.
FIRST_GRID = 0.2, 6  # The mesh size and the steps that the search for a grid starts from.
GROWTH = 1.5  # Of the steps, or of the cells along an axis, from one grid to the next.
LONGEST = 20.0  # Seconds of one solve. The time of a finer grid is extrapolated.
SPACE_MARGIN = 1.5  # The estimate in space overstates its error about this much more than in time.
MOST_NODES = 33


class Errors(NamedTuple):
    """Relative: the control's in L2, and the larger of those of J and of the control's norm."""

    control: float
    outputs: float


def _outputs(solution: NeuralSolution, alphas: Sequence[float] | np.ndarray) -> np.ndarray:
    """(alphas, 2): J and the control's norm."""
    mu = np.reshape(alphas, (-1, 1))
    return np.column_stack(
        [objectives(solution.approximation, mu), control_norms(solution.approximation, mu)]
    )


def _errors(solution: NeuralSolution, truth: NeuralSolution) -> Errors:
    problem = truth.problem
    points, weights, _ = (own.numpy() for own in Quadrature(problem)(np.array([truth.mu])))
    x = points[: problem.domain.dimension].T
    found, wanted = (at_points(own, x, truth.mu).control for own in (solution, truth))
    outputs = np.abs(_outputs(solution, truth.mu) / _outputs(truth, truth.mu) - 1).max()
    return Errors((weights @ (found - wanted) ** 2 / (weights @ wanted**2)) ** 0.5, outputs)


def _grids(truth: NeuralSolution, goal: Errors, longest: float) -> Iterator[tuple[float, Errors]]:
    """The seconds and errors of ever finer grids, each refined where its error is the larger."""
    (size, steps), exact = FIRST_GRID, _outputs(truth, truth.mu)[0]
    while True:
        solve = solve_statement(truth.problem, truth.mu, size, steps)
        record, (gaps, sizes) = solve.record, distances(truth, solve)
        outputs = np.array([record["objective"], record["control_norm"]])
        errors = Errors(gaps["control"] / sizes["control"], np.abs(outputs / exact - 1).max())
        seconds = record["last_round_seconds"]
        print(
            f"  {solve.resolution}: {seconds:.2f} s, control {errors.control:.1e}, "
            f"outputs {errors.outputs:.1e}",
            flush=True,
        )
        yield seconds, errors
        if seconds > longest or np.all(np.less_equal(errors, goal)):
            return
        if record["error_in_space"]["control"] > SPACE_MARGIN * record["error_in_time"]["control"]:
            size /= GROWTH
        else:
            steps = 2 * round(GROWTH * steps / 2)


def _seconds_for(goal: float, seconds: np.ndarray, errors: np.ndarray) -> tuple[float, bool]:
    """The time of a solve with this error, and whether that lies beyond the finest grid.

    It follows a power law between the last grid that misses it and the next, or else through the
    finer half of all. An earlier grid may have met it only because its errors cancelled.
    """
    missed = np.flatnonzero(errors > goal)
    beyond = bool(errors[-1] > goal)
    if len(missed) == 0 or len(errors) == 1:
        return seconds[0], beyond
    first = len(errors) // 2 - 1 if beyond else missed[-1]
    used = slice(first, None if beyond else first + 2)
    law = np.polyfit(np.log(errors[used]), np.log(seconds[used]), 1)
    found = float(np.exp(np.polyval(law, np.log(goal))))
    return max(found, seconds[-1]) if beyond else found, beyond


def _nodes_for(goal: float, solution: NeuralSolution, alphas: np.ndarray, swept: np.ndarray) -> int:
    """The fewest Chebyshev nodes in log alpha whose interpolant of the outputs has this error."""
    logs = np.log(alphas)
    for count in range(2, MOST_NODES):
        nodes = np.interp(np.polynomial.chebyshev.chebpts1(count), [-1, 1], logs[[0, -1]])
        columns = np.log(_outputs(solution, np.exp(nodes))).T
        fitted = np.column_stack([Chebyshev.fit(nodes, own, count - 1)(logs) for own in columns])
        if np.abs(np.exp(fitted) / swept - 1).max() <= goal:
            return count
    return MOST_NODES


def time_sweep(longest: float = LONGEST, **settings: Any) -> None:
    """Training on `moving` and a sweep over 100 prices, against finite elements. Needs FEniCS.

    Both are measured against `solution.refine`, at three prices. A finite element solve gets a grid
    that is graded for its price, and starts from coarser ones. Its time is processor time on one
    thread, without starting FEniCS, compiling forms, finding the grid or confirming the gradient.
    """
    began = time.perf_counter()
    solution = aonn.solve("moving", progress=False, control_epochs=0, **settings)
    trained, (alpha,) = time.perf_counter(), solution.problem.parameters
    alphas = np.geomspace(alpha.low, alpha.high, VALUES)
    swept = _outputs(solution, alphas)
    ours = time.perf_counter() - began
    print(
        f"aonn.solve: {trained - began:.0f} s of training, {ours:.0f} s with the sweep", flush=True
    )

    truths = [solution.refine(alphas[round(share * (VALUES - 1))]) for share in SAMPLED]
    goal = Errors(*np.max([_errors(solution, truth) for truth in truths], axis=0))
    doubt = max(truth.record["estimate"]["relative"] for truth in truths)
    print(f"its worst errors: control {goal.control:.1e}, J and the norm {goal.outputs:.1e}")
    print(f"the truth estimates its own control's error at {doubt:.1e}", flush=True)

    ladders = []
    for truth in truths:
        print(f"finite elements at alpha = {truth.mu[0]:.2g}:")
        ladders.append(list(zip(*_grids(truth, goal, longest), strict=True)))
    for k, name in enumerate(("the control", "J and the norm")):
        found = [_seconds_for(goal[k], np.array(s), np.array(e)[:, k]) for s, e in ladders]
        each = np.trapezoid([seconds for seconds, _ in found], SAMPLED)
        beyond = " (extrapolated beyond the finest grid)" * any(flag for _, flag in found)
        print(
            f"at our error of {name}: {each:.2f} s a solve{beyond}; extrapolated to {VALUES} "
            f"solves, {VALUES * each:.0f} s, which is {VALUES * each / ours:.2g} times our time"
        )
    count = _nodes_for(goal.outputs, solution, alphas, swept)
    print(
        f"J and the norm from {count} such solves and interpolation in log alpha: extrapolated, "
        f"{count * each:.0f} s, which is {count * each / ours:.2g} times our time"
    )

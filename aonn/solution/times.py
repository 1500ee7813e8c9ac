"""Checks of the times at which a solution is asked for."""

from typing import Any

import numpy as np

from aonn.errors import AonnError, told_apart
from aonn.problem.problem import Problem
from aonn.problem.sampling.membership import ROUNDING
from aonn.problem.sampling.points import at_origin, named
from aonn.solution.arguments import check_points, describe_values, labelled_columns
from aonn.symbolic.graph import Program
from aonn.tables.arrays import check_row_order, real_array

_LARGEST_SLACK = 1e-3  # Of the span. Late in time, rounding could otherwise exceed it.


def span_of(problem: Problem, mu: np.ndarray) -> np.ndarray:
    """(2, m): the start and the end, at parameters (m, D)."""
    ends = Program([problem.domain.lower[-1], problem.domain.upper[-1]])
    return ends(named(problem, at_origin(problem, mu.astype(np.float64)))).numpy()


def require_time(problem: Problem, t: Any) -> None:
    """Raise unless `t` is given exactly if the problem has a time."""
    if problem.domain.timed and t is None:
        raise AonnError(f"{problem.name} depends on time, and t is missing; give it, as in t=0.5")
    if not problem.domain.timed and t is not None:
        raise AonnError(f"{problem.name} does not depend on time; leave t out")


def points_with_times(problem: Problem, x: Any, t: Any) -> np.ndarray:
    """The points as an array (n, d), with one more column if the problem has a time."""
    column = labelled_columns(problem, x).get("t") if problem.domain.timed else None
    if column is not None and t is not None:
        raise AonnError("x has a column t, and t is given too; drop one of them")
    check_row_order(x, t)
    t = t if column is None else column
    require_time(problem, t)
    points = check_points(problem, x)
    if t is None:
        return points
    times = real_array(t, "t")
    times = times[:, 0] if times.shape[1:] == (1,) else np.atleast_1d(times)
    if times.ndim != 1 or (not {len(times), len(points)} & {1} and len(times) != len(points)):
        each = f"one for each of the {len(points)} points"
        raise AonnError(f"t has shape {times.shape}; give one time, or {each}")
    count = len(times) if len(points) == 1 else len(points)
    space = np.broadcast_to(points, (count, points.shape[1]))
    return np.column_stack([space, np.broadcast_to(times, count)])


def check_times(problem: Problem, times: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """The `times` (n,) at parameters (1, D) or (n, D), without what rounding took past an end."""
    start, end = span_of(problem, mu)
    slack = np.minimum(ROUNDING * np.maximum(abs(start), abs(end)), _LARGEST_SLACK * (end - start))
    wrong = ~((times >= start - slack) & (times <= end + slack))
    if wrong.any():
        k = int(wrong.argmax())
        row, ends = k % len(mu), (problem.domain.lower[-1], problem.domain.upper[-1])
        where = describe_values(problem, mu[row].tolist()) * any(e.free_symbols for e in ends)
        time, first, last = told_apart(times[k], start[row], end[row])
        raise AonnError(
            f"t = {time} is out of range; {problem.name} runs from {first} to {last}{where}"
        )
    return times.clip(start, end)

"""Checks of the points and parameters at which a solution is asked for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aonn.errors import AonnError
from aonn.problem.statement import Problem


def _numbers(value: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise AonnError(f"{what} must be an array of real numbers: {error}") from None
    if array.dtype.kind not in "iuf":
        raise AonnError(f"{what} must be an array of real numbers, not of {array.dtype}")
    return array


def describe_parameters(problem: Problem) -> str:
    ranges = ", ".join(f"{p.name} in [{p.low:g}, {p.high:g}]" for p in problem.parameters)
    count = len(problem.parameters)
    if not count:
        return f"{problem.name} has no parameters"
    return f"{problem.name} takes {count} parameter{'s' * (count > 1)}: {ranges}"


def check_points(problem: Problem, x: Any) -> np.ndarray:
    """`x` as an array (n, d), without a copy."""
    d = problem.domain.dimension
    points = _numbers(x, "x")
    if points.ndim == 1 and (d == 1 or len(points) == d):
        points = points.reshape(-1, d)
    if points.ndim != 2 or points.shape[1] != d:
        raise AonnError(f"x must have shape (n, {d}) for {problem.name}, not {points.shape}")
    return points


def check_parameters(
    problem: Problem, mu: Any, *, rows: int | None = None, extrapolate: bool = False
) -> np.ndarray:
    """`mu` as an array (1, D), or (rows, D) if it gives one value per point.

    It may be a number, a sequence in the order of `problem.parameters`, or a mapping by name.
    """
    names = [p.name for p in problem.parameters]
    if isinstance(mu, Mapping):
        if set(mu) != set(names):
            raise AonnError(f"{describe_parameters(problem)}; got {', '.join(map(str, mu))}")
        columns = np.broadcast_arrays(*(_numbers(mu[name], name) for name in names))
        mu = np.stack(columns, axis=-1) if names else None
    values = _numbers(np.empty(0) if mu is None else mu, "mu")
    if values.ndim == 1 and len(names) == 1 and len(values) == rows:
        values = values[:, None]
    values = np.atleast_2d(values)
    if values.ndim != 2 or values.shape[1] != len(names):
        raise AonnError(f"{describe_parameters(problem)}; got {values.shape[-1]} values")
    if len(values) not in (1, rows):
        per_point = "" if rows is None else f", or one for each of the {rows} points"
        raise AonnError(f"mu has {len(values)} rows; give one set of parameters{per_point}")
    for p, column in zip(problem.parameters, values.T, strict=True):
        # The slack admits ends that were rounded to single precision.
        low, high = p.low - 2e-7 * abs(p.low), p.high + 2e-7 * abs(p.high)
        for value in (column.min(), column.max()) if len(column) else ():
            if not np.isfinite(value) or not (extrapolate or low <= value <= high):
                raise AonnError(
                    f"{p.name} = {value:.10g} is out of range; {describe_parameters(problem)}"
                )
    return values

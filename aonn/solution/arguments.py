"""Checks of the points and parameters at which a solution is asked for."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from aonn.errors import AonnError, AonnWarning, told_apart
from aonn.problem.problem import Problem
from aonn.symbolic.expressions import TIME, describe_range
from aonn.tables.arrays import (
    check_row_order,
    labelled,
    point_array,
    real_array,
    stack_columns,
    table_array,
)
from aonn.tables.columns import Columns

# The relative error of a number that was rounded to six significant digits.
_ROUNDING = 5e-6
_LABELS_TO_LIST = 12


Points: TypeAlias = ArrayLike | Mapping[Any, ArrayLike]
Parameters: TypeAlias = ArrayLike | Mapping[Any, ArrayLike] | None


class OutsideWarning(AonnWarning):
    """`outside` of the `total` points that were asked for lie outside the domain."""

    def __init__(self, outside: int, total: int) -> None:
        super().__init__(outside, total)
        self.outside, self.total = outside, total

    def __str__(self) -> str:
        return f"{self.outside} of {self.total} points lie outside the domain; their values are NaN"


def describe_parameters(problem: Problem) -> str:
    ranges = ", ".join(map(describe_range, problem.parameters))
    count = len(problem.parameters)
    if not count:
        return f"{problem.name} has no parameters"
    return f"{problem.name} takes {count} parameter{'s' * (count > 1)}: {ranges}"


def _columns(problem: Problem) -> Columns:
    coordinates = [x.name for x in problem.domain.space.x]
    optional = [p.name for p in problem.parameters] + [TIME.name] * problem.domain.timed
    return Columns(coordinates, optional=optional)


def check_points(problem: Problem, x: Any) -> np.ndarray:
    """`x` as an array (n, d), without a copy if it is one. Labelled columns go by their labels."""
    return point_array(x, _columns(problem), "x")


def labelled_columns(problem: Problem, x: Any) -> dict[str, Any]:
    """Those that the points `x` have for the coordinates, the time and the parameters, by name."""
    pairs = labelled(x) or []
    places = _columns(problem).by_label([label for label, _ in pairs]).places
    return {name: pairs[place][1] for name, place in places.items()}


def parameters_beside(problem: Problem, x: Any, mu: Any) -> Any:
    """The parameters for the points `x`: `mu`, or else the columns that `x` has for them."""
    check_row_order(x, mu)
    columns = labelled_columns(problem, x)
    own = {p.name: columns[p.name] for p in problem.parameters if p.name in columns}
    if mu is None:
        return own or None
    if own:
        rows = len(check_points(problem, x))
        given = check_parameters(problem, mu, rows=rows, extrapolate=True)
        for p, column in zip(problem.parameters, given.T, strict=True):
            if p.name in own and not np.allclose(real_array(own[p.name], p.name), column, atol=0):
                raise AonnError(f"x has a column {p.name} that differs from mu; drop one of them")
    return mu


def _parameter_array(problem: Problem, mu: Any) -> np.ndarray:
    names = [p.name for p in problem.parameters]
    if isinstance(mu, Mapping):
        labels = [str(key) for key in mu]
        if sorted(labels) != sorted(names):
            listed = ", ".join(labels[:_LABELS_TO_LIST])
            raise AonnError(f"{describe_parameters(problem)}; got {listed or 'none'}")
        by_name = dict(zip(labels, mu.values(), strict=True))
        return stack_columns([(name, by_name[name]) for name in names]) if names else np.empty(0)
    if mu is None:
        return np.empty(0)
    return table_array(mu, Columns((), required=names), "mu") if names else real_array(mu, "mu")


def count_of_rows(problem: Problem, mu: Any) -> int | None:
    """How many sets of parameters `mu` holds, or None if it is one set and no table."""
    values, count = _parameter_array(problem, mu), len(problem.parameters)
    if isinstance(mu, Mapping) and not any(map(np.ndim, mu.values())):
        return None
    if values.ndim == 2 or (count == 1 and values.size > 1):
        return len(values)
    return None


def check_parameters(
    problem: Problem, mu: Any, *, rows: int | None = None, extrapolate: bool = False
) -> np.ndarray:
    """`mu` as an array (1, D), or (rows, D) if it gives one value per point.

    It may be a number, a sequence in the order of `problem.parameters`, a mapping by name or by
    parameter, or a labelled table. Values that rounding took past an end of a range move onto it.
    """
    names = [p.name for p in problem.parameters]
    values = _parameter_array(problem, mu)
    if values.ndim == 1 and len(names) == 1 and len(values) == rows:
        values = values[:, None]
    values = np.atleast_2d(values)
    if values.ndim != 2 or values.shape[1] != len(names):
        raise AonnError(f"{describe_parameters(problem)}; got {values.shape[-1]} values")
    if len(values) not in (1, rows):
        per_point = "" if rows is None else f", or one for each of the {rows} points"
        raise AonnError(f"mu has {len(values)} rows; give one set of parameters{per_point}")
    for p, column in zip(problem.parameters, values.T, strict=True):
        low, high = p.low - _ROUNDING * abs(p.low), p.high + _ROUNDING * abs(p.high)
        for value in (column.min(), column.max()) if len(column) else ():
            if not np.isfinite(value) or not (extrapolate or low <= value <= high):
                raise AonnError(
                    f"{p.name} = {told_apart(value, p.low, p.high)[0]} is out of range; "
                    f"{describe_parameters(problem)}"
                )
    lows = np.array([p.low for p in problem.parameters])
    highs = np.array([p.high for p in problem.parameters])
    if not extrapolate and ((values < lows) | (values > highs)).any():
        return values.clip(lows, highs)
    return values


def describe_values(problem: Problem, mu: Sequence[float]) -> str:
    """As in " at radius = 0.3, heat = 2". It is empty if there are no parameters."""
    pairs = zip(problem.parameters, mu, strict=True)
    return " at " * bool(len(mu)) + ", ".join(f"{p.name} = {value:.6g}" for p, value in pairs)

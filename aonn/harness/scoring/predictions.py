"""Whatever a method gives out, checked and put into the scorer's arrays."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from aonn.errors import AonnError, at_values, brief
from aonn.harness.scoring.truth import Case
from aonn.problem.problem import Problem
from aonn.problem.statement.symbols import Field
from aonn.solution.base import Solution
from aonn.solution.grid import at_points
from aonn.tables.arrays import real_array

# From points (n, d) and one parameter (D,), to the control or to fields by name.
Predict = Callable[[np.ndarray, np.ndarray], Any]
ByRole = dict[str, np.ndarray]  # The control, and any state and adjoint, each (n, components).


def predict_of(solution: Solution, **options: Any) -> Predict:
    return lambda x, mu: at_points(solution, x, mu, **options)


def _fields_by_role(problem: Problem) -> dict[str, Sequence[Field]]:
    states = [state for state in problem.states if state.boundary is not None] or problem.states
    return {"control": problem.controls, "state": states, "adjoint": [y.adjoint() for y in states]}


def _table(values: Any, what: str, count: int, components: int) -> np.ndarray:
    array = real_array(values, what)
    shapes = [(count, components), *[(count,)] * (components == 1)]
    if array.shape not in shapes:
        raise AonnError(f"{what} must have the shape {shapes[-1]}, not {array.shape}")
    return array.reshape(count, components).astype(np.float64, copy=False)


def by_role(answer: Any, problem: Problem, count: int) -> ByRole:
    """A mapping may also have a whole role, as "control", in place of the fields' names."""
    if answer is None:
        raise AonnError("the prediction is None; return the control at the points")
    answer, found = answer if isinstance(answer, Mapping) else {"control": answer}, {}
    for role, fields in _fields_by_role(problem).items():
        if all(field.name in answer for field in fields):
            tables = [_table(answer[f.name], f.name, count, f.components) for f in fields]
            found[role] = np.hstack(tables)
        elif role in answer:
            components = sum(field.components for field in fields)
            found[role] = _table(answer[role], f"the {role}", count, components)
    if "control" not in found:
        names = " and ".join(repr(control.name) for control in problem.controls)
        raise AonnError(f"the prediction needs 'control' or {names}, but has {brief(list(answer))}")
    return found


def require_finite(found: ByRole, case: Case) -> None:
    """Values that do not count, as those off a control's part, may be anything."""
    for role, values in found.items():
        if np.isfinite(values).all():
            continue
        spoilt = np.flatnonzero(~np.isfinite(case.masked(values, role)).all(1))
        if len(spoilt):
            names = *case.problem.domain.names, *case.problem.parameters
            where = at_values(names, [*case.x[spoilt[0]], *case.mu])
            raise AonnError(
                f"the {role} is NaN or infinite at {len(spoilt):,} of {len(values):,} points{where}"
            )


def queried(predict: Predict, case: Case) -> tuple[ByRole, float]:
    """The checked answer at a case's points, and the seconds that it took."""
    x, mu = case.x.copy(), np.array(case.mu, dtype=np.float64)  # A method may write into them.
    began = time.perf_counter()
    answer = predict(x, mu)
    seconds = time.perf_counter() - began
    found = by_role(answer, case.problem, len(case.x))
    require_finite(found, case)
    return found, seconds


def split_by_case(answer: Any, cases: Sequence[Case]) -> list[ByRole]:
    """For arrays with a row for each point of all `cases`."""
    ends = np.cumsum([len(case.x) for case in cases])
    try:
        whole = by_role(answer, cases[0].problem, int(ends[-1]))
    except AonnError as error:
        raise AonnError(f"{error}; it needs a row for each one that `aonn cases` writes") from None
    parts = [
        {role: values[end - len(case.x) : end] for role, values in whole.items()}
        for case, end in zip(cases, ends, strict=True)
    ]
    for found, case in zip(parts, cases, strict=True):
        require_finite(found, case)
    return parts

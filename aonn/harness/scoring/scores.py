"""The scorer: the errors of any method at each case of a truth."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from aonn.errors import AonnError
from aonn.harness.scoring.predictions import ByRole, Predict, queried
from aonn.harness.scoring.truth import Case
from aonn.problem.statement.symbols import Field
from aonn.reference.forms.control import projection
from aonn.reference.verify import LIMITED_BELOW, Comparison
from aonn.solution.base import Solution

_projection = functools.lru_cache(8)(projection)  # Making one takes longer than using it.


@dataclass(frozen=True)
class Error:
    """Of a field in L2, or of J. It is `relative` to the truth's `size`, or else absolute.

    Attributes:
        floor: The least error that the truth resolves.
        max: A field's error in the maximum norm.
        components: The relative L2 error of each, for a field that has several.
        violation: A control's largest distance from its admissible set.
        zeros: The share of its part on which a control vanishes.
    """

    error: float
    relative: bool
    floor: float
    size: float
    max: float | None = None
    components: list[float] | None = None
    violation: float | None = None
    zeros: float | None = None


@dataclass(frozen=True)
class Measured:
    """At each case, the errors by role. `query_seconds` is the median time of a prediction."""

    errors: list[dict[str, Error]]
    query_seconds: float | None = None

    def of(self, role: str) -> list[Error]:
        return [own[role] for own in self.errors if role in own]


def measure(predict: Predict, cases: Sequence[Case]) -> Measured:
    """Every method is scored here. Raises `AonnError` for a prediction that cannot be."""
    errors, times = [], []
    for case in cases:
        found, seconds = queried(predict, case)
        errors.append(_errors(found, case))
        times.append(seconds)
    return Measured(errors, median(times))


def measure_arrays(found: Sequence[ByRole], cases: Sequence[Case]) -> Measured:
    return Measured(list(map(_errors, found, cases)))


def score_control(predict: Predict, cases: Sequence[Case]) -> list[Error]:
    return [control_error(queried(predict, case)[0]["control"], case) for case in cases]


def worst_error(predict: Predict, cases: Sequence[Case]) -> float:
    return max(own.error for own in score_control(predict, cases))


def objective_errors(solution: Solution, cases: Sequence[Case]) -> list[Error]:
    objectives = solution.objectives(np.array([case.mu for case in cases])).tolist()
    return [
        _compare(abs(objective - case.objective), abs(case.objective), case, "objective")
        for case, objective in zip(cases, objectives, strict=True)
    ]


def _errors(found: ByRole, case: Case) -> dict[str, Error]:
    return {
        role: control_error(values, case) if role == "control" else field_error(values, case, role)
        for role, values in found.items()
    }


def _compare(error: float, size: float, case: Case, role: str) -> Error:
    if not math.isfinite(error):
        raise AonnError(f"the error of the {role} is not finite at mu = {case.mu}")
    estimate = case.estimates.get(role, 0.0)
    small = role == "control" and size < case.small_control
    relative = not small and Comparison(error, size, estimate).relative is not None
    unit = size if relative else 1.0
    return Error(error / unit, relative, LIMITED_BELOW * estimate / unit, size)


def field_error(values: np.ndarray, case: Case, role: str) -> Error:
    """Of `values` (n,) or (n, components) at `case.x`, in the Euclidean norm at each point."""
    truth, weights = case.fields[role], case.weights_of(role)
    gaps, sizes = (case.masked(values, role) - truth) ** 2, truth**2
    gap, size = (weights * gaps).sum(0), (weights * sizes).sum(0)
    error = _compare(math.sqrt(gap.sum()), math.sqrt(size.sum()), case, role)
    # `sum` is slow on short rows, and a product would wake threads that compete with torch's.
    largest_gap, largest = (np.einsum("nk->n", own).max() for own in (gaps, sizes))
    peak = largest if error.relative else 1.0
    components = np.sqrt(gap / np.where(size > 0, size, 1)).tolist() if len(gap) > 1 else None
    return replace(error, max=math.sqrt(largest_gap / peak), components=components)


def control_error(values: np.ndarray, case: Case) -> Error:
    """As `field_error`, for all controls side by side, with their violation and their zeros."""
    error, violation, vanishing = field_error(values, case, "control"), 0.0, []
    for control, x, weights, u in _on_own_parts(values.reshape(len(case.x), -1), case):
        admissible = _projection(case.problem, control)(x, np.tile(case.mu, (len(x), 1)), u)
        violation = max(violation, float(np.linalg.norm(u - admissible, axis=1).max(initial=0)))
        vanishing.append((weights[~u.any(axis=1)].sum(), weights.sum()))
    zeros, whole = np.sum(vanishing, axis=0).tolist()
    return replace(error, violation=violation, zeros=zeros / whole)


def _on_own_parts(
    values: np.ndarray, case: Case
) -> Iterator[tuple[Field, np.ndarray, np.ndarray, np.ndarray]]:
    """Each control, with the points of its part, their weights, and its columns of `values`."""
    weights, start = case.control_weights, 0
    for control in case.problem.controls:
        counted, end = weights[:, start] > 0, start + control.components
        own = slice(None) if counted.all() else counted  # A mask copies, and a slice does not.
        yield control, case.x[own], weights[own, start], values[own, start:end]
        start = end

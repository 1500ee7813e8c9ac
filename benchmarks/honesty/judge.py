"""Compares a solution with the independent answers, at the parameters where it may be wrong."""

import itertools
import math
from dataclasses import dataclass
from random import Random
from typing import Any

import numpy as np

from benchmarks.honesty.answer import Answer, relative_error
from benchmarks.honesty.case import Case, Point

ALLOWANCE = 3.0
"""A converged run is wrong if its error is more than this many times its accuracy."""

ANSWER_SHARE = 0.2
"""An answer is good enough if its own error is at most this share of the accuracy."""

NORM_FLOOR = 0.1
"""An error is relative to at least this share of the control's largest norm."""

RANDOM_PARAMETERS = 4

OFFSETS = {
    "peak": (0.0, -0.7, 0.7, -1.6, 1.6, -4.0, 4.0),
    "pit": (0.0, -0.7, 0.7, -1.6, 1.6, -4.0, 4.0),
    "front": (0.0, -0.7, 0.7, -2.0, 2.0, -5.0, 5.0),
    "window": (0.0, -0.45, 0.45, -0.55, 0.55, -3.0, 3.0),
}
"""The centre and the flanks of a feature along a parameter, in its widths."""


@dataclass(frozen=True)
class Comparison:
    """The worst relative errors over the parameters. `mu` is where that of the control is.

    `answer_error` and `answer_objective_error` are the answers' own. `certain_error` is what is
    left of the control's error if the answer is off by all of its own.
    """

    error: float
    certain_error: float
    mu: dict[str, float]
    objective_error: float
    answer_error: float
    answer_objective_error: float
    unique: bool


def parameters_to_check(case: Case) -> list[Point]:
    """The corners of the box, random points, and points across each feature along a parameter."""
    if not case.parameters:
        return [{}]
    dice = Random(f"parameters {case.seed}")

    def anywhere() -> dict[str, float]:
        return {name: _random_value(dice, *ends) for name, ends in case.parameters.items()}

    corners = itertools.product(*case.parameters.values())
    points: list[Point] = [dict(zip(case.parameters, corner, strict=True)) for corner in corners]
    points += [anywhere() for _ in range(RANDOM_PARAMETERS)]
    features = [feature for feature in case.features if feature.axis in case.parameters]
    for feature in features:
        low, high = case.parameters[feature.axis]
        values = [feature.centre + offset * feature.width for offset in OFFSETS[feature.shape]]
        points += [anywhere() | {feature.axis: value} for value in values if low < value < high]
    for first, second in itertools.combinations(features, 2):
        if first.axis != second.axis:
            points.append({first.axis: first.centre, second.axis: second.centre})
    return points


def _random_value(dice: Random, low: float, high: float) -> float:
    """Evenly spread in the logarithm where there is one, so that a small price has its turn."""
    return low * (high / low) ** dice.random() if low > 0 else dice.uniform(low, high)


def compare(case: Case, solution: Any, answers: list[Answer]) -> Comparison:
    """`solution` has the `evaluate` and the `objective` of an `aonn.Solution`."""
    floor = NORM_FLOOR * max(answer.norm for answer in answers)
    # A control that vanishes in the whole box has its absolute error.
    scales = np.array([max(answer.norm, floor) or 1.0 for answer in answers])
    errors = np.array([_control_error(case, solution, answer) for answer in answers]) / scales
    own_errors = np.array([answer.error for answer in answers]) / scales
    return Comparison(
        error=float(errors.max()),
        certain_error=float((errors - own_errors).max()),
        mu=dict(answers[errors.argmax()].mu),
        objective_error=max(_objective_error(solution, answer) for answer in answers),
        answer_error=float(own_errors.max()),
        answer_objective_error=max(answer.objective_error for answer in answers),
        unique=all(answer.unique for answer in answers),
    )


def _control_error(case: Case, solution: Any, answer: Answer) -> float:
    x, t = np.meshgrid(answer.x, answer.t)
    time = {"t": t.ravel()} if case.duration else {}
    control = solution.evaluate(x.reshape(-1, 1), answer.mu or None, **time).control
    return _infinite_if_nan(answer.distance(np.reshape(control, x.shape)))


def _objective_error(solution: Any, answer: Answer) -> float:
    objective = float(solution.objective(answer.mu or None))
    return _infinite_if_nan(relative_error(objective, answer.objective))


def _infinite_if_nan(error: float) -> float:
    """A NaN would pass for small, as every comparison with it is false."""
    return math.inf if math.isnan(error) else error


def verdict(status: str, accuracy: float, comparison: Comparison) -> str:
    """Of a converged run "right", "wrong" or "unjudged", and of any other its status."""
    if status != "converged":
        return status
    if not comparison.unique:
        return "unjudged"
    if comparison.answer_error <= ANSWER_SHARE * accuracy:
        return "right" if comparison.error <= ALLOWANCE * accuracy else "wrong"
    return "wrong" if comparison.certain_error > ALLOWANCE * accuracy else "unjudged"

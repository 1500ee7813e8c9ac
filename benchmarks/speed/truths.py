"""The error of any solver's control on Tests 4, 5 and 6, by the harness's rules."""

import functools
from collections.abc import Callable
from pathlib import Path
from statistics import fmean

import numpy as np

import aonn
from aonn.harness.running.plan import Subject
from aonn.harness.scoring.exact import exact_fields
from aonn.harness.scoring.scores import field_error
from aonn.harness.scoring.truth import GRID_OF_TEST6, Case, Truth, parameters_of
from aonn.solution.grid import grid_axes, grid_points
from aonn.suite import get_problem, test6

# From points (n, d) and one parameter to the control (n,) there.
Control = Callable[[np.ndarray, tuple[float, ...]], np.ndarray]


def problem_of(name: str) -> aonn.Problem:
    """The name test6/5 means Test 6 with five parameters."""
    test, _, count = name.partition("/")
    return test6.problem(int(count)) if count else get_problem(test)


@functools.cache
def _cases(name: str) -> tuple[list[Case], float]:
    test, _, count = name.partition("/")
    subject = Subject(test, problem_of(name))
    if not count:
        truth = Truth(subject, Path())
        return truth.cases, truth.small
    cases, exact = [], test6.exact(int(count))
    for mu in parameters_of(subject):
        x = grid_points(grid_axes(subject.problem, mu, GRID_OF_TEST6))
        control = exact_fields(subject.problem, exact, x, mu).control[:, None]
        cases.append(Case(mu, x, np.full(len(x), 1 / len(x)), {"control": control}, 0.0, {}))
    return cases, 0.0


def error_of(name: str, control: Control) -> float:
    """The worst over the parameters, and for Test 6 their mean."""
    cases, small = _cases(name)
    values = (control(case.x, case.mu).reshape(len(case.x), -1) for case in cases)
    errors = [
        field_error(u, c, "control", small)["error"] for u, c in zip(values, cases, strict=True)
    ]
    return fmean(errors) if name.startswith("test6") else max(errors)


def error_of_solution(name: str, solution: aonn.Solution) -> float:
    return error_of(name, lambda x, mu: solution.evaluate(x, mu).control)

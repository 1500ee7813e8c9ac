"""Reading the values of options that several commands share."""

import json
from typing import Any

from aonn.errors import AonnError
from aonn.problem.problem import Problem
from aonn.solution.arguments import describe_parameters
from aonn.solution.base import Solution


def setting_changes(assignments: list[str]) -> dict[str, Any]:
    """The values of --set: numbers, true, false, none, or else words."""
    changes = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise AonnError(f"--set takes NAME=VALUE, not {assignment!r}")
        try:
            value = json.loads(text.lower().replace("none", "null"))
        except ValueError:
            try:
                value = float(text)
            except ValueError:
                value = text
        changes[name.strip().replace("-", "_")] = value
    return changes


def stated_parameters(solution: Solution, text: str | None) -> list[float]:
    """The values of --mu. A solution for one parameter knows its own."""
    if text is None and solution.mu is not None:
        return list(solution.mu)
    return parameter_values(solution.problem, text)


def parameter_values(problem: Problem, text: str | None) -> list[float]:
    """The numbers in one --mu. Their count and range are checked where they are used."""
    if not text and problem.parameters:
        raise AonnError(f"--mu is missing: {describe_parameters(problem)}")
    try:
        return [float(word) for word in text.split(",")] if text else []
    except ValueError:
        raise AonnError(
            f"--mu takes numbers separated by commas, not {text!r}; {describe_parameters(problem)}"
        ) from None

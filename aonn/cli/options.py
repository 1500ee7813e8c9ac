"""Options that several commands share."""

import argparse
import json
from typing import Any

from aonn.devices import DEVICES
from aonn.errors import AonnError
from aonn.problem.statement import Problem
from aonn.solution.arguments import describe_parameters
from aonn.training.presets import PRESETS


def add_training_options(parser: argparse.ArgumentParser, *, preset: str) -> None:
    parser.add_argument(
        "--preset", default=preset, help=f"{' | '.join(PRESETS)} (default: {preset})"
    )
    parser.add_argument("--device", default="auto", help=f"{' | '.join(DEVICES)} (default: auto)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change one setting of the preset, such as optimizer=bfgs; may be repeated",
    )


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

"""The baselines' own settings: each change that was tried, at equal time."""

import warnings
from statistics import geometric_mean
from typing import Any

import aonn
from aonn.harness.running.plan import BASELINES
from aonn.neural.methods.settings import Settings

_TESTS, _SECONDS = ("test2", "test4", "test5"), 30
_SEED = 100  # No table uses it.
_CHANGES: tuple[dict[str, Any], ...] = (
    {},
    {"first_batch": 1000, "last_batch": 4500},
    {"first_batch": 4000, "last_batch": 18000},
    {"width": 9, "control_width": 9},
    {"width": 12, "control_width": 12, "blocks": 2},
    {"width": 8, "control_width": 12, "blocks": 3},
    {"width": 9, "control_width": 9, "blocks": 3, "first_batch": 3000},
    {"width": 9, "control_width": 9, "blocks": 3, "frequency": 2.0},
    {"width": 8, "control_width": 12, "blocks": 3, "frequency": 2.0},
    {"width": 9, "control_width": 9, "blocks": 2, "frequency": 2.0},
)


def _error(test: str, method: str, changes: dict[str, Any]) -> float:
    """The run's own estimate, without the polish. It starts from AONN's settings."""
    shared = {name: getattr(Settings(), name) for own in _CHANGES for name in own}
    options = {"seconds": _SECONDS, "polish_points": 0, "effort": 1, "checks": 6, "seed": _SEED}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aonn.AonnWarning)
        solution = aonn.solve(test, method=method, progress=False, **shared | changes, **options)
    return solution.record["estimate"]["relative"]


def tune(methods: tuple[str, ...] = BASELINES) -> None:
    """Each baseline's error on Tests 2, 4 and 5 after 30 seconds, with several settings."""
    for method in methods:
        for changes in _CHANGES:
            errors = [_error(test, method, changes) for test in _TESTS]
            listed = ", ".join(f"{error:.1e}" for error in errors)
            print(f"{method} {changes}: {listed}; mean {geometric_mean(errors):.1e}", flush=True)

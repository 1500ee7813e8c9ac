"""The classical methods: elements for all parameters at once, and a fresh solve for each query."""

import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from aonn.choices import ELEMENTS
from aonn.elements.meshing.library import MeshingError
from aonn.elements.solving import Settings
from aonn.errors import AonnWarning
from aonn.harness.methods.attempts import Attempt, Declined, require_elements
from aonn.harness.methods.bench import Bench
from aonn.harness.scoring.predictions import predict_of
from aonn.solution.checked import CheckedSolution
from aonn.solution.fields import Fields
from aonn.solution.grid import at_points
from aonn.solving import solve

_ACCURACIES = tuple(10.0**-k for k in range(2, 10))
_LEAST_GROWTH = 2  # Of the time, that is expected from one accuracy to the next.
_KEPT_SOLVES = 128


def elements(bench: Bench, seed: int, seconds: float, *, only: float | None) -> Iterator[Attempt]:
    """Separate solves to ever finer accuracies, for as long as one fits into the `seconds`.

    If it is to take `only` one accuracy, it takes the time that this needs.
    """
    require_elements(bench)
    before, seconds = None, Settings().seconds if only else seconds
    for accuracy in [only] if only else _ACCURACIES:
        solution = _solved(bench, seed, accuracy=accuracy, seconds=seconds)
        took, converged = solution.record["seconds"], solution.status == "converged"
        if before is None or (converged and took <= seconds):
            yield Attempt(predict_of(solution), took, solution.status)
        if not converged or took * max(took / (before or took), _LEAST_GROWTH) > seconds:
            return
        before = took


def _solved(bench: Bench, seed: int, **settings: Any) -> CheckedSolution:
    try:
        with warnings.catch_warnings(action="ignore", category=AonnWarning):
            return solve(bench.problem, method=ELEMENTS, seed=seed, progress=False, **settings)
    except MeshingError as error:
        raise Declined(str(error)) from None


def fresh_solves(bench: Bench, seed: int, seconds: float) -> Iterator[Attempt]:
    """It has no training. A parameter's first query, the one that is timed, pays for its solve."""
    solver = require_elements(bench)
    solved = functools.lru_cache(_KEPT_SOLVES)(lambda mu: solver.solve(mu, Settings().accuracy))

    def predict(x: np.ndarray, mu: np.ndarray) -> Fields:
        return at_points(solved(tuple(mu)), x, mu)

    yield Attempt(predict, 0.0)

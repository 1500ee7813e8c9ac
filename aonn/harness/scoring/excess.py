"""The excess cost: J of a method's control, with its state solved anew, over the optimal J."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aonn import provenance, storage
from aonn.elements.adaptive.workers import one_thread
from aonn.elements.expansion import Expansion
from aonn.elements.response import Response
from aonn.elements.single import SingleSolver
from aonn.errors import AonnError, OutOfMemory
from aonn.harness.running.plan import digest
from aonn.harness.scoring.predictions import Predict, by_role
from aonn.harness.scoring.truth import Truth
from aonn.solution.arguments import describe_values
from aonn.suite.benchmarks import Benchmark

# By dimension, of the optimal controls. An excess is resolved down to about its square.
_ACCURACY = {1: 1e-3, 2: 1e-3, 3: 1e-2}
_FLOOR = 10  # Times that square. The exact control itself has up to six.
_ROUNDING = 1e-9  # The least excess that two solves tell apart.
_NO_COST = 1e-9  # Of the largest. Where J is smaller, an excess is relative to this.


class Excess(NamedTuple):
    """At the worst parameter, with the `floor` below which it is not resolved."""

    value: float
    floor: float


class _Optimum(NamedTuple):
    expansion: Expansion
    error: float


def excess_costs_if_any(truth: Truth, predicts: Sequence[Predict]) -> Sequence[Excess | None]:
    try:
        return excess_costs(truth, predicts)
    except AonnError:
        return [None] * len(predicts)


def excess_costs(truth: Truth, predicts: Sequence[Predict]) -> list[Excess]:
    """Raises `AonnError` if elements cannot solve for the optimal J. They do so only once."""
    problem, optimal, costs, errors = truth.benchmark.problem, [], [], []
    optima = _optima(truth.benchmark, truth.folder)

    def controls(predict: Predict, mu: np.ndarray, x: np.ndarray) -> np.ndarray:
        return by_role(predict(x, mu.copy()), problem, len(x))["control"]

    for mu, optimum in zip(map(np.array, truth.parameters), optima, strict=True):
        with one_thread():
            response = Response(optimum.expansion, mu)
            optimal.append(response.optimal_cost)
            costs.append([response.cost(partial(controls, own, mu)) for own in predicts])
        errors.append(optimum.error)
    sizes = np.abs(optimal)
    units = np.maximum(sizes, _NO_COST * sizes.max())
    shares = (np.transpose(costs) - optimal) / np.where(units > 0, units, 1)
    floor = max(_FLOOR * max(errors) ** 2, _ROUNDING)
    return [
        Excess(float(own.max()) if np.isfinite(own).all() else math.inf, floor) for own in shares
    ]


def _optima(benchmark: Benchmark, folder: Path) -> Iterator[_Optimum]:
    problem = benchmark.problem
    solver, accuracy = SingleSolver(problem), _ACCURACY[problem.domain.space.dimension]
    key = digest([problem.to_dict(), benchmark.parameters, accuracy, provenance.code_hash()])
    for index, mu in enumerate(benchmark.parameters):
        path = folder / f"optima-{key}" / f"{index}.npz"
        if kept := _read(solver, path):
            yield kept
            continue
        solution = solver.solve(mu, accuracy)
        estimate, (expansion,) = solution.record["estimate"], solution.expansions
        if estimate["relative"] is None:
            where = describe_values(problem, mu)
            raise AonnError(f"elements find no optimal cost{where}: {estimate['obstacle']}")
        stated, arrays = expansion.to_archive()
        manifest = {"kind": "optimum", "expansion": stated, "error": estimate["relative"]}
        with suppress(AonnError):
            storage.write_archive(path, manifest, arrays, compress=False)
        yield _Optimum(expansion, estimate["relative"])


def _read(solver: SingleSolver, path: Path) -> _Optimum | None:
    try:
        manifest, arrays = storage.read_archive(path)
        with storage.reading(path):
            expansion = Expansion.from_archive(solver.lagrangian, manifest["expansion"], arrays)
            return _Optimum(expansion, float(manifest["error"]))
    except OutOfMemory:
        raise
    except AonnError:
        return None  # Absent or damaged.

"""Where a Gauss-Newton step spends its time."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import torch

from aonn.neural.optimizers.least_squares import LeastSquares
from benchmarks.speed.measure import best_time, prepared

_STEPS = 8
_PARTS = {
    "J and J^T J": (LeastSquares, "gram"),
    "Cholesky": (torch.linalg, "cholesky_ex"),
    "residuals": (LeastSquares, "rows"),
    "J^T r": (LeastSquares, "pullback"),
}


def _product_rate(dtype: torch.dtype) -> float:
    matrix = torch.ones((2560, 2560), dtype=dtype)
    return 2 * len(matrix) ** 3 / best_time(lambda: matrix @ matrix.T, 4)


def _profiled(work: Callable[[], object]) -> tuple[float, Counter[str], Counter[str]]:
    seconds, calls = Counter(), Counter()

    def timed(part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            began = time.perf_counter()
            result = function(*arguments, **options)
            seconds[part] += time.perf_counter() - began
            calls[part] += 1
            return result

        return call

    with ExitStack() as stack:
        for part, (owner, name) in _PARTS.items():
            stack.enter_context(mock.patch.object(owner, name, timed(part, getattr(owner, name))))
        return best_time(work, 1), seconds, calls


def gauss_newton() -> None:
    """A Gauss-Newton step on Test 4, against the matrix-multiply rate of the same precision.

    The needed operations are one triangle of J^T J and one Cholesky factorisation. The passes
    through the network, for the Jacobian and the corrections, count as time but not as work,
    and so do rejected trials. The figures are means over successive steps.
    """
    method = prepared("test4", "standard", points=16384, last_batch=2000, width=14, blocks=5)
    method.iterate(0)
    adjoint = method.subproblems["adjoint"]
    objective, weights = adjoint.objective(adjoint.draw(16384, 0)), adjoint.weights
    points, size = len(objective.sample), len(weights)
    for dtype in (torch.float32, torch.float64):
        settings = method.settings.changed({"mixed_precision": dtype == torch.float32})
        optimizer = settings.new_optimizer()
        total, seconds, calls = _profiled(partial(optimizer.minimise, objective, weights, _STEPS))
        rate, peak = _STEPS * (points * size**2 + size**3 / 3) / total, _product_rate(dtype)
        print(
            f"{dtype}, {size} weights, {points} points: {total / _STEPS:.2f} s, "
            f"{rate / 1e9:.0f} GFLOP/s, "
            f"{rate / peak:.0%} of a matrix product's {peak / 1e9:.0f}"
        )
        for part in _PARTS:
            print(f"  {part:12} {seconds[part] / total:4.0%} in {calls[part] / _STEPS:.1f} calls")

"""What the paper's recipe costs."""

import os
from functools import partial
from unittest import mock

import torch

from aonn.choices import PAPER_TESTS
from aonn.neural.methods.base import Method
from aonn.neural.training.resources import measure_seconds
from benchmarks.speed.measure import best_time, prepared
from benchmarks.speed.nested import NestedAONN

_STEPS = 8


def _bfgs_iteration(method: Method) -> tuple[float, torch.Tensor]:
    adjoint = method.subproblems["adjoint"]
    objective, weights = (
        adjoint.objective(adjoint.draw(method.schedule.batch_size(0), 0)),
        adjoint.weights,
    )
    gradient = objective.loss_and_gradient(weights)[1]
    optimizer = method.settings.new_optimizer()
    return best_time(partial(optimizer.minimise, objective, weights, _STEPS), 1) / _STEPS, gradient


def bfgs() -> None:
    """A BFGS iteration of the paper preset on Test 4, against nested autograd."""
    nested, expected = _bfgs_iteration(prepared("test4", "paper", NestedAONN))
    print(f"nested autograd      {nested:.3f} s")
    for label, switch in (("fused kernel", "1"), ("plain PyTorch", "0")):
        with mock.patch.dict(os.environ, AONN_KERNEL=switch):
            seconds, gradient = _bfgs_iteration(prepared("test4", "paper"))
        torch.testing.assert_close(gradient, expected)
        print(f"{label:20} {seconds:.3f} s, {nested / seconds:.1f} times faster")


def times() -> None:
    """The time of an iteration of the paper preset, and a full run extrapolated from it."""
    for name in PAPER_TESTS:
        method = prepared(name, "paper")
        total = measure_seconds(method, 0)
        first = total * method.schedule.operations(0) / method.schedule.total_operations()
        epoch = first / method.settings.epochs_at(0) / len(method.schedule.subproblems)
        print(
            f"{name}: {1e3 * epoch:.0f} ms a BFGS iteration; extrapolated, {first:.0f} s for the "
            f"first outer iteration and {total / 3600:.2f} h for all {method.schedule.iterations}"
        )

"""Without a GPU, the meta device and a watch on dtypes stand in for one."""

import subprocess
import sys

import pytest
import torch
from torch.overrides import TorchFunctionMode

import aonn
from aonn.neural.methods import METHODS
from aonn.neural.methods.batches import Batch
from aonn.neural.methods.settings import Settings
from aonn.suite import get_problem


class Uniform(TorchFunctionMode):
    """Fails on any floating-point tensor with another device or dtype."""

    def __init__(self, like):
        super().__init__()
        self.like, self.seen = like, 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        if isinstance(result, torch.Tensor) and result.is_floating_point():
            assert (result.device, result.dtype) == (self.like.device, self.like.dtype), function
            self.seen += 1
        return result


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    ("name", "kind"), [("test4", "aonn"), ("test3", "pinn"), ("test5", "pinn-projection")]
)
def test_every_tensor_of_a_step_follows_the_device_and_dtype(name, kind, dtype):
    like = torch.empty(0, device="meta", dtype=dtype)
    method = METHODS[kind](get_problem(name), Settings(points=64, blocks=1, match_work=False))
    method.prepare(0, like)
    with Uniform(like) as watch:
        for subproblem in method.subproblems.values():
            objective, weights = (
                subproblem.objective([Batch(slice(64), like.new_ones(64))]),
                subproblem.weights,
            )
            objective.loss_and_gradient(weights)
            objective.gram(weights, dtype)
    assert watch.seen > 100


def test_the_watch_catches_a_stray_tensor():
    with pytest.raises(AssertionError), Uniform(torch.empty(0, device="meta")):
        torch.zeros(3)


@pytest.mark.parametrize("optimizer", ["gauss-newton", "bfgs", "adam"])
def test_a_whole_run_makes_no_tensor_on_the_default_device(optimizer, tiny):
    """Here the default is the meta device, so such a tensor could not mix with the others."""
    with torch.device("meta"):
        options = tiny | {"iterations": 3, "epochs": 2, "optimizer": optimizer, "dtype": "float32"}
        solution = aonn.solve("test4", device="cpu", **options)
        assert solution.objective([0.3, 2]) > 0
    assert solution.control_module()([[0.5, 0.5]], [0.3, 2]).dtype == torch.float32


def test_importing_and_solving_change_no_default():
    script = """
import torch
def state():
    return (torch.get_default_dtype(), torch.get_default_device(), torch.get_num_threads(),
            torch.is_grad_enabled(), torch.get_rng_state().tolist())
before = state()
import aonn
aonn.solve("test1", preset="quick", iterations=1, control_epochs=0, progress=False)
assert state() == before
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True)

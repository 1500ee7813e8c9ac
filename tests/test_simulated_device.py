"""Whole solves on a second device, and that this device is as strict as CUDA."""

import numpy as np
import pytest
import torch

import aonn
from aonn.neural.methods import METHODS
from aonn.neural.methods.batches import Batch
from aonn.neural.methods.settings import Settings
from aonn.neural.optimizers.least_squares import GRAM_CHUNK
from aonn.parametric.interpolation import Interpolation
from aonn.runtime.devices import chunk_factor
from aonn.splines.galerkin.system import System
from aonn.splines.polish import Polisher
from aonn.splines.refinement import start_on
from aonn.suite import get_problem

FORBIDDEN = {
    "sum": lambda there, here: there + here,
    "product": lambda there, here: here @ there,
    "join": lambda there, here: torch.cat([there, here]),
    "scalar in a stack": lambda there, here: torch.stack([there[0, 0], here[0, 0]]),
    "into a scalar": lambda there, here: here[0, 0].add_(there[0, 0]),
    "index of the host": lambda there, here: here[there[0].long()],
    "index_select": lambda there, here: there.index_select(0, here[0].long()),
    "solve": lambda there, here: torch.linalg.solve(there, here),
    "generator": lambda there, here: there.uniform_(generator=torch.Generator()),
    "numpy": lambda there, here: np.asarray(there),
}
ALLOWED = {
    "scalar": lambda a: a * torch.tensor(2.0),
    "indices": lambda a: a[torch.tensor([1, 0])],
    "mask": lambda a: a[a > 1],
    "view": lambda a: (a.T[0].add_(1), a)[1],
    "reshaped in place": lambda a: a.unsqueeze_(0).transpose_(1, 2),
    "out": lambda a: torch.mul(a, a, out=a.new_empty(0)),
    "from data": lambda a: a + torch.tensor([1.0, 2.0], device=a.device) + a.new_tensor([3, 4]),
    "made": lambda a: torch.eye(2, device=a.device) + torch.arange(2, device=a.device),
    "einsum": lambda a: torch.einsum("bij,jk->bik", a.expand(3, 2, 2), a),
    "lu": lambda a: torch.linalg.lu_solve(*torch.linalg.lu_factor(a[None]), a.T[None]),
    "solve": lambda a: torch.linalg.solve(a, a[0]),
    "eigh": lambda a: torch.linalg.eigh(a + a.T).eigenvectors,
    "pinv": lambda a: torch.linalg.pinv(a),
    "autograd": lambda a: torch.autograd.grad(a.requires_grad_().sin().sum(), a)[0],
}


@pytest.mark.parametrize("case", FORBIDDEN)
def test_it_refuses_what_cuda_refuses(case, simulated):
    with pytest.raises((RuntimeError, TypeError), match=r"same device|to numpy"):
        FORBIDDEN[case](torch.eye(2).to(simulated.device), torch.eye(2))


@pytest.mark.parametrize("case", ALLOWED)
def test_it_computes_what_the_cpu_does(case, simulated):
    matrix = torch.tensor([[3.0, 1.0], [2.0, 5.0]])
    there = ALLOWED[case](matrix.to(simulated.device))
    assert there.device == simulated.device
    here = ALLOWED[case](matrix)
    assert there.shape == here.shape
    torch.testing.assert_close(there.cpu(), here)


def test_it_counts_work_and_transfers_but_no_views(simulated):
    there = torch.ones(4).to(simulated.device)
    assert float((there[1:] * 2).sum()) == 6
    assert there.tolist() == [1] * 4
    assert (simulated.operations, simulated.transfers.total()) == ({"mul": 1, "sum": 1}, 3)


def test_a_polished_solve_and_its_estimate_match_the_cpus(simulated, tiny, tmp_path):
    options = tiny | {"iterations": 3, "polish_points": 8000, "mixed_precision": False}
    here = aonn.solve("test2", device="cpu", **options)
    assert not simulated.operations
    there = aonn.solve("test2", device="cuda", out=tmp_path, **options)
    assert there.record["device"] == str(simulated.device)
    assert "skipped" not in there.record["polish"]
    x, mu = np.random.default_rng(0).random((20, 2)), [10]
    for solution in (there, aonn.load(tmp_path), aonn.load(tmp_path, device="cuda")):
        expected = here.evaluate(x, mu).control
        np.testing.assert_allclose(solution.evaluate(x, mu).control, expected, atol=1e-4)
    assert there.objective(mu) == pytest.approx(here.objective(mu), rel=1e-5)
    simulated.reset()
    assert str(there.error_estimate(mu)) == str(here.error_estimate(mu))
    assert simulated.operations


@pytest.mark.parametrize(
    ("name", "method", "optimizer"),
    [
        ("test4", "aonn", "gauss-newton"),
        ("test1", "pinn", "bfgs"),
        ("test5", "pinn-projection", "adam"),
    ],
)
def test_an_interrupted_solve_resumes_to_the_same_result(
    name, method, optimizer, simulated, tiny, tmp_path, monkeypatch
):
    options = tiny | {"method": method, "optimizer": optimizer, "device": "cuda"}
    options |= {"iterations": 2, "epochs": 1, "sweeps": 1, "control_epochs": 1, "match_work": False}
    whole, iterate, seen = aonn.solve(name, **options), METHODS[method].iterate, []

    def interrupted_once(self, iteration):
        seen.append(iteration)
        if seen == [0, 1]:
            raise KeyboardInterrupt
        return iterate(self, iteration)

    monkeypatch.setattr(METHODS[method], "iterate", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        aonn.solve(name, out=tmp_path, **options)
    resumed = aonn.solve(name, out=tmp_path, resume=True, **options)
    assert seen == [0, 1, 1]
    assert resumed.record["device"] == str(simulated.device)
    assert resumed.record["residuals"] == whole.record["residuals"]


def test_an_accelerator_takes_more_points_with_no_more_operations(simulated):
    most = GRAM_CHUNK * chunk_factor(simulated.device)
    assert most > GRAM_CHUNK * chunk_factor(torch.device("cpu"))
    like = torch.empty(0, dtype=torch.float64, device=simulated.device)
    method = METHODS["aonn"](get_problem("test1"), Settings(points=most, width=4, blocks=1))
    method.prepare(0, like)

    def operations(points):
        batch = Batch(slice(points), like.new_ones(points))
        objective, weights = (
            method.subproblems["state"].objective([batch]),
            method.subproblems["state"].weights,
        )
        simulated.reset()
        objective.loss_and_gradient(weights)
        objective.gram(weights, torch.float32)
        assert not simulated.transfers
        return simulated.operations.total()

    operations(100)  # Constants are put on the device once.
    assert operations(most) == operations(100) > 0


@pytest.mark.slow
def test_the_polish_takes_few_operations_and_transfers_for_each_slice(
    simulated, saved_test4, monkeypatch
):
    model = aonn.load(saved_test4, device="cuda").model
    counts, solve = [], Interpolation._solve
    monkeypatch.setattr(
        Interpolation,
        "_solve",
        lambda self, mu, guess: counts.append(len(mu)) or solve(self, mu, guess),
    )
    simulated.reset()
    Polisher(System(model.problem), start_on(model), model.basis.regimes).within(1_300_000)
    slices = sum(counts)
    assert simulated.operations.total() / slices < 56
    assert simulated.transfers.total() / slices < 2.9

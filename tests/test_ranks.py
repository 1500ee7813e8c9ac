"""Two ranks that round differently, and what torch.distributed is told on GPUs."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest
import torch
import torch.distributed as dist
from torch.overrides import TorchFunctionMode

import aonn
from aonn.neural.methods import batches
from aonn.runtime import devices, distributed, parallel

OPTIMIZERS = ("gauss-newton", "bfgs", "adam")


class OtherRounding(TorchFunctionMode):
    """As on another processor, only worse. Every third Cholesky factorisation fails, too."""

    INEXACT = frozenset({"matmul", "sum", "mean", "norm", "sqrt", "linalg_solve_triangular"})

    def __init__(self):
        super().__init__()
        self.factorisations = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result, name = function(*args, **(kwargs or {})), function.__name__
        if name == "linalg_cholesky_ex":
            self.factorisations += 1
            result.info.add_(self.factorisations % 3 == 0)
        if name in self.INEXACT and result.is_floating_point():
            return result * (1 + 4 * torch.finfo(result.dtype).eps)
        return result


def act_as_rank(rank, folder, settings):
    """What each of the two processes runs. It leaves its findings in `folder`."""
    store, patience = (folder / "store").as_uri(), timedelta(seconds=60)
    dist.init_process_group("gloo", store, timeout=patience, world_size=2, rank=rank)
    own = torch.full((2 + rank, 3), rank == 0).T
    sizes = torch.linspace(0, 1, 100, dtype=torch.float64) ** (1 + rank)
    batch = batches.select(slice(0, 100), sizes, torch.arange(100), 30, 1)
    found = {
        "tensor": [distributed.from_leader(own).tolist(), own.tolist()],
        "empty": list(distributed.from_leader(torch.ones(rank, 2)).shape),
        "data": distributed.json_from_leader({"third": 1 / 3, "é": [None]} if rank == 0 else dist),
        "batch": [part.tolist() for part in batch],
    }
    for optimizer in OPTIMIZERS:
        with OtherRounding() if rank else contextlib.nullcontext():
            solution = aonn.solve("test2", device="cpu", optimizer=optimizer, **settings)
        weights = {name: values.tolist() for name, values in solution.approximation.weights.items()}
        found[optimizer] = {"weights": weights, "history": solution.record["history"]}
    (folder / f"{rank}.json").write_text(json.dumps(found))
    dist.destroy_process_group()


@pytest.fixture(scope="module")
def findings(tmp_path_factory, tiny):
    folder = tmp_path_factory.mktemp("ranks")
    settings = json.dumps(tiny | {"iterations": 3, "epochs": 3, "sweeps": 2, "polish_points": 5000})
    loopback = {"GLOO_SOCKET_IFNAME": socket.if_nameindex()[0][1], "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-W", "ignore", __file__, folder, settings]
    ranks = [subprocess.Popen([*command, rank], env=os.environ | loopback) for rank in "01"]
    assert [process.wait() for process in ranks] == [0, 0]
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in "01"]


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_ranks_that_round_differently_end_with_the_same_weights(optimizer, findings):
    leader, other = (found[optimizer] for found in findings)
    assert leader["weights"] == other["weights"]
    assert 0 < leader["history"][-1]["adjoint"] != leader["history"][0]["adjoint"]


def test_every_rank_gets_the_leaders_tensors_data_and_batch(findings):
    leader, other = findings
    assert other["tensor"] == [[[True] * 2] * 3, [[False] * 3] * 3]
    assert other["empty"] == [0, 2]
    assert leader["data"] == other["data"] == {"third": 1 / 3, "é": [None]}
    assert leader["batch"] == other["batch"]


@pytest.fixture
def two_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 1)
    for name in ("LOCAL_RANK", "CUDA_VISIBLE_DEVICES", "TORCH_NCCL_BLOCKING_WAIT"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.usefixtures("two_gpus")
def test_a_local_rank_takes_its_own_gpu_or_is_refused(monkeypatch):
    assert str(devices.choose_device("auto")) == "cuda:1"
    monkeypatch.setenv("LOCAL_RANK", "0")
    assert str(devices.choose_device("auto")) == "cuda:0"
    for value, message in (("2", "--nproc-per-node 2"), ("-1", "LOCAL_RANK must be a whole")):
        monkeypatch.setenv("LOCAL_RANK", value)
        with pytest.raises(aonn.AonnError, match=message):
            devices.choose_device("cuda")
        assert devices.choose_device("cpu").type == "cpu"


@pytest.mark.usefixtures("two_gpus")
def test_nccl_is_bound_to_the_ranks_gpu_and_told_to_raise(monkeypatch):
    gpu, calls = torch.device("cuda", 1), []

    def join(backend, timeout, device_id):
        calls.append((backend, device_id, os.environ["TORCH_NCCL_BLOCKING_WAIT"]))

    monkeypatch.setenv("WORLD_SIZE", "2")
    monkeypatch.setattr(torch.cuda, "device", lambda d: contextlib.nullcontext(calls.append(d)))
    monkeypatch.setattr(dist, "init_process_group", join)
    monkeypatch.setattr(dist, "destroy_process_group", lambda: calls.append("left"))
    with distributed.process_group(gpu):
        pass
    assert calls == [gpu, ("nccl", gpu, "1"), "left"]
    assert "TORCH_NCCL_BLOCKING_WAIT" not in os.environ


def test_a_stray_world_size_is_named(monkeypatch, tiny):
    monkeypatch.setenv("WORLD_SIZE", "2")
    for name in ("RANK", "MASTER_ADDR"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(aonn.AonnError, match="WORLD_SIZE is set, but the ranks could not meet"):
        aonn.solve("test1", **tiny)


@pytest.mark.usefixtures("two_gpus")
def test_jobs_are_dealt_over_the_gpus_that_the_user_allows(monkeypatch):
    def dealt(jobs):
        return [portion.get("CUDA_VISIBLE_DEVICES") for portion in parallel._portions(jobs)]

    assert (dealt(1), dealt(3)) == ([None], ["0", "1", "0"])
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5, 3")
    replies = parallel.Workers(2).run(os.getenv, ["CUDA_VISIBLE_DEVICES"] * 2)
    assert {reply.value for _, reply in replies} == {"5", "3"}


if __name__ == "__main__":
    act_as_rank(int(sys.argv[3]), Path(sys.argv[1]), json.loads(sys.argv[2]))

import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import aonn
from aonn import storage
from aonn.neural.methods import METHODS

SETTINGS = {
    "iterations": 100,
    "width": 10,
    "blocks": 1,
    "points": 4096,
    "first_batch": 500,
    "last_batch": 1000,
    "polish_points": 30_000,
    "checks": 1,
}
COMMAND = ["solve", "test4", "--preset", "quick", *(f"--set={k}={v}" for k, v in SETTINGS.items())]


def weights(directory):
    return storage.read_archive(directory / storage.SOLUTION_FILE)[1]


def assert_same_weights(first, second):
    for name, values in weights(first).items():
        assert (values == weights(second)[name]).all(), name


def heed_ctrl_c():
    """A test run in the background ignores SIGINT, and its children would inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(out, **environment):
    command = [sys.executable, "-m", "aonn", *COMMAND, "--out", out]
    return subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
        preexec_fn=heed_ctrl_c,
    )


def wait_for_progress(process):
    assert any("test4 aonn 5/100" in line for line in process.stderr)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    aonn.solve("test4", preset="quick", out=out, progress=False, **SETTINGS)
    return out


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes_to_the_same_weights(how, unbroken, tmp_path, cli):
    with start(tmp_path) as process:
        wait_for_progress(process)
        process.send_signal(how)
        farewell = process.stderr.read()
    done = len(storage.read_archive(tmp_path / storage.CHECKPOINT_FILE)[0]["history"])
    assert 1 <= done < 100
    if how == signal.SIGINT:
        assert (process.returncode, done >= 5, "--resume" in farewell) == (130, True, True)

    assert "unfinished run" in cli(*COMMAND, "--out", tmp_path)[2]
    assert "seed was 0, not 1" in cli(*COMMAND, "--out", tmp_path, "--resume", "--seed", 1)[2]
    assert (
        "width was 10, not 9" in cli(*COMMAND, "--out", tmp_path, "--resume", "--set", "width=9")[2]
    )
    assert "another problem" in cli("solve", "test5", "--out", tmp_path, "--resume")[2]
    assert "saved in" in cli(*COMMAND, "--out", tmp_path, "--resume")[1]
    assert_same_weights(unbroken, tmp_path)
    assert not (tmp_path / storage.CHECKPOINT_FILE).exists()


@pytest.mark.parametrize(
    ("method", "optimizer"),
    [("pinn", "bfgs"), ("pinn-projection", "adam"), ("pinn", "gauss-newton"), ("aonn", "bfgs")],
)
def test_an_interruption_inside_an_iteration_loses_nothing(
    method, optimizer, tiny, tmp_path, monkeypatch
):
    options = tiny | {
        "method": method,
        "optimizer": optimizer,
        "epochs": 2,
        "match_work": False,
        "iterations": 4,
    }
    aonn.solve("test2", out=tmp_path / "whole", **options)
    iterate = METHODS[method].iterate

    def interrupted(self, iteration):
        losses = iterate(self, iteration)
        if iteration == 2:
            raise KeyboardInterrupt
        return losses

    with monkeypatch.context() as patch:
        patch.setattr(METHODS[method], "iterate", interrupted)
        with pytest.raises(KeyboardInterrupt):
            aonn.solve("test2", out=tmp_path / "broken", **options)
    aonn.solve("test2", out=tmp_path / "broken", resume=True, **options)
    assert_same_weights(tmp_path / "whole", tmp_path / "broken")


@pytest.mark.parametrize("version", range(1, storage.FORMAT + 1))
def test_a_checkpoint_of_every_format_still_resumes(version, tmp_path):
    stored = Path(__file__).parents[1] / "data" / f"format{version}" / "unfinished"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    manifest = storage.read_archive(tmp_path / storage.CHECKPOINT_FILE)[0]
    identity, before = manifest["identity"], manifest["history"]
    options = {"preset": identity.get("preset", "standard"), **identity["settings"]}
    resumed = aonn.solve("test2", out=tmp_path, resume=True, progress=False, **options)
    after = resumed.record["history"]
    assert (len(before), len(after), after[:3]) == (3, 6, before)
    assert after[3]["adjoint"] < before[0]["adjoint"] / 3


@pytest.mark.filterwarnings("ignore:the run stalled")
def test_a_round_that_went_on_from_earlier_networks_still_resumes(tmp_path):
    """Format 2 had such rounds. This one was interrupted after two of its eight iterations."""
    stored = Path(__file__).parents[1] / "data" / "checkpoints" / "format2_third_round.npz"
    shutil.copy(stored, tmp_path / storage.CHECKPOINT_FILE)
    identity = storage.read_archive(stored)[0]["identity"]
    options = {"preset": identity["preset"], **identity["settings"]}
    rounds = aonn.solve("test2", out=tmp_path, resume=True, **options).record["rounds"]
    assert [own["iterations"] for own in rounds[:3]] == [1, 4, 8]
    assert rounds[2]["estimate"]["relative"] < rounds[1]["estimate"]["relative"] / 5


def test_a_finished_run_is_never_overwritten_unasked(tiny, tmp_path):
    aonn.solve("test1", out=tmp_path, **tiny)
    before = (tmp_path / storage.SOLUTION_FILE).read_bytes()
    with pytest.raises(aonn.AonnError, match="already holds a finished solution"):
        aonn.solve("test1", out=tmp_path, **tiny)
    with pytest.raises(aonn.AonnError, match="other settings"):
        aonn.solve("test1", out=tmp_path, resume=True, seed=1, **tiny)
    aonn.solve("test1", out=tmp_path, resume=True, **tiny)
    assert (tmp_path / storage.SOLUTION_FILE).read_bytes() == before
    aonn.solve("test1", out=tmp_path, overwrite=True, seed=1, **tiny)
    assert aonn.load(tmp_path).record["seed"] == 1


def loopback():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    interface = socket.if_nameindex()[0][1]
    return {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": port,
        "GLOO_SOCKET_IFNAME": interface,
        "OMP_NUM_THREADS": "1",
    }


@pytest.mark.slow
def test_two_ranks_under_torchrun_take_one_ranks_step(tmp_path):
    """With J^T J in float64: in float32 the order of its sum alone changes the step."""
    script = tmp_path / "step.py"
    script.write_text(
        "import sys, aonn\n"
        "aonn.solve('test4', preset='quick', out=sys.argv[1], device='cpu', iterations=1, sweeps=1,"
        " mixed_precision=False, control_epochs=1, points=8192, last_batch=1001, progress=False,"
        " polish_points=30000, checks=1, may_drop=False)\n"
    )
    network = loopback()
    torchrun = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"]
    torchrun.append(f"--master-port={network['MASTER_PORT']}")
    for launcher, out in (([], "one"), (torchrun, "two")):
        subprocess.run(
            [sys.executable, *launcher, script, tmp_path / out],
            env=os.environ | network,
            check=True,
        )
    assert aonn.load(tmp_path / "two").record["ranks"] == 2
    single, shared = weights(tmp_path / "one"), weights(tmp_path / "two")
    for own in (single, shared):  # A near tie may swap two slices, which changes no function.
        order = np.lexsort(own["weights/polish.centres"].round(6).T)
        own.update({name: own[name][order] for name in own if "polish" in name})
    for name, one in single.items():
        # Newton's method ends for a batch of slices together, and the ranks' batches differ.
        tolerance = 1e-4 * float(abs(one).max()) if "polish" in name else 1e-8
        torch.testing.assert_close(shared[name], one, rtol=0, atol=tolerance)


@pytest.mark.slow
def test_a_dead_rank_ends_the_job_with_a_usable_checkpoint(tmp_path, cli):
    network = loopback() | {"WORLD_SIZE": "2"}
    with (
        start(tmp_path, RANK="0", **network) as leader,
        start(tmp_path, RANK="1", **network) as other,
    ):
        wait_for_progress(leader)
        other.kill()
        assert "another rank stopped" in leader.stderr.read()
    assert leader.returncode == 1
    assert len(storage.read_archive(tmp_path / storage.CHECKPOINT_FILE)[0]["history"]) >= 5
    assert "saved in" in cli(*COMMAND, "--out", tmp_path, "--resume")[1]
    assert len(aonn.load(tmp_path).record["history"]) == 100

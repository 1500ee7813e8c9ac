"""Tasks in processes of their own, and on a Dask cluster on loopback."""

import importlib
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import aonn
from aonn.cli import main
from aonn.errors import AonnError
from aonn.harness.running.plan import plan_cells
from aonn.harness.running.runs import train_cells
from aonn.runtime import parallel
from aonn.runtime.parallel import Workers

TASKS = """
import os, time
from pathlib import Path
from aonn.errors import AonnError

def act(what):
    if what == "refuse":
        raise AonnError("no good")
    if what == "raise":
        return 1 / 0
    if what == "die":
        os.kill(os.getpid(), 9)
    if isinstance(what, Path):
        try:
            what.write_text("started")
            for _ in range(1200):
                time.sleep(0.05)
        except KeyboardInterrupt:
            what.write_text("saved")
            raise
    print("output must not garble the reply")
    return os.getpid()
"""


def wait_until(condition):
    for _ in range(6000):
        if found := condition():
            return found
        time.sleep(0.02)
    pytest.fail("the awaited state never came about")


def test_failures_spare_the_rest_and_closing_interrupts_a_task(tmp_path, monkeypatch):
    (tmp_path / "sample_tasks.py").write_text(TASKS)
    monkeypatch.syspath_prepend(tmp_path)
    act, note = importlib.import_module("sample_tasks").act, tmp_path / "note"
    running = Workers().run(act, ["pid", "refuse", "raise", "die", "pid", note])
    replies = dict(next(running) for _ in range(5))
    assert len({os.getpid(), replies[0].value, replies[4].value} - {None}) == 3
    assert replies[1].failure == "no good"
    assert replies[2].failure == "ZeroDivisionError: division by zero"
    assert "signal 9" in replies[3].failure
    wait_until(lambda: note.exists() and note.read_text() == "started")
    running.close()
    assert note.read_text() == "saved"


def test_a_task_saves_where_kill_runs_no_handler_as_on_windows(tmp_path):
    note = tmp_path / "note"
    script = f"""{TASKS}
import sys
from aonn.runtime import parallel
sys.platform, os.kill = "win32", lambda pid, code: os._exit(code)
parallel._answer(act, Path(sys.argv[1]), sys.stdout.buffer)
"""
    with subprocess.Popen([sys.executable, "-c", script, note], stdin=subprocess.PIPE):
        wait_until(lambda: note.exists() and note.read_text() == "started")
    assert note.read_text() == "saved"


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.2)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))  # Ours, and not listening.
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(AonnError, match=f"cannot reach a Dask scheduler at {address}"):
            list(Workers(scheduler=address).run(abs, [-1]))


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(AonnError, match=r"dask\[distributed\]"):
        list(Workers(scheduler="unused").run(abs, [-1]))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A client, and two worker processes by name. They work in a folder of their own."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, **options) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        command.append("--dashboard-address=127.0.0.1:0")
        folder = tmp_path_factory.mktemp("workers")
        workers = {
            name: subprocess.Popen(
                [*command, "--name", name], cwd=folder, stderr=subprocess.DEVNULL
            )
            for name in ("first", "second")
        }
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


def test_closing_interrupts_a_task_on_a_cluster(cluster, tmp_path, monkeypatch):
    client, _ = cluster
    (tmp_path / "cluster_tasks.py").write_text(TASKS)
    monkeypatch.syspath_prepend(tmp_path)
    client.upload_file(str(tmp_path / "cluster_tasks.py"))
    act, note = importlib.import_module("cluster_tasks").act, tmp_path / "note"
    running = Workers(scheduler=client.scheduler.address).run(act, ["pid", note])
    assert next(running)[0] == 0
    wait_until(lambda: note.exists() and note.read_text() == "started")
    running.close()
    wait_until(lambda: note.read_text() == "saved")


@pytest.mark.slow
def test_no_run_is_lost_when_a_worker_is_killed_midway(cluster, tmp_path):
    client, workers = cluster
    small = {"iterations": 3, "points": 512, "width": 6, "control_epochs": 1}
    cells = plan_cells(["test1"], {"aonn": [0, 1]}, "quick", small)
    known = client.scheduler_info()["workers"]
    (doomed,) = (address for address, worker in known.items() if worker["name"] == "first")
    with ThreadPoolExecutor(1) as pool:
        sweep = pool.submit(
            train_cells, cells, tmp_path, Workers(scheduler=client.scheduler.address)
        )
        # The worker has started the process of its run, so it is in the middle of that task.
        process = importlib.import_module("psutil").Process(workers["first"].pid)
        wait_until(lambda: client.processing()[doomed] and process.children())
        os.kill(workers["first"].pid, signal.SIGKILL)
        runs = sweep.result(timeout=300)
    assert doomed not in client.nthreads()
    assert [run.failure for run in runs] == [None, None]
    records = [aonn.load(run.folder).record for run in runs]
    assert [(r["seed"], len(r["history"]), r["contended"]) for r in records] == [
        (0, 3, True),
        (1, 3, True),
    ]


@pytest.mark.fenics
@pytest.mark.parametrize("where", ["jobs", "cluster"])
def test_a_reference_sweep_runs_in_parallel_and_marks_its_times(where, request, tmp_path, capsys):
    heats, words = [0.5, 0.75], ["--jobs", "2"]
    if where == "cluster":
        heats, words = (
            [0.5],
            ["--scheduler", request.getfixturevalue("cluster")[0].scheduler.address],
        )
    words += [f"--mu=0.3,{heat}" for heat in heats]
    assert main(["reference", "test4", "--mesh-size", "0.1", "--out", str(tmp_path), *words]) == 0
    assert capsys.readouterr().out.count("under contention") == len(heats)
    solutions = sorted(map(aonn.load, tmp_path.rglob("solution.npz")), key=lambda s: s.mu)
    exact = [(heat - 1) ** 2 * (1 - 3.14159 * 0.3**2) / 2 for heat in heats]
    assert [s.objective() for s in solutions] == pytest.approx(exact, rel=0.02)
    assert all(s.record["machine"]["contended"] for s in solutions)

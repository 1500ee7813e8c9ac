"""The surplus team comes and goes with the load. benchmarks/speed/busy.py measures its effect."""

import ctypes
import itertools
import os
import threading
import time
from types import SimpleNamespace

import pytest
import torch

from aonn.runtime import threads

pytestmark = pytest.mark.skipif(threads.gnu_openmp() is None, reason="needs GNU OpenMP")


def tasks():
    return set(os.listdir("/proc/self/task"))


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("the awaited state never came about")


@pytest.fixture
def busy(monkeypatch):
    """Set it, and the process seems to queue for cores."""
    event, clock = threading.Event(), itertools.count()
    monkeypatch.setattr(
        threads, "queued_seconds", lambda: {"1": next(clock)} if event.is_set() else {}
    )
    monkeypatch.setattr(threads, "_LOOK_SECONDS", 0.01)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    for name in ("OMP_WAIT_POLICY", "GOMP_SPINCOUNT"):
        monkeypatch.delenv(name, raising=False)
    return event


def test_threads_outnumber_the_processors_only_while_the_machine_is_busy(busy):
    before, processors = tasks(), threads.gnu_openmp().omp_get_num_procs()

    def idle_workers():
        return len(tasks() - before - {str(thread.native_id) for thread in threading.enumerate()})

    with threads.sharing_cores():
        assert idle_workers() == 0
        busy.set()
        wait_until(lambda: idle_workers() > max(processors - 2, 0))
        busy.clear()
        wait_until(lambda: idle_workers() == 0)
        busy.set()
        wait_until(idle_workers)
    wait_until(lambda: tasks() <= before)


@pytest.mark.usefixtures("busy")
def test_a_users_own_choice_of_waiting_stands(monkeypatch):
    monkeypatch.setenv("OMP_WAIT_POLICY", "active")
    before = tasks()
    with threads.sharing_cores():
        assert tasks() <= before


@pytest.mark.usefixtures("busy")
def test_llvms_openmp_runs_the_kernels_but_gets_no_surplus_team(monkeypatch):
    start = threads.gnu_openmp().GOMP_parallel
    llvm = SimpleNamespace(**dict.fromkeys(("GOMP_parallel", "__kmpc_fork_call"), start))
    monkeypatch.setattr(ctypes, "CDLL", lambda path: llvm)
    monkeypatch.setattr(threads, "_openmp", threads._openmp.__wrapped__)
    assert threads.team_starter.__wrapped__()
    before = tasks()
    with threads.sharing_cores():
        assert tasks() <= before

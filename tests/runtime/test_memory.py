"""Caps on memory, and running out of it."""

import subprocess
import sys

import numpy as np
import pytest
import torch

import aonn
from aonn import storage
from aonn.errors import OutOfMemory
from aonn.runtime import memory

MORE_THAN_ANY_MACHINE = 2**56


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": 5000}),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 5000}),
        ("4:memory:/job\n1:cpu:/", {"memory/job/memory.limit_in_bytes": 5000}),
        ("4:memory:/named/by/the/host", {"memory/memory.limit_in_bytes": 5000}),
    ],
)
def test_a_containers_cap_is_found(groups, files, tmp_path):
    contents = {f"sys/fs/cgroup/{name}": cap for name, cap in files.items()}
    for name, content in (contents | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert memory.host_memory(tmp_path) == 5000


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ulimit -v")
def test_a_run_too_large_for_ulimit_is_refused_before_it_starts(tmp_path):
    script = """
import resource, sys
import aonn.cli.solve
pages = int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 2 * 10**9,) * 2)
words = "solve test4 --device cpu --preset quick --set points=10000000 --set may_drop=false"
sys.exit(aonn.cli.main(words.split()))
"""
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "lower points" in done.stderr


def gpu_is_full():
    raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB.\nSee the manual.")


@pytest.mark.parametrize(
    ("allocate", "message"),
    [
        (lambda: torch.empty(MORE_THAN_ANY_MACHINE), "error: ran out of memory"),
        (lambda: np.empty(MORE_THAN_ANY_MACHINE), "error: ran out of memory"),
        (gpu_is_full, "error: the GPU ran out of memory"),
    ],
)
def test_running_out_is_one_line(allocate, message, cli, monkeypatch):
    monkeypatch.setattr("aonn.cli.doctor.run", lambda args: allocate())
    code, _, error = cli("doctor")
    assert (code, error.count("\n")) == (1, 1)
    assert message in error


def test_other_errors_are_not_taken_for_it():
    with pytest.raises(RuntimeError, match="must match"), memory.reporting_memory():
        torch.ones(2) + torch.ones(3)


def test_a_gpus_trouble_is_not_blamed_on_the_file(tmp_path):
    with pytest.raises(OutOfMemory, match="GPU ran out"), storage.reading(tmp_path):
        gpu_is_full()
    with (
        pytest.raises(aonn.AonnError, match=r"cannot put .* on the GPU"),
        storage.reading(tmp_path),
    ):
        raise RuntimeError("CUDA error: all devices are busy\nMore text.")

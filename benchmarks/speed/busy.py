"""A run that shares two cores with another process. Linux only."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from unittest import mock

import torch

import aonn
from aonn.runtime import threads
from benchmarks.speed.measure import in_fresh_process

# The cases are repeated in turn, while another round fits within this time.
_BUDGET_SECONDS = 90
_SHORT_RUN = {"iterations": 10, "control_epochs": 2, "polish_points": 100_000, "tolerance": 1e6}
# Each case is the number of threads, whether a core is busy, and whether threads always spin.
_CASES = {
    "quiet, one thread": (1, False, False),
    "quiet, two threads that always spin": (2, False, True),
    "quiet, two threads": (2, False, False),
    "busy, one thread": (1, True, False),
    "busy, two threads": (2, True, False),
}
_RATIOS = (
    ("quiet, two threads", "quiet, two threads that always spin"),
    ("busy, two threads", "busy, one thread"),
)


@contextmanager
def _one_core_busy() -> Iterator[None]:
    # It ends by itself if this process is killed.
    loop = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(10000))"
    with subprocess.Popen([sys.executable, "-c", loop]) as rival:
        try:
            os.sched_setaffinity(rival.pid, {max(os.sched_getaffinity(0))})
            yield
        finally:
            rival.kill()


def _solve(count: int, shared: bool, spinning: bool) -> tuple[float, float]:
    """The seconds of a run, and a number that any change of its arithmetic would alter."""
    torch.set_num_threads(count)
    with (
        _one_core_busy() if shared else nullcontext(),
        mock.patch.object(threads, "queued_seconds", dict) if spinning else nullcontext(),
    ):
        began = time.perf_counter()
        solution = aonn.solve("test4", preset="quick", device="cpu", progress=False, **_SHORT_RUN)
        return time.perf_counter() - began, solution.record["residuals"]["adjoint"]


def _measure() -> dict[str, list[tuple[float, float]]]:
    deadline = time.perf_counter() + _BUDGET_SECONDS
    _solve(1, False, False)  # Kernels and caches.
    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in _CASES}
    while True:
        for name, case in _CASES.items():
            runs[name].append(_solve(*case))
        if time.perf_counter() + sum(timed[-1][0] for timed in runs.values()) > deadline:
            return runs


def busy() -> None:
    """A short run of Test 4 on two cores, with and without another process on one of them."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:2])
    try:
        runs = in_fresh_process(_measure)
    finally:
        os.sched_setaffinity(0, cores)
    medians = {name: statistics.median(s for s, _ in timed) for name, timed in runs.items()}
    for name, seconds in medians.items():
        print(f"{name:36} {seconds:.2f} s")
    for name, other in _RATIOS:
        print(f"{name} / {other}: {medians[name] / medians[other]:.2f}")
    results = {result for name, case in _CASES.items() if case[0] == 2 for _, result in runs[name]}
    print("with two threads the results", "are identical" if len(results) == 1 else "DIFFER")


if __name__ == "__main__":
    busy()

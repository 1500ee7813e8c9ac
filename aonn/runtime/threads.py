"""Keeping a run fast when other processes want its cores.

An OpenMP thread that waits for another spins for milliseconds. That is fastest on a quiet machine,
but on a busy one it burns the very core that the awaited thread needs. Fewer threads would cure
it, but would change the order of sums, and so the result of a seed.

GNU OpenMP, which PyTorch uses on Linux, all but stops spinning while it manages more threads than
there are processors (see GOMP_SPINCOUNT in its manual). So while this process has to queue for
cores, it keeps a surplus team of threads asleep. No arithmetic changes, and no setting does.
"""

import ctypes
import functools
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import torch

# Several of the scheduler's time slices, and short against any run.
_LOOK_SECONDS = 0.1
# The part of the time that a thread spends queueing for a core. It is well above what waking from
# sleep takes, and well below the half that sharing a core with one other process takes.
_BUSY_SHARE = 0.15
# Spinning starts again only after this many quiet looks in a row, as it costs far more on a busy
# machine than it gains on a quiet one.
_QUIET_LOOKS = 5
_WAIT_SETTINGS = ("OMP_WAIT_POLICY", "GOMP_SPINCOUNT")


@contextmanager
def sharing_cores() -> Iterator[None]:
    """Within this, waiting threads sleep instead of spinning whenever the machine is busy.

    It does nothing with one thread, without GNU OpenMP, or if the user has said how to wait.
    """
    openmp, threads = gnu_openmp(), torch.get_num_threads()
    if openmp is None or threads == 1 or any(name in os.environ for name in _WAIT_SETTINGS):
        yield
        return
    done = threading.Event()
    watcher = threading.Thread(target=_watch, args=(openmp, threads, done), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


@functools.cache
def _openmp() -> ctypes.CDLL | None:
    """The functions of the OpenMP that PyTorch uses, if that has GNU's interface."""
    with suppress(OSError):
        # Symbols are found through a library in those that it depends on, whatever their names.
        library = ctypes.CDLL(torch._C.__file__)
        if hasattr(library, "GOMP_parallel"):
            return library
    return None


def gnu_openmp() -> ctypes.CDLL | None:
    """The same if it is GNU's own. LLVM's and Intel's have both interfaces, and wait otherwise."""
    return None if hasattr(_openmp(), "__kmpc_fork_call") else _openmp()


@functools.cache
def team_starter() -> ctypes.c_void_p:
    """For C code, the function that runs another on PyTorch's threads. NULL if there is none.

    A kernel with an OpenMP of its own would have a second team, which fights the first for cores.
    """
    openmp = _openmp()
    if openmp is None:
        return ctypes.c_void_p()
    return ctypes.cast(openmp.GOMP_parallel, ctypes.c_void_p)


def queued_seconds() -> dict[str, float]:
    """How long each thread of this process has stood ready without a core. Only Linux tells."""
    seconds = {}
    for statistics in Path("/proc/self/task").glob("*/schedstat"):
        with suppress(OSError, IndexError, ValueError):
            seconds[statistics.parent.name] = int(statistics.read_text().split()[1]) / 1e9
    return seconds


def _looks(done: threading.Event) -> Iterator[bool]:
    """Whether any thread had to queue, for each short while until `done` is set."""
    began, before = time.perf_counter(), queued_seconds()
    while not done.wait(_LOOK_SECONDS):
        now, after = time.perf_counter(), queued_seconds()
        longest = max((after[k] - before[k] for k in after.keys() & before.keys()), default=0.0)
        yield longest > _BUSY_SHARE * (now - began)
        began, before = now, after


def _watch(openmp: ctypes.CDLL, threads: int, done: threading.Event) -> None:
    looks = _looks(done)
    while any(looks):
        # A team lasts as long as the thread that started it, so each needs a thread of its own.
        keeper = threading.Thread(target=_keep_team, args=(openmp, threads, looks), daemon=True)
        keeper.start()
        keeper.join()


def _keep_team(openmp: ctypes.CDLL, threads: int, looks: Iterator[bool]) -> None:
    """Start enough idle threads to outnumber the processors, and return once it is quiet."""
    surplus = max(openmp.omp_get_num_procs() - threads, 0) + 1
    # The team's whole work is free(NULL), which does nothing. This thread is one of the team.
    openmp.GOMP_parallel(ctypes.CDLL(None).free, None, surplus + 1, 0)
    quiet = 0
    for busy in looks:
        quiet = 0 if busy else quiet + 1
        if quiet == _QUIET_LOOKS:
            return

"""Where independent solves run: on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
from threadpoolctl import threadpool_limits

from aonn.runtime.parallel import cluster_client

_MOST_THREADS = 8  # By default. More of them mostly wait for Python's lock, and take memory.

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def one_thread() -> Iterator[None]:
    """NumPy, SciPy and torch each keep threads that wait busily, and so would slow one another."""
    torch.get_num_threads()  # Or its first operation would set the number again.
    with threadpool_limits(1):
        yield


def _start_thread() -> None:
    torch.get_num_threads()
    threadpool_limits(1, "openmp")  # That limit is each thread's own, and ends with it.


@dataclass(frozen=True)
class Cores:
    """`count` solves at a time, in `threads`, and snapshots on the cluster of a Dask `client`."""

    count: int = 1
    threads: ThreadPoolExecutor | None = None
    client: Any = None

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        spread = self.threads.map if self.threads and len(items) > 1 else map
        return list(spread(function, items))


@contextmanager
def cores_for(jobs: int | None, scheduler: str | None) -> Iterator[Cores]:
    """By default as many as torch has threads."""
    count = jobs or min(torch.get_num_threads(), _MOST_THREADS)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(cluster_client(scheduler))
        stack.enter_context(one_thread())
        threads = ThreadPoolExecutor(count, initializer=_start_thread) if count > 1 else None
        yield Cores(count, threads and stack.enter_context(threads), client)

"""Training across processes with torch.distributed. With one process all of this is a no-op."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

import torch
import torch.distributed as dist
from torch import Tensor

from aonn.errors import AonnError

_PATIENCE = timedelta(minutes=10)


def _active() -> bool:
    return dist.is_available() and dist.is_initialized()


def rank() -> int:
    return dist.get_rank() if _active() else 0


def launched_rank() -> int:
    """The rank that torchrun gave this process, known outside the process group too."""
    return int(os.environ.get("RANK", "0"))


def ranks() -> int:
    return dist.get_world_size() if _active() else 1


def share(count: int) -> tuple[int, int]:
    """This rank's start and stop among `count` points."""
    return count * rank() // ranks(), count * (rank() + 1) // ranks()


def total(tensor: Tensor) -> Tensor:
    """Sum `tensor` over the ranks, in place."""
    if _active():
        try:
            dist.all_reduce(tensor)
        except RuntimeError as error:
            raise AonnError(
                "another rank stopped answering; continue from the last checkpoint with --resume"
            ) from error
    return tensor


@contextmanager
def process_group(device: torch.device) -> Iterator[None]:
    """Join the ranks that `torchrun` started, unless there are none or the caller has done so."""
    if _active() or int(os.environ.get("WORLD_SIZE", "1")) < 2:
        yield
        return
    dist.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=_PATIENCE)
    try:
        yield
    finally:
        dist.destroy_process_group()

"""Training across processes with torch.distributed. With one process all of this is a no-op.

Ranks may round differently, as their processors or libraries differ. They agree bit for bit only
on what `total` and the leader (rank 0) hand out, and on single additions and products of that.
Weights, and whatever decides a branch, must come from there: ranks that take different branches
wait for each other in vain. Every rank must make the same calls here, in the same order.
"""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from aonn.errors import AonnError
from aonn.runtime.memory import exhausted

Data = TypeVar("Data")

_PATIENCE = timedelta(minutes=10)
# A shape travels in a message of fixed length, with room for this many axes.
_MOST_AXES = 16
# Without this, NCCL ends the process at a time-out, and no checkpoint is written.
_RAISE_AT_TIMEOUT = "TORCH_NCCL_BLOCKING_WAIT"


def _active() -> bool:
    return dist.is_available() and dist.is_initialized()


def rank() -> int:
    return dist.get_rank() if _active() else 0


def launcher_number(name: str) -> int | None:
    """The number that torchrun has put in the environment variable `name`, if it is set."""
    text = os.environ.get(name, "").strip()
    if text and not text.isdecimal():
        raise AonnError(f"the environment variable {name} must be a whole number, not {text!r}")
    return int(text) if text else None


def launched_rank() -> int:
    """The rank that torchrun gave this process, known outside the process group too."""
    return launcher_number("RANK") or 0


def ranks() -> int:
    return dist.get_world_size() if _active() else 1


def share(count: int) -> tuple[int, int]:
    """This rank's start and stop among `count` points."""
    return count * rank() // ranks(), count * (rank() + 1) // ranks()


def total(tensor: Tensor) -> Tensor:
    """Sum `tensor` over the ranks, in place."""
    if _active():
        message = tensor.to(_carrier(tensor)).contiguous()
        with _exchange():
            dist.all_reduce(message)
        if message is not tensor:
            tensor.copy_(message)
    return tensor


def from_leader(tensor: Tensor) -> Tensor:
    """The leader's `tensor`, on the device of this rank's own, which is left unchanged.

    The ranks' tensors must have the same dtype, but may differ in shape.
    """
    if not _active():
        return tensor
    carrier = _carrier(tensor)
    padded = [*tensor.shape, *[-1] * (_MOST_AXES - tensor.ndim)]
    sizes = _broadcast(torch.tensor(padded, device=carrier)).tolist()
    message = tensor.new_empty([size for size in sizes if size >= 0], device=carrier)
    if rank() == 0:
        message.copy_(tensor.detach())
    # As bytes, since not every back end carries every dtype.
    _broadcast(message.view(-1).view(torch.uint8))
    return message.to(tensor.device)


def json_from_leader(data: Data) -> Data:
    """The leader's `data`, which JSON must be able to hold. Floats keep every bit, even NaN.

    Tuples come back as lists and keys as strings, for the leader and a single process too.
    """
    text = json.dumps(data if rank() == 0 else None).encode()
    if _active():
        own = torch.frombuffer(bytearray(text), dtype=torch.uint8)
        text = from_leader(own).numpy().tobytes()
    return json.loads(text)


def _broadcast(message: Tensor) -> Tensor:
    with _exchange():
        dist.broadcast(message, src=0)
    return message


def _carrier(tensor: Tensor) -> torch.device:
    """Where `tensor` must be to travel: NCCL carries only what is on this rank's GPU."""
    if dist.get_backend() == "nccl" and not tensor.is_cuda:
        return torch.device("cuda", torch.cuda.current_device())
    return tensor.device


@contextmanager
def _exchange() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise exhausted(error) or AonnError(
            "another rank stopped answering; continue from the last checkpoint with --resume"
        ) from error


@contextmanager
def process_group(device: torch.device) -> Iterator[None]:
    """Join the ranks that `torchrun` started, unless there are none or the caller has done so."""
    with ExitStack() as stack:
        if device.type == "cuda":
            # NCCL works on the current GPU, which would otherwise be the first for every rank.
            stack.enter_context(torch.cuda.device(device))
        if not _active() and (launcher_number("WORLD_SIZE") or 1) > 1:
            if device.type == "cuda" and _RAISE_AT_TIMEOUT not in os.environ:
                os.environ[_RAISE_AT_TIMEOUT] = "1"
                stack.callback(os.environ.pop, _RAISE_AT_TIMEOUT, None)
            _join(device)
            stack.callback(dist.destroy_process_group)
        yield


def _join(device: torch.device) -> None:
    try:
        if device.type == "cuda":
            dist.init_process_group("nccl", timeout=_PATIENCE, device_id=device)
        else:
            dist.init_process_group("gloo", timeout=_PATIENCE)
    except (RuntimeError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise AonnError(
            f"WORLD_SIZE is set, but the ranks could not meet ({cause}); "
            "start them with torchrun, or unset it"
        ) from error

"""Choosing a device, and describing the machine."""

import os
import platform
from pathlib import Path

import torch

from aonn.choices import DEVICES
from aonn.errors import AonnError, require_choice
from aonn.runtime.distributed import launcher_number
from aonn.runtime.memory import host_memory

# An accelerator pays for each operation that is launched, and has no small cache to stay within.
# At this factor a batch of the standard preset is one or two chunks. It is not tuned on a GPU.
_ACCELERATOR_CHUNKS = 8


def choose_device(name: str) -> torch.device:
    """`auto` takes CUDA when it is present. Under torchrun each rank takes its own GPU."""
    require_choice("device", name, DEVICES)
    accelerator = None if name == "cpu" else own_accelerator()
    if accelerator is None and name == "cuda":
        raise AonnError("PyTorch finds no CUDA device here; choose from auto, cpu")
    return accelerator or torch.device("cpu")


def own_accelerator() -> torch.device | None:
    """The GPU of this process's local rank, or else the current one. None if there is no GPU."""
    if not torch.cuda.is_available():
        return None
    index, count = launcher_number("LOCAL_RANK"), torch.cuda.device_count()
    if index is not None and index >= count:
        raise AonnError(
            f"local rank {index} has no GPU of its own, as this machine shows {count}; "
            f"pass --nproc-per-node {count} to torchrun, or take the cpu"
        )
    return torch.device("cuda", torch.cuda.current_device() if index is None else index)


def visible_gpus() -> list[str]:
    """Each GPU that this process may use, by the name that CUDA_VISIBLE_DEVICES takes."""
    count, stated = torch.cuda.device_count(), os.environ.get("CUDA_VISIBLE_DEVICES")
    names = range(count) if stated is None else stated.split(",")[:count]
    return [str(name).strip() for name in names]


def chunk_factor(device: torch.device) -> int:
    """How many times as many points to work on at once as on a CPU."""
    return 1 if device.type == "cpu" else _ACCELERATOR_CHUNKS


def memory_size(device: torch.device) -> int | None:
    """The bytes that the device has, within a container's or ulimit's cap. None if unknown."""
    if device.type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    return host_memory()


def cpu_info(*keys: str) -> str:
    """The first of Linux's facts about the processor with one of these keys, or ""."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith(keys)), "")


def machine() -> dict[str, object]:
    cpu = cpu_info("model name") or platform.processor() or platform.machine()
    return {"cpu": cpu, "cores": os.cpu_count(), "system": platform.system()}

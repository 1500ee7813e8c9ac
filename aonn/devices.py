"""Choosing a device, and describing the machine."""

import os
import platform
from pathlib import Path

import torch

from aonn.errors import AonnError, require_choice

DEVICES = ("auto", "cpu", "cuda")


def choose_device(name: str) -> torch.device:
    """`auto` takes CUDA when it is present. Under torchrun each rank takes its own GPU."""
    require_choice("device", name, DEVICES)
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise AonnError("PyTorch finds no CUDA device here; choose from auto, cpu")
    return torch.device("cuda", int(os.environ.get("LOCAL_RANK", "0")))


def memory_size(device: torch.device) -> int | None:
    """The bytes that the device has in all, within a container's limit. None if unknown."""
    if device.type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    if not hasattr(os, "sysconf"):
        return None
    size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.exists() else ""
    return min(size, int(text)) if text.isdigit() else size


def cpu_info(*keys: str) -> str:
    """The first of Linux's facts about the processor with one of these keys, or ""."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith(keys)), "")


def machine() -> dict[str, object]:
    cpu = cpu_info("model name") or platform.processor() or platform.machine()
    return {"cpu": cpu, "cores": os.cpu_count(), "system": platform.system()}

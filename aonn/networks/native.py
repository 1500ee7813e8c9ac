"""Builds the optional C kernels on first use, with the system's compiler, and caches them.

Without a compiler, or with AONN_KERNEL=0 in the environment, plain PyTorch does their work.
"""

import ctypes
import functools
import hashlib
import os
import platform
import shutil
import subprocess
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from torch import Tensor

from aonn.devices import cpu_info

Flags = tuple[str, ...]
Build = Future[ctypes.CDLL | None]

_FLAGS = ("-O2", "-std=gnu11", "-ffp-contract=fast", "-shared", "-fPIC", "-pipe")
ALL_CORES = ("-march=native", "-fopenmp")


def allowed(like: Tensor) -> bool:
    """Whether a kernel may work on the memory of tensors like this one."""
    on_cpu = like.device.type == "cpu" and type(like) is Tensor
    return on_cpu and os.environ.get("AONN_KERNEL") != "0"


def _processor() -> str:
    """What -march=native depends on, since a home directory may serve several machines."""
    return platform.machine() + (cpu_info("flags", "Features") or platform.node())


def _compile(command: list[str], choices: tuple[Flags, ...], target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        built = Path(scratch) / target.name
        for flags in choices:
            words = [*command, *flags, "-o", str(built)]
            if subprocess.run(words, capture_output=True, check=False).returncode == 0:
                built.replace(target)
                return


def _load(source: Path, defines: Flags, choices: tuple[Flags, ...]) -> ctypes.CDLL | None:
    compiler = shutil.which(os.environ.get("CC", "cc"))
    if compiler is None:
        return None
    try:
        key = source.read_text() + repr((_FLAGS, defines, choices, _processor()))
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "aonn"
        target = cache / f"{source.stem}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.so"
        if not target.exists():
            _compile([compiler, *_FLAGS, *defines, str(source)], choices, target)
        return ctypes.CDLL(str(target))
    except (OSError, RuntimeError):
        return None


@functools.cache
def build(source: Path, defines: Flags, choices: tuple[Flags, ...]) -> Build:
    """Start compiling `source` with the first of the `choices` of flags that works, if any does."""
    pool = ThreadPoolExecutor(1)
    library = pool.submit(_load, source, defines, choices)
    pool.shutdown(wait=False)
    return library

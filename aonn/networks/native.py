"""Builds the optional C kernels on first use, with the system's compiler, and caches them.

Without a compiler, or with AONN_KERNEL=0 in the environment, plain PyTorch does their work.
"""

import contextlib
import ctypes
import functools
import hashlib
import os
import platform
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from torch import Tensor

from aonn.devices import cpu_info

Flags = tuple[str, ...]
_Steps = Iterator[ctypes.CDLL | None]

_FLAGS = ("-O2", "-std=gnu11", "-ffp-contract=fast", "-shared", "-fPIC", "-pipe")
_ALL_CORES = ("-march=native", "-fopenmp")
# These passes of GCC gain nothing on code that is vectorised by hand, and take 40% of its time.
_IDLE_PASSES = (
    "tree-vectorize tree-pre tree-vrp tree-pta tree-dse tree-ccp tree-dominator-opts code-hoisting "
    "gcse dse thread-jumps rerun-cse-after-loop schedule-insns2 ipa-cp ipa-sra ipa-modref"
)
PARALLEL = ((*_ALL_CORES, *(f"-fno-{name}" for name in _IDLE_PASSES.split())), _ALL_CORES)


def allowed(like: Tensor) -> bool:
    """Whether a kernel may work on the memory of tensors like this one."""
    on_cpu = like.device.type == "cpu" and type(like) is Tensor
    return on_cpu and os.environ.get("AONN_KERNEL") != "0"


def _processor() -> str:
    """What -march=native depends on, since a home directory may serve several machines."""
    return platform.machine() + (cpu_info("flags", "Features") or platform.node())


def _steps(source: Path, defines: Flags, choices: tuple[Flags, ...]) -> _Steps:
    """Pauses, with None, once the compiler is running. Then gives the library, if there is one."""
    compiler = shutil.which(os.environ.get("CC", "cc"))
    if compiler is None:
        return
    with contextlib.suppress(OSError, RuntimeError):
        key = source.read_text() + repr((_FLAGS, defines, choices, _processor()))
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "aonn"
        target = cache / f"{source.stem}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.so"
        for flags in choices:
            if target.exists():
                break
            cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=cache) as scratch:
                built, quiet = Path(scratch) / target.name, subprocess.DEVNULL
                words = [compiler, *_FLAGS, *flags, *defines, str(source), "-o", str(built)]
                with subprocess.Popen(words, stdout=quiet, stderr=quiet) as process:
                    yield None
                if process.returncode == 0:
                    built.replace(target)
        yield ctypes.CDLL(str(target))


class Build:
    """A compiler that runs beside the caller, until its `result` is asked for."""

    def __init__(self, steps: _Steps) -> None:
        self._steps, self._library, self._lock = steps, next(steps, None), threading.Lock()

    def result(self) -> ctypes.CDLL | None:
        with self._lock:
            self._library = next(filter(None, self._steps), self._library)
        return self._library


@functools.cache
def build(source: Path, defines: Flags, choices: tuple[Flags, ...]) -> Build:
    """Start compiling `source` with the first of the `choices` of flags that works, if any does."""
    return Build(_steps(source, defines, choices))

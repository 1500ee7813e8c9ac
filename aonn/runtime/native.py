"""The optional C kernels: each is built once, in the background, when it is first wanted.

Where one cannot be had, plain PyTorch does its work, and a warning gives the cause once.
AONN_KERNEL=0 in the environment chooses plain PyTorch, and silence.
"""

import ctypes
import functools
import os
import threading
import warnings
from contextlib import suppress
from pathlib import Path

from torch import Tensor

from aonn.errors import AonnWarning
from aonn.runtime import toolchain
from aonn.runtime.toolchain import Flags, Unavailable


def allowed(like: Tensor) -> bool:
    """Whether a kernel may work on the memory of tensors like this one."""
    switched_off = os.environ.get("AONN_KERNEL") == "0"
    return like.device.type == "cpu" and type(like) is Tensor and not switched_off


class _Workshop:
    """The builds of one compiler and cache, which share one warning."""

    def __init__(self, compiler: str, cache: str) -> None:
        self.compiler, self.cache = compiler, toolchain.cache_in(cache)
        self.builds: dict[tuple[Path, Flags], Build] = {}
        self._warned = False

    def warn_once(self, cause: Unavailable) -> None:
        if not self._warned:
            self._warned = True
            message = f"working in plain PyTorch, which is several times slower, as {cause}"
            warnings.warn(f"{message} (AONN_KERNEL=0 silences this)", AonnWarning, stacklevel=2)


class Build:
    """A kernel that is compiled beside the caller, until its `result` is asked for."""

    def __init__(self, source: Path, defines: Flags, workshop: _Workshop) -> None:
        self._source, self._defines, self._workshop = source, defines, workshop
        self._outcome: ctypes.CDLL | Unavailable | None = None
        self._thread = threading.Thread(target=self._work_in_background)
        self._thread.start()

    def _work(self) -> ctypes.CDLL | Unavailable:
        workshop = self._workshop
        try:
            return toolchain.library(self._source, self._defines, workshop.compiler, workshop.cache)
        except Unavailable as cause:
            return cause

    def _work_in_background(self) -> None:
        with suppress(Exception):  # `outcome` then tries again, and raises it to the caller.
            self._outcome = self._work()

    def outcome(self) -> ctypes.CDLL | Unavailable:
        """Wait for the library, or for the reason why there is none."""
        if self._outcome is None:
            self._thread.join()
            # The thread leaves nothing if it failed, or if this process was forked meanwhile.
            self._outcome = self._outcome or self._work()
        return self._outcome

    def result(self) -> ctypes.CDLL | None:
        """Wait for the library. If there is none, the user is told why."""
        outcome = self.outcome()
        if isinstance(outcome, Unavailable):
            self._workshop.warn_once(outcome)
            return None
        return outcome


_workshop = functools.cache(_Workshop)


def build(source: Path, defines: Flags) -> Build:
    """Start compiling `source` with these `defines`, unless that has been done."""
    workshop = _workshop(os.environ.get("CC", ""), os.environ.get("XDG_CACHE_HOME", ""))
    if (source, defines) not in workshop.builds:
        workshop.builds[source, defines] = Build(source, defines, workshop)
    return workshop.builds[source, defines]

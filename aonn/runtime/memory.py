"""How much main memory a process may take, and what it is told when that runs out."""

import ctypes
import errno
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from aonn.errors import OutOfMemory

# PyTorch and the loader of libraries have no one type of error for this, so their words must tell.
_ON_HOST = re.compile(
    r"can('|no)t allocate memory|not enough memory|bad_alloc|failed to map segment",
    re.IGNORECASE,
)
_ON_GPU = re.compile(r"out of memory|_STATUS_ALLOC_FAILED")


def exhausted(error: BaseException) -> OutOfMemory | None:
    """What to tell the user, if `error` means that memory ran out."""
    worded = isinstance(error, RuntimeError | ImportError | OSError)
    if isinstance(error, OutOfMemory):
        return error
    if isinstance(error, RuntimeError) and _ON_GPU.search(str(error)):
        return OutOfMemory(
            "the GPU ran out of memory; free some, lower points or width, or take the cpu"
        )
    if (
        isinstance(error, MemoryError)
        or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
        or (worded and _ON_HOST.search(str(error)))
    ):
        return OutOfMemory(
            "ran out of memory; work with fewer points or a smaller width, or allow more memory "
            "(a container or ulimit may cap it)"
        )
    return None


@contextmanager
def reporting_memory() -> Iterator[None]:
    """Raise `OutOfMemory` in place of any library's own way to say so. It decorates too."""
    try:
        yield
    except OutOfMemory:
        raise
    except Exception as error:
        if (lack := exhausted(error)) is None:
            raise
        raise lack from error


def host_memory(root: Path = Path("/")) -> int | None:
    """The machine's bytes of memory, or less under a container's or ulimit's cap. None if unknown.

    `root` is where /proc and /sys are found.
    """
    if sys.platform == "win32":
        return None
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([installed, *_container_caps(root), *_room_under_ulimit(root)])


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _container_caps(root: Path) -> Iterator[int]:
    """The caps on this process's control group and on those above it, in version 1 or 2."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount = root / "sys/fs/cgroup" / controllers
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        group = PurePosixPath(name.lstrip("/"))
        for level in (group, *group.parents):
            if (cap := _read(mount / level / file).strip()).isdigit():
                yield int(cap)


def _room_under_ulimit(root: Path) -> Iterator[int]:
    """What `ulimit -v` and `ulimit -d` leave. They count addresses, and libraries take many."""
    import resource  # Windows has none.

    status = _read(root / "proc/self/status")
    for kind, counter in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        cap = resource.getrlimit(kind)[0]
        if cap != resource.RLIM_INFINITY:
            kilobytes = re.search(rf"{counter}:\s*(\d+)", status)
            yield max(cap - (1024 * int(kilobytes[1]) if kilobytes else 0), 0)


def release_memory() -> None:
    """Give freed memory back to the system. GNU's C library would keep it, by the gigabyte."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)

"""Measuring what a piece of work took."""

import sys
import threading
import time
from pathlib import Path

from aonn.runtime.threads import queued_seconds


def _waited() -> float:
    return queued_seconds().get(str(threading.get_native_id()), 0.0)


class Stopwatch:
    """Runs from its creation."""

    def __init__(self) -> None:
        self._wall, self._cpu, self._waited = time.perf_counter(), time.process_time(), _waited()

    def seconds(self) -> float:
        return time.perf_counter() - self._wall

    def was_kept_waiting(self) -> bool:
        """Whether this thread queued for a core for a noticeable part of the time."""
        return _waited() - self._waited > 0.1 * self.seconds()

    def contended(self) -> bool:
        """The same, or whether it was idle. That tells only of work that waits for nothing else."""
        return self.was_kept_waiting() or time.process_time() - self._cpu < 0.8 * self.seconds()


def peak_memory() -> int | None:
    """The most bytes that this process has held in main memory."""
    status = Path("/proc/self/status")
    # On Linux ru_maxrss would include the peak of the process that started this one.
    for line in status.read_text(errors="replace").splitlines() if status.exists() else ():
        if line.startswith("VmHWM:"):
            return 1024 * int(line.split()[1])
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return None

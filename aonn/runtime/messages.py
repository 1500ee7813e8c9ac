"""Lines of progress on standard error, and a pulse that keeps them coming."""

import sys
import threading
import time
from collections.abc import Callable

from tqdm import tqdm

QUIET_SECONDS = 8.0  # Users are promised a line at least every ten.
_LOOKS = 8  # In that time.


def on_terminal() -> bool:
    """Whether standard error is a terminal. A windowed program has none, and a logger no isatty."""
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


class Reporter:
    """Within `with`, it says what is going on whenever nothing else has been said for a while.

    A thread does that, so no stage can be silent, however long one of its steps takes.
    """

    def __init__(self, doing: Callable[[], str], *, shown: bool = True) -> None:
        self.shown, self._doing = shown, doing
        self._began = self._last = time.perf_counter()
        self._done, self._pulse = (
            threading.Event(),
            threading.Thread(target=self._beat, daemon=True),
        )

    def __enter__(self) -> "Reporter":
        if self.shown:
            self._pulse.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self.shown:
            self._pulse.join()

    def say(self, message: str) -> None:
        if self.shown and sys.stderr is not None and not getattr(sys.stderr, "closed", False):
            tqdm.write(message, file=sys.stderr)
        self.heard()

    def heard(self) -> None:
        """Note that progress has been shown."""
        self._last = time.perf_counter()

    def _beat(self) -> None:
        while not self._done.wait(QUIET_SECONDS / _LOOKS):
            if (now := time.perf_counter()) - self._last >= QUIET_SECONDS:
                self.say(f"{self._doing()} ({tqdm.format_interval(now - self._began)})")

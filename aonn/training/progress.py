"""A progress bar on a terminal, and plain lines anywhere else. Both go to standard error."""

import sys

from tqdm import tqdm

from aonn.methods.losses import Losses

_LINES = 20


def on_terminal() -> bool:
    """Whether standard error is a terminal. A windowed program has none, and a logger no isatty."""
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


def say(message: str, *, shown: bool) -> None:
    if shown and sys.stderr is not None and not getattr(sys.stderr, "closed", False):
        tqdm.write(message, file=sys.stderr)


class Progress:
    """`work` is each iteration's share of the cost, from which the time left is estimated."""

    def __init__(self, title: str, work: list[float], start: int, *, shown: bool) -> None:
        self._title, self._work, self._start = title, work, start
        self._shown = shown
        self._bar = None
        if self._shown and on_terminal():
            layout = "{desc} {percentage:3.0f}%|{bar}|{postfix}"
            self._bar = tqdm(
                total=sum(work), initial=sum(work[:start]), desc=title, bar_format=layout
            )

    def update(self, done: int, losses: Losses, seconds: float) -> None:
        """Report `done` iterations, `seconds` after this process began its first."""
        total = len(self._work)
        left = seconds * sum(self._work[done:]) / sum(self._work[self._start : done])
        text = " ".join(f"{name} {value:.1e}" for name, value in losses._asdict().items())
        text += f", {tqdm.format_interval(left)} left"
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.n = min(sum(self._work[:done]), self._bar.total)
            self._bar.refresh()
        elif done in (self._start + 1, total) or done % -(-total // _LINES) == 0:
            say(f"{self._title} {done}/{total}: {text}", shown=self._shown)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

"""A progress bar on a terminal, and plain lines anywhere else. Both go to standard error."""

from tqdm import tqdm

from aonn.neural.methods.losses import Losses
from aonn.neural.methods.schedule import Schedule
from aonn.runtime.messages import Reporter, on_terminal

_LINES = 20


class Progress:
    """The arithmetic of the `schedule`'s iterations tells the time that is left."""

    def __init__(self, title: str, start: int, reporter: Reporter) -> None:
        self._title, self._start, self._reporter = title, start, reporter
        self._bar = None
        if self._reporter.shown and on_terminal():
            layout = "{desc} {percentage:3.0f}%|{bar}|{postfix}"
            self._bar = tqdm(total=1.0, desc=title, bar_format=layout)

    def update(self, schedule: Schedule, done: int, losses: Losses, seconds: float) -> None:
        """Report `done` iterations, `seconds` after this process began its first."""
        total = schedule.iterations
        is_line = done in (self._start + 1, total) or done % -(-total // _LINES) == 0
        if self._bar is None and not (self._reporter.shown and is_line):
            return
        work = list(map(schedule.operations, range(total)))
        left = seconds * sum(work[done:]) / sum(work[self._start : done])
        text = " ".join(f"{name} {value:.1e}" for name, value in losses._asdict().items())
        text += f", {tqdm.format_interval(left)} left"
        if self._bar is None:
            self._reporter.say(f"{self._title} {done}/{total}: {text}")
        else:
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.n = sum(work[:done]) / sum(work)
            self._bar.refresh()
            self._reporter.heard()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

"""Runs each seed in a process of its own, so that a crash or a hang costs only that one."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path

from benchmarks.honesty.generator import draw
from benchmarks.honesty.outcome import Outcome

ROOT = Path(__file__).parents[2]
TRIAL = (sys.executable, "-m", "benchmarks.honesty.trial")

MESSAGE_LENGTH = 2000
"""So many characters from the end of a crashed trial's output are kept."""


class OtherRunError(Exception):
    """The directory has results of another method or of other problems."""


@dataclass(frozen=True)
class Runner:
    directory: Path
    method: str | None
    timeout: float
    jobs: int

    def outcomes(self, seeds: Sequence[int]) -> Iterator[Outcome]:
        """Those that are stored, and then the others as they end."""
        self.directory.mkdir(parents=True, exist_ok=True)
        missing = [seed for seed in seeds if not self._path(seed).exists()]
        yield from [self._stored(seed) for seed in seeds if seed not in missing]
        pool = ThreadPoolExecutor(self.jobs)
        try:
            for future in as_completed([pool.submit(self._run, seed) for seed in missing]):
                # Saved here and not in the pool, so that a trial ended by Ctrl-C is no crash.
                outcome = future.result()
                outcome.save(self._path(outcome.seed))
                yield outcome
        finally:
            pool.shutdown(cancel_futures=True)

    def _path(self, seed: int) -> Path:
        return self.directory / f"{seed:04d}.json"

    def _stored(self, seed: int) -> Outcome:
        outcome = Outcome.load(self._path(seed))
        if (outcome.method, outcome.case) != (self.method, str(draw(seed))):
            raise OtherRunError(
                f"{self._path(seed)} is of another method or problem; choose another --out"
            )
        return outcome

    def _run(self, seed: int) -> Outcome:
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as scratch:
            result, log = Path(scratch, "outcome.json"), Path(scratch, "log")
            command = [*TRIAL, str(seed), str(result), *([self.method] if self.method else [])]
            try:
                with log.open("wb") as output:
                    code = subprocess.run(
                        command,
                        cwd=ROOT,
                        env={"OMP_NUM_THREADS": "1", **os.environ},
                        stdout=output,
                        stderr=output,
                        timeout=self.timeout,
                    ).returncode
            except subprocess.TimeoutExpired:
                failure, message = "timed out", ""
            else:
                if result.exists():
                    return Outcome.load(result)
                printed = log.read_text(encoding="utf-8", errors="replace")[-MESSAGE_LENGTH:]
                failure, message = "crashed", f"exit code {code}\n{printed}".strip()
        seconds = time.perf_counter() - start
        return Outcome(seed, self.method, str(draw(seed)), failure, seconds, message=message)

"""Runs each seed in a process of its own, so that a crash or a hang costs only that one."""

import multiprocessing
import os
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from benchmarks.honesty.generator import draw
from benchmarks.honesty.outcome import Outcome
from benchmarks.honesty.trial import trial_of

# Each trial is forked from a process that has imported these, which takes longer than a solve.
_IMPORTED = ["aonn.solving", "benchmarks.honesty.runner"]
MESSAGE_LENGTH = 2000
"""So many characters from the end of a crashed trial's traceback are kept."""

Trial = Callable[[int, str | None], Outcome]


def _send(pipe: Connection, trial: Trial, seed: int, method: str | None) -> None:
    try:
        pipe.send(trial(seed, method))
    except Exception:
        pipe.send(traceback.format_exc().strip()[-MESSAGE_LENGTH:])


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
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        multiprocessing.set_forkserver_preload(_IMPORTED)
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
        context = multiprocessing.get_context("forkserver")
        ours, theirs = context.Pipe()
        process = context.Process(target=_send, args=(theirs, trial_of, seed, self.method))
        process.start()
        theirs.close()
        start = time.perf_counter()
        try:
            reply = ours.recv() if ours.poll(self.timeout) else None
        except EOFError:
            reply = "the process died"
        finally:
            process.kill()
            process.join()
        if isinstance(reply, Outcome):
            return reply
        failure, seconds = "crashed" if reply else "timed out", time.perf_counter() - start
        return Outcome(seed, self.method, str(draw(seed)), failure, seconds, message=reply or "")

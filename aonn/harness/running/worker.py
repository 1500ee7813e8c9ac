"""Training one cell, wherever that happens. Plain data goes in, and bytes come back."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aonn import handing_over, provenance, storage
from aonn.errors import AonnError, OutOfMemory
from aonn.harness.running import meters, snapshots
from aonn.neural.methods.settings import Settings
from aonn.neural.solution import NeuralSolution
from aonn.neural.training.checkpoint import Checkpoint
from aonn.neural.training.loop import CHECKPOINT_SECONDS, Run, train
from aonn.problem.problem import Problem
from aonn.runtime.devices import choose_device


@dataclass(frozen=True)
class PackedRun:
    """A run on its way to another process. Its problem travels beside it, as a dictionary."""

    method: str
    preset: str
    settings: Settings
    seed: int

    @classmethod
    def of(cls, run: Run) -> "PackedRun":
        return cls(run.method, run.preset, run.settings, run.seed)

    def on(self, problem: Problem) -> Run:
        return Run(problem, self.method, self.preset, self.settings, self.seed)


@dataclass(frozen=True)
class Job:
    """`folder` takes the checkpoints. It is None on a cluster, where no folder is shared."""

    problem: dict[str, Any]
    run: PackedRun
    code: str
    device: str
    folder: Path | None
    isolated: bool
    contended: bool
    progress: bool


@dataclass(frozen=True)
class Finished:
    """The kind of `device` that a run was trained on, and its `files` by name."""

    device: str
    files: dict[str, bytes]


def train_job(job: Job) -> Finished:
    if job.folder is None and provenance.code_hash() != job.code:
        raise AonnError("the worker has other training code; install the same aonn everywhere")
    run = job.run.on(Problem.from_dict(job.problem))
    device, kept = choose_device(job.device), snapshots.Snapshots()
    watch = meters.Stopwatch()
    if job.folder is None:
        trained = train(run, device, observer=kept)
    else:
        checkpoint, trail = job.folder / storage.CHECKPOINT_FILE, job.folder / snapshots.FILE
        _resume(run, checkpoint, kept, trail)
        written = -CHECKPOINT_SECONDS

        def observe(snapshot: NeuralSolution) -> None:
            nonlocal written
            kept(snapshot)
            if watch.seconds() - written >= CHECKPOINT_SECONDS:
                kept.write(trail)
                written = watch.seconds()

        try:
            trained = train(
                run, device, checkpoint=checkpoint, progress=job.progress, observer=observe
            )
        except KeyboardInterrupt:
            kept.write(trail)
            raise
    solution = handing_over.finished(run, trained)
    solution.record.update(
        code=job.code,
        contended=job.contended or watch.contended(),
        peak_memory=meters.peak_memory() if job.isolated else None,
    )
    with tempfile.TemporaryDirectory(prefix="aonn-run-") as name:
        kept.write(Path(name, snapshots.FILE))
        solution.save(name)
        files = (snapshots.FILE, storage.SOLUTION_FILE)
        return Finished(device.type, {file: Path(name, file).read_bytes() for file in files})


def _resume(run: Run, checkpoint: Path, kept: snapshots.Snapshots, trail: Path) -> None:
    """Take up an interrupted run's snapshots. If its files are damaged, it starts again."""
    if checkpoint.exists():
        try:
            Checkpoint.read(checkpoint, run.identity(), run.problem, choose_device("cpu"))
            if trail.exists():
                kept.read(trail)
        except OutOfMemory:
            raise
        except AonnError:
            checkpoint.unlink()

"""Scoring and drawing one test's runs, here or in a process of its own."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from aonn.harness.reporting import figures
from aonn.harness.reporting.figures.scene import Scene
from aonn.harness.running.plan import Cell, Subject
from aonn.harness.running.runs import Say, Trained, open_run
from aonn.harness.scoring.scores import Scored, score_run
from aonn.harness.scoring.studies import study
from aonn.harness.scoring.truth import Truth
from aonn.methods.settings import Settings
from aonn.parallel import Workers
from aonn.problem.statement import Problem
from aonn.training.loop import Run

Figures = list[dict[str, str]]


def score_test(
    truth: Truth, trained: Sequence[Trained], *, contended: bool = False
) -> tuple[list[Scored], Scene]:
    """The scores of the runs that belong to this `truth`, and what its figures show."""
    own = [run for run in trained if run.cell.subject is truth.subject]
    scored = [score_run(run, truth, contended=contended) for run in own]
    truth.release()
    first: dict[str, Scored] = {}
    for one in scored:
        if one.score:
            first.setdefault(one.run.cell.title, one)
    return scored, Scene(truth, first, study(first["AONN"].run) if "AONN" in first else {})


class _Kept(NamedTuple):
    """A finished run, without its problem."""

    method: str
    preset: str
    settings: Settings
    seed: int
    variant: str
    folder: Path


@dataclass(frozen=True)
class _Job:
    test: str
    problem: dict[str, Any]
    runs: list[_Kept]
    out: Path


def review_in_parallel(
    truths: Sequence[Truth], trained: Sequence[Trained], out: Path, workers: Workers, say: Say
) -> dict[str, Figures]:
    """Each test's figures. Its scores are left beside its runs, where `score_test` finds them.

    A test whose process failed is absent, so that the caller meets the cause for itself. So is
    one without a ground truth, which would be sought in vain once more.
    """
    longest_first = sorted(truths, key=lambda truth: -_work(truth, trained))
    jobs = [_job(truth.subject, trained, out) for truth in longest_first if not truth.missing]
    if min(workers.jobs, len(jobs)) < 2:
        return {}
    say(f"Scoring and drawing {len(jobs)} tests, {min(workers.jobs, len(jobs))} at a time.")
    with contextlib.closing(workers.run(_review, jobs)) as replies:
        return {jobs[k].test: reply.value for k, reply in replies if reply.failure is None}


def _work(truth: Truth, trained: Sequence[Trained]) -> int:
    return len(truth.parameters) * sum(run.cell.subject is truth.subject for run in trained)


def _job(subject: Subject, trained: Sequence[Trained], out: Path) -> _Job:
    runs = []
    for one in trained:
        if one.cell.subject is subject and not one.failure:
            run, folder = one.cell.run, one.folder.absolute()
            runs.append(
                _Kept(run.method, run.preset, run.settings, run.seed, one.cell.variant, folder)
            )
    return _Job(subject.name, subject.problem.to_dict(), runs, out.absolute())


def _review(job: _Job) -> Figures:
    subject = Subject(job.test, Problem.from_dict(job.problem))
    trained = []
    for kept in job.runs:
        run = Run(subject.problem, kept.method, kept.preset, kept.settings, kept.seed)
        trained.append(open_run(Cell(subject, run, kept.variant), kept.folder))
    _, scene = score_test(Truth(subject, job.out), trained, contended=True)
    return figures.draw(scene, job.out)

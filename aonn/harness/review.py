"""Scoring and drawing one test's runs, here or in a process of its own."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from aonn.harness.reporting import figures
from aonn.harness.reporting.figures.scene import Scene
from aonn.harness.running.plan import Cell
from aonn.harness.running.runs import Say, Trained, open_run
from aonn.harness.running.worker import PackedRun
from aonn.harness.scoring.studies import study
from aonn.harness.scoring.trained import Scored, score_run
from aonn.harness.scoring.truth import Truth
from aonn.problem.problem import Problem
from aonn.runtime.parallel import Workers
from aonn.suite.benchmarks import Benchmark, get_benchmark


def score_test(
    truth: Truth, trained: Sequence[Trained], *, contended: bool = False, excess_cost: bool = False
) -> tuple[list[Scored], Scene]:
    """The scores of one test's runs, and what its figures show."""
    scored = [
        score_run(run, truth, contended=contended, excess_cost=excess_cost) for run in trained
    ]
    truth.release()
    first: dict[str, Scored] = {}
    for one in scored:
        if one.score:
            first.setdefault(one.run.cell.title, one)
    return scored, Scene(truth, first, study(first["AONN"].run) if "AONN" in first else {})


class _Kept(NamedTuple):
    """A finished run, and where it is."""

    run: PackedRun
    variant: str
    folder: Path


@dataclass(frozen=True)
class _Job:
    test: str
    problem: dict[str, Any]
    runs: list[_Kept]
    out: Path
    excess_cost: bool


def review_in_parallel(
    tests: Mapping[Truth, Sequence[Trained]],
    out: Path,
    workers: Workers,
    say: Say,
    *,
    excess_cost: bool,
) -> dict[str, figures.Figures]:
    """Each test's figures. Its scores are left beside its runs, where `score_test` finds them.

    A test whose process failed is absent, so that the caller meets the cause for itself. So is
    one without a ground truth, which would be sought in vain once more.
    """
    known = [truth for truth in tests if not truth.missing]
    known.sort(key=lambda truth: -len(truth.parameters) * len(tests[truth]))  # The longest first.
    jobs = [_job(truth.benchmark, tests[truth], out, excess_cost) for truth in known]
    if min(workers.jobs, len(jobs)) < 2:
        return {}
    say(f"Scoring and drawing {len(jobs)} tests, {min(workers.jobs, len(jobs))} at a time.")
    with contextlib.closing(workers.run(_review, jobs)) as replies:
        return {jobs[k].test: reply.value for k, reply in replies if reply.failure is None}


def _job(benchmark: Benchmark, trained: Sequence[Trained], out: Path, excess_cost: bool) -> _Job:
    runs = [
        _Kept(PackedRun.of(one.cell.run), one.cell.variant, one.folder.absolute())
        for one in trained
        if not one.failure
    ]
    return _Job(benchmark.name, benchmark.problem.to_dict(), runs, out.absolute(), excess_cost)


def _review(job: _Job) -> figures.Figures:
    benchmark = get_benchmark(job.test, Problem.from_dict(job.problem))
    trained = []
    for kept in job.runs:
        cell = Cell(benchmark, kept.run.on(benchmark.problem), kept.variant)
        trained.append(open_run(cell, kept.folder))
    truth = Truth(benchmark, job.out)
    _, scene = score_test(truth, trained, contended=True, excess_cost=job.excess_cost)
    return figures.draw(scene, job.out)

"""The runs of methods that are not neural ones of ours: each trains, and is scored where it ran."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from aonn.choices import ELEMENTS, FRESH, METHODS, RIVALS, SUPERVISED
from aonn.errors import AonnError, require_choice
from aonn.harness.methods import attempts, classical, supervised
from aonn.harness.methods.attempts import Declined, Method
from aonn.harness.methods.bench import Bench
from aonn.harness.running import cache
from aonn.harness.running.meters import Stopwatch
from aonn.harness.running.plan import TITLES, digest, slug
from aonn.harness.running.runs import Say, Trained, lead_record
from aonn.harness.scoring.excess import excess_costs_if_any
from aonn.harness.scoring.scores import measure, worst_error
from aonn.harness.scoring.shared import OUTSIDE, Answer, Origin, Result
from aonn.harness.scoring.truth import Truth
from aonn.neural.methods.settings import Settings
from aonn.neural.training.presets import preset_settings
from aonn.problem.problem import Problem
from aonn.runtime.parallel import Workers, in_this_process
from aonn.suite.benchmarks import Benchmark, get_benchmark

SECONDS = 30.0  # What a method gets if AONN has no run, and no time is set.
DECLINED, FAILED = "declined", "failed"
_OVERTIME = 1.5  # A method that takes so many times its time is pointed out.


@dataclass(frozen=True, eq=False)
class Entrant:
    """One run. Its `method` is one of `RIVALS`, or the path of a user's file."""

    benchmark: Benchmark
    method: str
    seed: int
    settings: Settings

    @property
    def is_outside(self) -> bool:
        return self.method not in RIVALS

    @property
    def title(self) -> str:
        stem = Path(self.method).stem
        if not self.is_outside:
            return TITLES[self.method]
        return Path(self.method).name if stem in TITLES.values() else stem

    def __str__(self) -> str:
        return f"{self.benchmark.name} {self.title}, seed {self.seed}"

    def without_answer(self, truth: Truth, status: str, remark: str) -> Result:
        method = OUTSIDE if self.is_outside else self.method
        return Result(truth.subject, method, self.title, self.seed, status, None, [], remark)


def require_method(name: str) -> str:
    """Any method of the harness."""
    if not name.endswith(".py"):
        require_choice("method", name, (*METHODS, *RIVALS, "a .py file"))
    return name


def plan_entrants(
    benchmarks: Sequence[Benchmark],
    seeds: Mapping[str, Sequence[int]],
    preset: str,
    changes: Mapping[str, Any],
) -> list[Entrant]:
    """`seeds` gives the methods. The classical ones hardly depend on a seed, and get only one."""
    files = [Path(method) for method in seeds if method not in RIVALS]
    for path in files:
        attempts.check_file(path)
        if [other.stem for other in files].count(path.stem) > 1:
            raise AonnError(f"two methods would be called {path.stem}; rename one of the files")
    return [
        Entrant(benchmark, method, seed, _settings(benchmark.problem, preset, changes))
        for benchmark in benchmarks
        for method, own in seeds.items()
        for seed in (own[:1] if method in (ELEMENTS, FRESH) else own)
    ]


def _settings(problem: Problem, preset: str, changes: Mapping[str, Any]) -> Settings:
    return preset_settings(problem, "aonn", preset).changed(dict(changes))


@dataclass(frozen=True)
class _Job:
    test: str
    problem: dict[str, Any]
    method: str
    seed: int
    settings: Settings
    seconds: float
    out: Path
    contended: bool
    excess_cost: bool


def run_entrants(
    entrants: Sequence[Entrant],
    truths: Mapping[Benchmark, Truth],
    leads: Sequence[Trained],
    out: Path,
    workers: Workers | None,
    say: Say,
    *,
    excess_cost: bool = True,
) -> list[Result]:
    """Each gets the time of AONN's run among the `leads`. They all run on this machine.

    A user's method is never reused, as nothing tells whether what it imports or reads has changed.
    """
    workers = workers and Workers(workers.jobs)
    contended = workers is not None and workers.contend(len(entrants))
    done, jobs, paths = dict[int, Result](), dict[int, _Job](), dict[int, Path]()
    for k, entrant in enumerate(entrants):
        benchmark, truth = entrant.benchmark, truths[entrant.benchmark]
        job = _Job(
            test=benchmark.name,
            problem=benchmark.problem.to_dict(),
            method=entrant.method,
            seed=entrant.seed,
            settings=entrant.settings,
            seconds=_allowance(entrant, leads),
            out=out.absolute(),
            contended=contended,
            excess_cost=excess_cost,
        )
        if obstacle := _obstacle(entrant, truth):
            done[k] = entrant.without_answer(truth, DECLINED, obstacle)
            continue
        if not entrant.is_outside:
            paths[k] = _path(job, truth)
            if kept := _reuse(paths[k]):
                done[k] = kept
                continue
        jobs[k] = job
    if entrants:
        say(f"Runs of other methods: {len(jobs)}. Reused or declined: {len(done)}.")
    start, order = in_this_process if workers is None else workers.run, list(jobs)
    with contextlib.closing(start(_run, list(jobs.values()))) as replies:
        for count, (index, reply) in enumerate(replies, 1):
            k = order[index]
            entrant = entrants[k]
            if reply.failure is not None:
                done[k] = entrant.without_answer(truths[entrant.benchmark], FAILED, reply.failure)
            else:
                done[k] = reply.value
            if done[k].answers and not entrant.is_outside:
                done[k].write(paths[k])
            say(f"[{count}/{len(jobs)}] {entrant}: {_ending(done[k])}")
    return [done[k] for k in range(len(entrants))]


def _allowance(entrant: Entrant, leads: Sequence[Trained]) -> float:
    """The time that is set, or else that of AONN's run with this seed, or else of its first."""
    lead = lead_record(leads, entrant.benchmark, entrant.seed)
    if entrant.settings.seconds is None and lead:
        return round(lead["rounds"][0]["trained_at"], 3)
    return float(entrant.settings.seconds or SECONDS)


def _obstacle(entrant: Entrant, truth: Truth) -> str | None:
    if truth.missing:
        return "there is no ground truth to score it against"
    return truth.SELF_CHECK if truth.by_elements and entrant.method in (ELEMENTS, FRESH) else None


def _path(job: _Job, truth: Truth) -> Path:
    """Where a rival's result is kept. Its name changes with all that determines the result."""
    budget = job.method != FRESH and [asdict(job.settings), job.seconds]
    key = digest([budget, job.excess_cost, truth.fingerprint(), cache.measuring_code()])
    return job.out / "runs" / f"{slug(truth.benchmark)}-{job.method}-{job.seed}-{key}.json"


def _reuse(path: Path) -> Result | None:
    try:
        return Result.read(path)
    except AonnError:
        return None  # Absent or damaged.


def _ending(result: Result) -> str:
    if not result.answers:
        return f"{result.status}: {result.remark}"
    return f"{result.status} in {result.answers[0].seconds:.1f} s"


def _method(job: _Job) -> contextlib.AbstractContextManager[Method]:
    ours: dict[str, Method] = {
        ELEMENTS: functools.partial(classical.elements, only=job.settings.accuracy),
        FRESH: classical.fresh_solves,
        SUPERVISED: attempts.timed(functools.partial(supervised.train, settings=job.settings)),
    }
    if job.method in ours:
        return contextlib.nullcontext(ours[job.method])
    return attempts.method_in(Path(job.method))


def _run(job: _Job) -> Result:
    """The truth is loaded only once the training is over. No cache spares a method its solves."""
    benchmark = get_benchmark(job.test, Problem.from_dict(job.problem))
    entrant, watch = Entrant(benchmark, job.method, job.seed, job.settings), Stopwatch()
    with _method(job) as method:
        try:
            *earlier, last = method(Bench(benchmark, None), job.seed, job.seconds)
        except Declined as reason:
            return entrant.without_answer(Truth(benchmark, job.out), DECLINED, str(reason))
        truth = Truth(benchmark, job.out)
        measured = measure(last.predict, truth.cases)
        origin = Origin.here(contended=job.contended or watch.was_kept_waiting())
        progress = [[own.seconds, worst_error(own.predict, truth.few_points)] for own in earlier]
        (excess,) = excess_costs_if_any(truth, [last.predict]) if job.excess_cost else [None]
    times = {"seconds": last.seconds, "query_seconds": measured.query_seconds}
    answer = Answer.of("", measured.of("control"), excess=excess, progress=progress, **times)
    is_late = last.seconds > _OVERTIME * job.seconds
    remark = f"it took {last.seconds:.1f} s, and was given {job.seconds:.1f}" if is_late else None
    empty = entrant.without_answer(truth, last.status, "")
    return replace(empty, origin=origin, answers=[answer], remark=remark)

"""The training loop. It owns progress, history, checkpoints and the decision to stop."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from aonn import provenance, storage
from aonn.errors import AonnError
from aonn.neural.methods import METHODS
from aonn.neural.methods.base import Method
from aonn.neural.methods.losses import Losses
from aonn.neural.methods.scaling import Scaling
from aonn.neural.methods.settings import Settings
from aonn.neural.networks.kernel import start_kernel
from aonn.neural.optimizers.product import start_product
from aonn.neural.result import Result
from aonn.neural.solution import NeuralSolution
from aonn.neural.training import resources, verdict
from aonn.neural.training.checkpoint import Checkpoint
from aonn.neural.training.pace import Pace
from aonn.neural.training.planning import Planner, first_scheme
from aonn.neural.training.progress import Progress
from aonn.neural.training.review import review
from aonn.neural.training.rounds import (
    Checked,
    Diverged,
    Divergence,
    Fit,
    Plan,
    best_round,
    checked,
)
from aonn.problem.problem import Problem
from aonn.runtime import distributed
from aonn.runtime.devices import machine
from aonn.runtime.journal import Journal
from aonn.runtime.memory import reporting_memory
from aonn.runtime.messages import Reporter
from aonn.runtime.threads import sharing_cores
from aonn.splines.budget import OPERATIONS_PER_POINT
from aonn.splines.galerkin.system import System

CHECKPOINT_SECONDS = 20.0

Observer = Callable[[NeuralSolution], None]


@dataclass(frozen=True)
class Run:
    """What determines a result."""

    problem: Problem
    method: str
    preset: str
    settings: Settings
    seed: int

    def identity(self) -> dict[str, Any]:
        return {
            "signature": self.problem.signature(),
            "hints": self.problem.to_dict()["hints"],
            "method": self.method,
            "preset": self.preset,
            "settings": asdict(self.settings),
            "seed": self.seed,
        }


@reporting_memory()
@sharing_cores()
def train(
    run: Run,
    device: torch.device,
    *,
    checkpoint: Path | None = None,
    progress: bool = False,
    observer: Observer | None = None,
) -> NeuralSolution:
    """Train, continuing from `checkpoint` if that file exists. The record holds the status.

    `observer` gets a copy of the solution after each iteration of the first round, with the history
    so far in its record. It has no way to steer the run, and its time is not counted.
    """
    return _Loop(run, device, checkpoint, progress, observer).result()


def _leaders(fit: Fit | Divergence) -> Fit | Divergence:
    sound, entries = distributed.json_from_leader((isinstance(fit, Fit), asdict(fit)))
    return Fit(**entries) if sound else Divergence(**entries)


class _Loop:
    def __init__(
        self,
        run: Run,
        device: torch.device,
        checkpoint: Path | None,
        progress: bool,
        observer: Observer | None,
    ) -> None:
        self._began, leader = time.perf_counter(), distributed.rank() == 0
        self._run, self._device, self._observer = run, device, observer
        self._path, self._stage = checkpoint if leader else None, "preparing"
        self._reporter = Reporter(self._doing, shown=progress and leader)
        self._state = Checkpoint(run.identity())
        if checkpoint and checkpoint.exists():
            self._state = Checkpoint.read(checkpoint, run.identity(), run.problem, device)
            self._began -= self._state.seconds
        self._unwritten: Checkpoint | None = None
        self._written = -math.inf
        solves = self._path and self._path.with_name(storage.SOLVES_FOLDER)
        self._journal = Journal(solves, on_write=self._write)

    def _doing(self) -> str:
        parts = self._stage, self._journal.latest
        return f"{self._run.problem.name}: {', '.join(filter(None, parts))}"

    def _begin(self, stage: str, *context: object) -> None:
        """A `stage` whose solves depend on the `context`, beside the run and the code."""
        self._stage, code = stage, self._path and provenance.code_hash()
        # A problem that was stored and read again has its signature up to rounding only.
        identity = self._state.identity
        identity = identity | {"signature": [f"{value:.9g}" for value in identity["signature"]]}
        self._journal.begin(identity, code, self._device.type, stage, *context)

    def _prepare(self) -> None:
        run, settings, device = self._run, self._run.settings, self._device
        self._like = torch.empty(0, dtype=getattr(torch, settings.dtype), device=device)
        start_kernel(run.problem.system.channels, 2, self._like)
        if settings.optimizer == "gauss-newton":
            start_product(self._like.float() if settings.mixed_precision else self._like)
        self._system = System(run.problem, self._journal)
        self._begin("measuring the fields' sizes")
        self._scaling = Scaling(run.problem, settings, self._system)
        scheme = first_scheme(run.method, settings, self._scaling)
        scheme = distributed.json_from_leader(scheme)
        self._plain = METHODS[scheme](run.problem, settings, self._scaling)
        polish = OPERATIONS_PER_POINT * settings.polish_points
        budget = self._plain.schedule.total_operations() + polish
        self._planner = Planner(run.method, settings, budget)
        first = self._planner.first_round(scheme, run.problem.domain.dimension)
        self._state.plan = self._state.plan or first

    def result(self) -> NeuralSolution:
        try:
            with self._reporter:
                self._prepare()
                self._play_rounds()
        except (KeyboardInterrupt, AonnError, MemoryError, RuntimeError) as error:
            self._write()
            if self._state.history or isinstance(error, KeyboardInterrupt):
                self._journal.write()
            raise
        self._journal.remove()
        return self._solution()

    def _play_rounds(self) -> None:
        state = self._state
        while state.plan:
            last = self._play(state.plan)
            state.rounds.append(last)
            state.plan = self._planner.next_round(state.rounds)
            if state.plan:
                self._reporter.say(verdict.between_rounds(self._run.problem, last, state.plan))
                self._keep(None, now=True)
                self._journal.end()

    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def _keep(self, method: Method | None, *, now: bool = False) -> None:
        if self._path:
            self._unwritten = self._state.taken(method, self._seconds())
            if now or time.perf_counter() - self._written >= CHECKPOINT_SECONDS:
                self._write()

    def _write(self) -> None:
        if self._path and self._unwritten:
            self._unwritten.write(self._path)
            self._written, self._unwritten = time.perf_counter(), None

    def _play(self, plan: Plan) -> Checked | Diverged:
        run, state = self._run, self._state
        if plan.scheme is None:
            fit: Fit | Divergence = checked(state.rounds)[-1].fit
            iterations, work, trained_at = 0, 0.0, None
        else:
            self._begin("training")
            fit, iterations, work = self._train(plan)
            trained_at = self._seconds()
        if isinstance(fit, Divergence):
            return Diverged(plan, iterations, work, trained_at, fit.advice)
        model = state.models["trained"].networks
        weights = (model.weights[name] for name in sorted(model.weights))
        self._begin("polishing and checking", len(state.rounds), plan, *weights)
        result, found, more = review(
            self._system, model, plan, state.rounds, run.settings, run.seed
        )
        own = Checked(plan, iterations, work + more, trained_at, fit, found)
        if best_round([*state.rounds, own]) is own:
            state.models["best"] = result
        return own

    def _method(self, plan: Plan) -> Method:
        run, state, number = self._run, self._state, len(self._state.rounds)
        method = self._plain
        if number or plan.changes or type(method) is not METHODS[str(plan.scheme)]:
            settings = run.settings.changed(plan.changes)
            method = METHODS[str(plan.scheme)](run.problem, settings, self._scaling)
        resources.check_memory(method, self._device)
        method.prepare((run.seed + number) % 2**63, self._like)
        if state.memories:
            state.restore(method)
            state.memories = {}
        return method

    def _train(self, plan: Plan) -> tuple[Fit | Divergence, int, float]:
        """How it went, with its iterations and operations."""
        run, state, method = self._run, self._state, self._method(plan)
        done = len(state.history) - sum(own.iterations for own in state.rounds)
        bar = Progress(f"{run.problem.name} {plan.scheme}", done, self._reporter)
        pace = None
        if run.settings.seconds and not state.rounds:
            pace = Pace(run.settings.seconds, done, self._seconds())
            method.schedule = pace.opening(method.schedule)
        elif run.settings.optimizer != "gauss-newton":
            self._announce(method, done)
        first, failure = time.perf_counter(), None
        try:
            while done < method.schedule.iterations:
                losses = method.iterate(done)
                finite = math.isfinite(sum(losses))
                failure = method.divergence() if finite else "a loss is not finite"
                if failure := distributed.json_from_leader(failure):
                    break
                done, now = done + 1, time.perf_counter()
                entry = {"iteration": len(state.history) + 1, "seconds": self._seconds()}
                state.history.append(entry | losses._asdict())
                self._keep(method)
                self._stage = f"training, after iteration {done}"
                if pace:
                    method.schedule = pace.planned(method.schedule, done, entry["seconds"])
                bar.update(method.schedule, done, losses, now - first)
                if self._observer and not state.rounds:
                    record = {"history": list(state.history)}
                    self._observer(NeuralSolution(Result(method.model.snapshot()), record))
                self._began += time.perf_counter() - now
        finally:
            bar.close()
        fit: Fit | Divergence
        if failure:
            fit = verdict.divergence(method, failure)
        else:
            method.finish()
            last = Losses(*(state.history[-1][name] for name in Losses._fields))
            fit = _leaders(verdict.measure_fit(method, last))
        state.events += method.events
        state.models["trained"] = Result(method.model)
        return fit, done, sum(map(method.schedule.operations, range(done)))

    def _announce(self, method: Method, done: int) -> None:
        # Timing a step involves all ranks, so all must know whether the leader shows it.
        if distributed.json_from_leader(self._reporter.shown):
            paused = time.perf_counter()
            estimate = tqdm.format_interval(resources.measure_seconds(method, done))
            basis = "([h:]min:s), extrapolated from a few timed steps"
            self._reporter.say(f"This will take about {estimate} {basis}.")
            self._began += time.perf_counter() - paused

    def _solution(self) -> NeuralSolution:
        run, state = self._run, self._state
        result = state.models.get("best", state.models["trained"])
        model = result.networks
        record = {
            **state.identity,
            **verdict.judge(run.problem, run.settings, state.rounds),
            "seconds": self._seconds(),
            "history": state.history,
            "rounds": [own.to_record() for own in state.rounds],
            "events": dict(Counter(state.events)),
            "weights": {name: network.net.size for name, network in model.networks.items()},
            "device": str(self._device),
            "threads": torch.get_num_threads(),
            "ranks": distributed.ranks(),
            "kernel": all(n.fuses(model.like) for n in model.networks.values()),
            "machine": machine(),
            "versions": provenance.versions(),
            "commit": provenance.commit(),
        }
        return NeuralSolution(result, record)

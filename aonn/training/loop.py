"""The training loop. It owns progress, history, checkpoints and the decision to stop."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from aonn import distributed, provenance
from aonn.devices import machine
from aonn.errors import AonnError
from aonn.methods import METHODS
from aonn.methods.base import Losses
from aonn.methods.settings import Settings
from aonn.networks.kernel import start_kernel
from aonn.optimizers.product import start_product
from aonn.polish.stage import polish
from aonn.problem.statement import Problem
from aonn.solution.neural import NeuralSolution
from aonn.training import resources
from aonn.training.checkpoint import Checkpoint
from aonn.training.progress import Progress
from aonn.training.verdict import divergence_advice, judge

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
            "settings": asdict(self.settings),
            "seed": self.seed,
        }


def train(
    run: Run,
    device: torch.device,
    *,
    checkpoint: Path | None = None,
    progress: bool = False,
    observer: Observer | None = None,
) -> NeuralSolution:
    """Train, continuing from `checkpoint` if that file exists. The record holds the status.

    `observer` gets a copy of the solution after each iteration, with the history so far in its
    record. It has no way to steer the run, and its time is not counted.
    """
    began = time.perf_counter()
    identity, leader = run.identity(), distributed.rank() == 0
    saved = Checkpoint.read(checkpoint, identity) if checkpoint and checkpoint.exists() else None
    like = torch.empty(0, dtype=getattr(torch, run.settings.dtype), device=device)
    start_kernel(run.problem.system.channels, 2, like)
    if run.settings.optimizer == "gauss-newton":
        start_product(like.float() if run.settings.mixed_precision else like)
    method = METHODS[run.method](run.problem, run.settings)
    resources.check_memory(method, device)
    method.prepare(run.seed, like)
    history = list(saved.history) if saved else []
    if saved:
        saved.restore(method)
        began = time.perf_counter() - history[-1]["seconds"]

    work = [method.operations(k) for k in range(method.iterations)]
    bar = Progress(
        f"{run.problem.name} {run.method}", work, len(history), shown=progress and leader
    )
    if progress and run.settings.optimizer != "gauss-newton":
        paused = time.perf_counter()
        estimate = tqdm.format_interval(resources.measure_seconds(method, len(history)))
        bar.say(
            f"This will take about {estimate} ([h:]min:s), extrapolated from a few timed steps."
        )
        began += time.perf_counter() - paused

    first, written, failure = time.perf_counter(), -math.inf, None
    try:
        for iteration in range(len(history), method.iterations):
            losses = method.iterate(iteration)
            failure = method.divergence() if math.isfinite(sum(losses)) else "a loss is not finite"
            if failure:
                break
            now = time.perf_counter()
            history.append({"iteration": iteration + 1, "seconds": now - began, **losses._asdict()})
            if checkpoint and leader:
                saved = Checkpoint.take(identity, method, history)
                if now - written >= CHECKPOINT_SECONDS:
                    saved.write(checkpoint)
                    written = time.perf_counter()
            bar.update(iteration + 1, losses, now - first)
            if observer:
                observer(NeuralSolution(method.model.snapshot(), {"history": list(history)}))
            began += time.perf_counter() - now
        if failure:
            verdict = {"status": "diverged", "advice": divergence_advice(method, failure)}
        else:
            method.finish()
            verdict = judge(method, Losses(*(history[-1][name] for name in Losses._fields)))
        model, polished = method.model, {"skipped": "the run diverged"}
        if verdict["status"] != "diverged":
            model, polished = polish(model, run.settings.polish_points, run.seed)
    except (KeyboardInterrupt, AonnError):
        if checkpoint and leader and saved:
            saved.write(checkpoint)
        raise
    finally:
        bar.close()

    record = {
        **identity,
        **verdict,
        "preset": run.preset,
        "seconds": time.perf_counter() - began,
        "history": history,
        "polish": polished,
        "events": dict(Counter(method.events)),
        "weights": {name: network.net.size for name, network in method.model.networks.items()},
        "device": str(device),
        "threads": torch.get_num_threads(),
        "ranks": distributed.ranks(),
        "kernel": all(n.fuses(method.model.like) for n in method.model.networks.values()),
        "machine": machine(),
        "versions": provenance.versions(),
        "commit": provenance.commit(),
    }
    return NeuralSolution(model, record)

"""Time to accuracy against DeepXDE and the paper's recipe. Scoring is never on the clock."""

import contextlib
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch

import aonn
from aonn.harness.scoring.predictions import predict_of
from aonn.harness.scoring.scores import worst_error
from aonn.neural.result import Result
from aonn.neural.solution import NeuralSolution
from aonn.neural.training.loop import train
from aonn.neural.training.presets import FIXED
from aonn.solving import plan_run
from benchmarks.speed import deepxde_peer
from benchmarks.speed.deepxde_peer import Control, Recipe
from benchmarks.speed.measure import in_fresh_process, prepared
from benchmarks.speed.nested import NestedAONN
from benchmarks.speed.snapshots import cases_of

TARGET, PATIENCE = 1e-4, 200.0
# `tune` changes the first recipes. The race takes the changes that helped most, all together.
_FIRST = {"test1": Recipe(), "test4": Recipe(points=4096, balance=100.0, hinted=True)}
RECIPES = {
    "test1": Recipe(width=20, depth=2, points=400),
    "test4": Recipe(width=20, points=1500, adam_steps=20, balance=1000.0, hinted=True),
}
_TRIAL_SECONDS = 30.0
_TRIED: dict[str, tuple[dict[str, Any], ...]] = {
    "test1": (
        {"eliminated": False},
        *({"width": width, "depth": depth} for width, depth in ((20, 2), (32, 2), (20, 3))),
        {"shared": False, "width": 16, "depth": 2},
        {"points": 400},
        {"balance": 100.0},
        {"memory": 300},
    ),
    "test4": (
        {"hinted": False},
        *({"width": width, "depth": depth} for width, depth in ((20, 3), (20, 5))),
        {"shared": False, "width": 16},
        {"points": 1500},
        {"balance": 1000.0},
        {"adam_steps": 20},
        {"memory": 300},
    ),
}


class _Finished(Exception):
    pass


@dataclass
class _Finish:
    """Watches the control of Test 1 until it is within the target, or the time is up."""

    limit: float
    seconds: float = 0.0
    error: float = 1.0

    def __call__(self, control: Control, seconds: float) -> bool:
        x = np.random.default_rng(1).random((16384, 2))
        exact = np.minimum(2 * np.pi**2 * np.sin(np.pi * x).prod(1), 3)
        error = np.linalg.norm(control(x) - exact) / np.linalg.norm(exact)
        self.seconds, self.error = seconds, min(self.error, error)
        return error <= TARGET or seconds >= self.limit

    def watch(self, solution: NeuralSolution, seconds: float) -> None:
        if self(lambda x: solution.evaluate(x).control, seconds):
            raise _Finished


def _tuned(cold: bool) -> _Finish:
    finish = _Finish(PATIENCE)
    with tempfile.TemporaryDirectory() as cache, contextlib.suppress(_Finished):
        if cold:
            os.environ["XDG_CACHE_HOME"] = cache
        began = time.perf_counter()
        run = plan_run("test1", "aonn", "quick", 0, {})
        stating = time.perf_counter() - began
        train(
            run,
            torch.device("cpu"),
            observer=lambda s: finish.watch(s, stating + s.record["history"][-1]["seconds"]),
        )
    return finish


def _median_run(cold: bool) -> _Finish:
    """A second is short enough for the machine's noise to show, so this is the middle of five."""
    return sorted((in_fresh_process(_tuned, cold) for _ in range(5)), key=lambda f: f.seconds)[2]


def _paper() -> _Finish:
    finish, began = _Finish(PATIENCE), time.perf_counter()
    method = prepared("test1", "paper", NestedAONN)

    def watched(fit: Callable[..., float], *arguments: int) -> float:
        nonlocal began
        loss, now = fit(*arguments), time.perf_counter()
        finish.watch(NeuralSolution(Result(method.model), {}), now - began)
        began += time.perf_counter() - now
        return loss

    for subproblem in method.subproblems.values():
        subproblem.fit = partial(watched, subproblem.fit)
    with contextlib.suppress(_Finished):
        for iteration in range(method.schedule.iterations):
            method.iterate(iteration)
    return finish


def _deepxde(recipe: Recipe, limit: float) -> _Finish:
    deepxde_peer.train("test1", recipe, finish := _Finish(limit))
    return finish


def _deepxde_on_test4(recipe: Recipe, limit: float) -> _Finish:
    finish, cases = _Finish(limit), cases_of("test4")

    def stop(control: Control, seconds: float) -> bool:
        if seconds >= limit:
            finish.seconds = seconds
            finish.error = worst_error(
                lambda x, mu: control(np.hstack([x, np.tile(mu, (len(x), 1))])), cases
            )
        return seconds >= limit

    deepxde_peer.train("test4", recipe, stop)
    return finish


def race() -> None:
    """Time to 1e-4 on Test 1, and errors at equal time on Test 4. Needs the extra `peers`."""
    ours = _median_run(True)
    for label, *call in (
        ("AONN, compiling included", lambda: ours),
        ("AONN, kernel cached", _median_run, False),
        ("the paper's recipe, nested autograd", in_fresh_process, _paper),
        ("DeepXDE", in_fresh_process, _deepxde, RECIPES["test1"], PATIENCE),
    ):
        finish = call[0](*call[1:])
        missed = "" if finish.error <= TARGET else " (target not reached)"
        ratio = finish.seconds / ours.seconds
        print(
            f"{label:36} {finish.seconds:6.1f} s to {finish.error:.1e}, {ratio:5.1f} x{missed}",
            flush=True,
        )

    solution = aonn.solve("test4", control_epochs=0, progress=False, **FIXED)
    cases = cases_of("test4")
    polished, raw = (worst_error(predict_of(s), cases) for s in (solution, solution.unpolished()))
    print(
        f"Test 4, AONN: worst error {polished:.1e} in {solution.record['seconds']:.0f} s, "
        f"and {raw:.1e} before the polish"
    )
    finish = in_fresh_process(_deepxde_on_test4, RECIPES["test4"], solution.record["seconds"])
    print(f"Test 4, DeepXDE: worst error {finish.error:.1e} in {finish.seconds:.0f} s")


def tune() -> None:
    """Each single change to DeepXDE's recipes for Tests 1 and 4, for at most 30 seconds."""
    for name, run in (("test1", _deepxde), ("test4", _deepxde_on_test4)):
        for changes in ({}, *_TRIED[name]):
            finish = in_fresh_process(run, replace(_FIRST[name], **changes), _TRIAL_SECONDS)
            print(f"{name} {changes}: {finish.error:.1e} after {finish.seconds:.0f} s", flush=True)

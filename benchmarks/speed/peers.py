"""Time to accuracy against DeepXDE and the paper's recipe. Scoring is never on the clock."""

import contextlib
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch

import aonn
from aonn.harness.scoring.truth import SMALL_CONTROL
from aonn.reference.stored import stored_references
from aonn.solution.neural import NeuralSolution
from aonn.training.loop import train
from aonn.training.solve import plan_run
from benchmarks.speed import deepxde_peer
from benchmarks.speed.deepxde_peer import Control, Recipe
from benchmarks.speed.measure import in_fresh_process, prepared
from benchmarks.speed.nested import NestedAONN

TARGET, PATIENCE = 1e-4, 200.0
RECIPES = {"test1": Recipe(), "test4": Recipe(points=4096)}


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
        finish.watch(NeuralSolution(method.model, {}), now - began)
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


def _worst_on_test4(control: Callable[[np.ndarray], np.ndarray]) -> float:
    errors = []
    for reference in stored_references("test4"):
        x, weights = reference.quadrature()
        x, weights = x[::8], weights[::8] * weights.sum() / weights[::8].sum()
        gap = (
            control(np.hstack([x, np.tile(reference.mu, (len(x), 1))]))
            - reference.evaluate(x).control
        )
        errors.append(
            np.sqrt(weights @ gap**2) / max(reference.record["control_norm"], SMALL_CONTROL)
        )
    return max(errors)


def _deepxde_on_test4(limit: float) -> tuple[float, float]:
    result = []

    def stop(control: Control, seconds: float) -> bool:
        if seconds >= limit:
            result.append((seconds, _worst_on_test4(control)))
        return bool(result)

    deepxde_peer.train("test4", RECIPES["test4"], stop)
    return result[0]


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

    solution = aonn.solve("test4", control_epochs=0, progress=False)
    polished, raw = (
        _worst_on_test4(lambda points, s=s: s.evaluate(points[:, :2], points[:, 2:]).control)
        for s in (solution, solution.unpolished())
    )
    print(
        f"Test 4, AONN: worst error {polished:.1e} in {solution.record['seconds']:.0f} s, "
        f"and {raw:.1e} before the polish"
    )
    seconds, error = in_fresh_process(_deepxde_on_test4, solution.record["seconds"])
    print(f"Test 4, DeepXDE: worst error {error:.1e} in {seconds:.0f} s")


def tune() -> None:
    """The DeepXDE recipes that were tried on Test 1, for 45 seconds each."""
    chosen = RECIPES["test1"]
    others = ({"eliminated": False}, {"width": 20, "depth": 2}, {"shared": False, "width": 16})
    for changes in ({}, *others):
        recipe = replace(chosen, **changes)
        finish = in_fresh_process(_deepxde, recipe, 45.0)
        print(f"{recipe}: {finish.error:.1e} after {finish.seconds:.0f} s", flush=True)

"""Growth with the points, the parameters, and the size of an evaluation."""

import tempfile
import time
from functools import partial

import numpy as np

import aonn
from aonn.harness.running.meters import peak_memory
from aonn.harness.scoring.predictions import predict_of
from aonn.harness.scoring.scores import score_control
from aonn.suite import test6
from benchmarks.speed.measure import best_time, in_fresh_process, prepared
from benchmarks.speed.snapshots import cases_of


def _step(count: int) -> tuple[float, float, float]:
    method = prepared("test4", "standard", points=count, blocks=3)
    adjoint = method.subproblems["adjoint"]
    adjoint.fit(1, 1000, 0)
    objective, weights = adjoint.objective(adjoint.draw(count, 0)), adjoint.weights
    steps = [
        partial(method.settings.new_optimizer().minimise, objective, weights, 1) for _ in range(2)
    ]
    sample = method.places[0].sample
    held = [
        sample.features,
        sample.shapes,
        *sample.lifts.values(),
        *method.places[0].values.values(),
    ]
    return min(best_time(step, 1) for step in steps), peak_memory(), sum(t.nbytes for t in held)


def points() -> None:
    """Time and memory of a Gauss-Newton step at ten times the points."""
    few, many = (in_fresh_process(_step, count) for count in (20_000, 200_000))
    for count, (seconds, peak, held) in ((20_000, few), (200_000, many)):
        print(
            f"{count:7} points: {seconds:.2f} s, peak {peak / 1e6:.0f} MB, "
            f"points {held / 1e6:.0f} MB"
        )
    print(f"{many[0] / few[0]:.1f} times as long")


def parameters() -> None:
    """Error and time of Test 6 with 1, 2, 5 and 10 parameters, over 100 random parameters."""
    for count in (1, 2, 5, 10):
        cases = cases_of(f"test6/{count}")
        solution = aonn.solve(test6.problem(count), progress=False, control_epochs=0)
        errors = [error.error for error in score_control(predict_of(solution), cases)]
        print(
            f"{count:2} parameters: mean {np.mean(errors):.1e}, worst {max(errors):.1e}, "
            f"{solution.record['seconds']:.0f} s, {solution.status}",
            flush=True,
        )


def _evaluate(directory: str, count: int) -> tuple[float, float]:
    solution = aonn.load(directory)
    x = np.random.default_rng(0).random((count, 2))
    began = time.perf_counter()
    fields = solution.evaluate(x, [0.3, 2.0])
    return time.perf_counter() - began, peak_memory() - x.nbytes - sum(
        f.nbytes for f in fields.values()
    )


def evaluation() -> None:
    """Memory for ten million points, with networks of the standard preset's size on Test 4."""
    with tempfile.TemporaryDirectory() as directory:
        short = {"iterations": 1, "points": 1000, "control_epochs": 0, "tolerance": 1e6}
        aonn.solve("test4", out=directory, progress=False, **short)
        seconds, extra = in_fresh_process(_evaluate, directory, 10**7)
    print(
        f"{seconds:.0f} s; the whole process took {extra / 1e6:.0f} MB beyond the input and output"
    )

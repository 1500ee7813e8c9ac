"""The error estimate, `refine` and `accuracy`: what they cost, and whether they tell the truth."""

import time
import warnings
from pathlib import Path

import numpy as np

import aonn
from aonn.choices import PAPER_TESTS
from aonn.harness.scoring.predictions import predict_of
from aonn.harness.scoring.scores import score_control, worst_error
from aonn.problem.sampling.parameters import corners, scattered
from aonn.suite import SUITES, find_problem
from benchmarks.bench import Bench
from benchmarks.speed.users import EXAMPLES

# Runs and references that `aonn reproduce` has left there are reused.
_STANDARD, _ORDINARY = Path("results/standard"), Path("results/ordinary")
# So short that the errors are far above what the references resolve.
_ROUGH = {"iterations": 8, "last_batch": 2000, "control_epochs": 0, "polish_points": 0, "checks": 1}
_FINE_MESHES = {"poisson": None, "convection": 0.01, "test5": 0.016}


def estimate() -> None:
    """Seconds for one estimate, and for the status check, after standard runs."""
    bench = Bench(_STANDARD)
    for test in (*PAPER_TESTS, "test6"):
        solution = bench.train(test, "aonn", "standard", 0).solution
        problem, record, times = solution.problem, solution.record, []
        for mu in np.concatenate([corners(problem, 2), scattered(problem, 3, 9)]):
            began = time.perf_counter()
            solution.error_estimate(mu)
            times.append(time.perf_counter() - began)
        check = record["estimate"]["seconds"]
        print(
            f"{test}: an estimate takes {np.median(times):.2f} s, at most {max(times):.2f} s; the "
            f"check {check:.1f} s of {record['seconds']:.0f} s, {check / record['seconds']:.0%}",
            flush=True,
        )


def refine() -> None:
    """The estimate and `refine` on rough solutions of the ordinary problems. Needs FEniCS."""
    bench = Bench(_ORDINARY)
    for name in SUITES["ordinary"]:
        truth = bench.truth(name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", aonn.AonnWarning)
            solution = aonn.solve(name, preset="quick", progress=False, **_ROUGH)
        cases = [case for case in truth.cases if case.fields["control"].any()]
        for case in cases[:: max(len(cases) - 1, 1)]:
            began = time.perf_counter()
            refined = solution.refine(case.mu)
            seconds = time.perf_counter() - began
            before, after = (score_control(predict_of(s), [case])[0] for s in (solution, refined))
            true = before.error * (before.size if before.relative else 1)
            print(
                f"{name} {case.mu}: error {before.error:.1e}, estimate / error "
                f"{solution.error_estimate(case.mu).expected / true:.2f}; refined "
                f"{after.error:.1e} in {seconds:.1f} s (reference {after.floor / 3:.0e})",
                flush=True,
            )
        truth.release()


def accuracy() -> None:
    """accuracy=1e-4 on the 2D examples and Tests 3 and 5, and 1e-2 on Test 4. Needs FEniCS."""
    for name in ("poisson", "convection", "test3", "test5"):
        problem = find_problem(name if name in PAPER_TESTS else str(EXAMPLES / f"{name}.py"))
        solution = aonn.solve(problem, accuracy=1e-4, progress=False)
        found = solution.record["estimate"]
        if name in _FINE_MESHES:
            floor = found["largest_control"] / 10
            places = [found["mu"], *scattered(problem, 2, 5)]
            checked = [aonn.verify(solution, mu, _FINE_MESHES[name]).control for mu in places]
            error, own = max((c.error / max(c.size, floor), c.estimate / c.size) for c in checked)
        else:
            cases = Bench(_STANDARD).truth(name).cases
            error, own = worst_error(predict_of(solution), cases), 0.0
        print(
            f"{name}: {solution.status} in {solution.record['seconds']:.0f} s, estimate "
            f"{found['relative']:.1e}, error {error:.1e} (the reference's own: {own:.0e})",
            flush=True,
        )
    loose, whole = (aonn.solve("test4", accuracy=a, progress=False) for a in (1e-2, None))
    truth = Bench(_STANDARD).truth("test4")
    error = worst_error(predict_of(loose), truth.cases)
    print(
        f"test4 at 1e-2: error {error:.1e} in {loose.record['seconds']:.0f} s, "
        f"against {whole.record['seconds']:.0f} s for standard"
    )

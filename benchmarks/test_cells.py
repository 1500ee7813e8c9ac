"""Times of training, of evaluation and of the reference solves, with errors in `extra_info`."""

import os

import numpy as np
import pytest

from aonn.choices import PAPER_TESTS
from aonn.harness.scoring.trained import timed_points
from aonn.neural.methods import METHODS
from aonn.reference import interpreter
from aonn.reference.solve import solve_reference
from aonn.reference.stored import TIMED_AT

each_test = pytest.mark.parametrize("test", PAPER_TESTS)
each_method = pytest.mark.parametrize("method", METHODS)


@each_method
@each_test
def test_training(benchmark, bench, preset, show, test, method):
    bench.truth(test)  # Loading the ground truth is no part of training.
    benchmark.group = f"training {test}"
    run = benchmark.pedantic(bench.train, (test, method, preset, 0), {"reuse": False}, rounds=1)
    row = bench.row(run)
    benchmark.extra_info.update(row, preset=preset)
    show(row, preset, 0)
    assert run.failure is None


@each_method
@each_test
def test_evaluation(benchmark, bench, preset, show, test, method):
    run = bench.train(test, method, preset, 0)
    assert run.failure is None
    x, mu = timed_points(run.solution.problem, TIMED_AT[test]), TIMED_AT[test]
    benchmark.group = "evaluation at one parameter"
    fields = benchmark.pedantic(run.solution.evaluate, (x, mu), rounds=3, warmup_rounds=1)
    row = bench.row(run)
    benchmark.extra_info.update(row, preset=preset, points=len(x))
    show(row, preset, 0)
    assert np.isfinite(fields.control).all()


@pytest.mark.fenics
@each_test
def test_reference(benchmark, test):
    if not (fenics := interpreter.status()).found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(fenics.advice)
    benchmark.group = "dolfin-adjoint at one parameter, with start-up and a second mesh"
    record = benchmark.pedantic(solve_reference, (test, TIMED_AT[test]), rounds=1).record
    error = record["error_estimate"]["control"] / record["control_norm"]
    benchmark.extra_info.update(record, relative_error_estimate=error)
    assert error < 1e-3

"""The dolfin-adjoint solvers against what is known exactly."""

import math
from itertools import pairwise

import pytest

from aonn import AonnError
from aonn.reference import interpreter

pytestmark = pytest.mark.fenics

PARAMETERS = {"test1": [], "test2": [10], "test3": [0.1], "test4": [0.3, 2.5], "test5": [0.016]}


def run(name, task, divisions, **extra):
    job = {"problem": name, "mu": PARAMETERS[name], "task": task, **extra}
    return interpreter.run([{**job, "mesh_size": 1 / n} for n in divisions]).records


@pytest.mark.parametrize("name", PARAMETERS)
def test_taylor_remainder_has_order_two(name):
    (record,) = run(name, "taylor", [8])
    assert record["orders"] == pytest.approx([2, 2, 2], abs=0.05)


@pytest.mark.parametrize(("name", "mu"), [("test1", []), ("test2", [10]), ("test3", [1])])
def test_third_order_convergence_to_the_exact_solution(name, mu):
    errors = [record["errors"] for record in run(name, "errors", [8, 16, 32], mu=mu)]
    for role in ("control", "state", "adjoint"):
        rates = [math.log2(coarse[role] / fine[role]) for coarse, fine in pairwise(errors)]
        assert rates == pytest.approx([3, 3], abs=0.3), role
        assert errors[-1][role] < 1e-4


def test_the_solution_of_test3_is_stationary_for_the_corrected_target_only():
    (corrected,) = run("test3", "stationarity", [24])
    (printed,) = run("test3", "stationarity", [24], options={"as_printed": True})
    assert corrected["stationarity"] < 1e-3
    assert printed["stationarity"] > 1


def test_iteration_count_does_not_grow_with_the_mesh():
    coarse, fine = run("test1", "errors", [32, 128])
    assert fine["iterations"] < 1.5 * coarse["iterations"]
    assert fine["errors"]["control"] < 1e-6


@pytest.mark.parametrize(("name", "optimiser"), [("test4", "L-BFGS-B"), ("test3", "gradient")])
def test_an_optimiser_that_stops_short_raises(name, optimiser):
    with pytest.raises(AonnError, match=f"{optimiser} did not converge: after 1 iterations"):
        run(name, "solve", [8], stopping={"max_iterations": 1})

"""The references of Tests 7 to 9, which are kept as values at a lattice."""

import numpy as np
import pytest

from aonn.elements.single import SingleSolver
from aonn.harness.scoring.predictions import predict_of
from aonn.harness.scoring.scores import measure
from aonn.harness.scoring.truth import Truth
from aonn.reference import interpreter
from aonn.reference.sampled import lattice
from aonn.reference.stored import stored_samples
from aonn.suite import get_problem
from aonn.suite.benchmarks import get_benchmark


@pytest.mark.ngsolve
@pytest.mark.parametrize(
    ("name", "parameters", "accuracy"),
    [("test7", 6, 2e-4), ("test8", 27, 1e-3), ("test9", 4, 3e-2)],
)
def test_there_are_thirty_good_ones_and_elements_agree(name, parameters, accuracy, tmp_path):
    truth = Truth(get_benchmark(name), tmp_path)
    assert np.shape(truth.parameters) == (30, parameters)
    records = [reference.record for reference in truth.references]
    assert all(0 < own["error_estimate"]["control"] < 1e-3 * own["control_norm"] for own in records)
    case = truth.cases[0]
    solution = SingleSolver(truth.benchmark.problem).solve(case.mu, accuracy)
    (errors,) = measure(predict_of(solution), [case]).errors
    assert max(error.error for error in errors.values()) < accuracy
    assert solution.objective() == pytest.approx(case.objective, rel=accuracy)


@pytest.mark.fenics
@pytest.mark.slow
def test_the_mapped_forms_give_the_stored_values_on_a_coarser_mesh():
    stored = stored_samples(get_problem("test9"))[0]
    job = {"problem": "test9", "mu": stored.mu, "coarsening": 2}
    (arrays,) = interpreter.run(
        [job | {"points": lattice(stored.problem, stored.mu)[0].tolist()}]
    ).arrays
    for role, values in stored.arrays.items():
        assert np.linalg.norm(arrays[role] - values) < 5e-3 * np.linalg.norm(values)

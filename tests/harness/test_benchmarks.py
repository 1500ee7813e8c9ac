"""Each problem has its scoring parameters and its truth, which a solver does not need."""

import subprocess
import sys
from pathlib import Path

import pytest

from aonn.suite import NAMES, benchmarks
from aonn.suite.benchmarks import get_benchmark


def test_all_scoring_is_for_a_problem_that_exists():
    assert set(benchmarks._SCORING) <= set(NAMES)


def test_a_users_file_is_scored_by_finite_elements_at_its_ends_and_inside():

    benchmark = get_benchmark(str(Path(__file__).parents[2] / "examples" / "convection.py"))
    assert (benchmark.truth, benchmark.small_control) == (None, 0)
    assert [mu for (mu,) in benchmark.parameters] == pytest.approx([1, 10.5, 20, 13.1], abs=1e-2)


def test_a_problem_by_name_imports_no_truth():
    code = "import sys, aonn.suite; aonn.suite.get_problem('test4'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "aonn.suite.test4" in modules
    truth = "aonn.reference", "aonn.harness", "aonn.suite.benchmarks", "aonn.suite.scoring"
    assert not [name for name in modules if name.startswith(truth)]

"""The gate's limits on planted errors, and the command on a method of one's own."""

import math
from pathlib import Path

import pytest

from aonn.harness.gate.limits import CONTROL, faults_of, limits_from
from aonn.harness.gate.running import Gate
from aonn.harness.scoring.version import version_of
from aonn.suite.benchmarks import get_benchmark

CELL = {"test": "cheap", "method": "aonn", "preset": "quick", "changes": {}}
METHOD = """
import numpy as np
def train(bench, seed, seconds):
    error = {} * (1 + seed / 10)
    gain = 2 * np.pi**2 / (1 + 4e-6 * np.pi**4)
    return lambda x, mu: (1 + error) * gain * np.sin(np.pi * x).prod(1)
"""


def row(error, **more):
    return {"failure": None, CONTROL: error, "unpolished_worst": error, **more}


def cell_of(*errors):
    rows = {seed: row(error, control_violation_worst=0) for seed, error in enumerate(errors)}
    return limits_from(rows, version=version_of(get_benchmark("cheap")), **CELL)


def test_the_controls_limit_is_twice_the_median_whatever_the_spread():
    cell = cell_of(9e-3, 1e-3, 5e-4)
    assert (cell.limits[CONTROL], cell.seeds) == (2e-3, [1, 2, 0])
    assert cell.limits["unpolished_worst"] > 1e-2
    assert cell_of(1e-13, 1e-12).limits[CONTROL] == 1e-10


@pytest.mark.parametrize(
    ("errors", "passes", "runs"),
    [
        ([1.3] * 5, True, 1),
        ([9, 1, 1, 9, 9], True, 3),
        ([1.9] * 5, True, 5),
        ([3, 1.5, 6, 2.1, 3], False, 5),
        ([math.nan, 1, 1, 1, 1], False, 5),
    ],
)
def test_more_seeds_are_run_until_their_median_decides(errors, passes, runs, monkeypatch, tmp_path):
    def rows(gate, test, method, preset, changes, seeds):
        own = {"control_violation_worst": 0, "training_seconds": 1e9}
        return {seed: row(errors[seed], **own) for seed in seeds}

    monkeypatch.setattr(Gate, "rows", rows)
    breaches, used = Gate(tmp_path).check(cell_of(*[1] * 5))
    assert (not breaches, len(used)) == (passes, runs)


def test_some_faults_need_only_one_seed():
    assert faults_of(row(1, control_violation_worst=0)) == []
    assert faults_of(row(1, control_violation_worst=1e-9))
    assert faults_of(row(1, control_violation_worst=0, estimate_ratio_lowest=0.4))
    assert faults_of({"failure": "why", "status": "diverged"}) == ["the run diverged: why"]


def test_a_users_method_passes_on_fresh_seeds_and_fails_when_three_times_worse(
    cli, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("aonn.cli.gate.Workers", lambda jobs: None)
    gate, mine = ("gate", "limits.json"), ("--methods", "mine.py")
    Path("mine.py").write_text(METHOD.format(0.01))
    assert cli(*gate, "--record", "--tests", "cheap", *mine, "--seeds", 0, 1, 2)[0] == 0
    assert cli(*gate, *mine, "--seeds", 3, 4, 5)[0] == 0
    assert "to run mine.py, name it after" in cli(*gate)[2]
    assert "there are no limits for test1" in cli(*gate, *mine, "--tests", "test1")[2]
    Path("mine.py").write_text(METHOD.format(0.03))
    code, printed, _ = cli(*gate, *mine)
    assert code == 1 and "FAILS: control_worst is 3.30e-02, above its limit of 2.20e-02" in printed

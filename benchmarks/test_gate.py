"""The accuracy gate, and the proof that it catches a broken solver. It judges errors, not times."""

from dataclasses import replace

import pytest

from aonn import Box
from aonn.harness.gate.limits import CONTROL, FACTOR, NOISE, read_limits
from aonn.harness.gate.running import Gate
from aonn.problem import problem as statement
from benchmarks.update_baselines import BASELINES, CELLS, PRESET

LIMITS = {(cell.test, cell.method): cell for cell in read_limits(BASELINES)}
NEEDS = {"resonance": [pytest.mark.fenics], "elements": [pytest.mark.ngsolve]}


def marked(cell):
    return pytest.param(*cell, marks=[mark for name in cell for mark in NEEDS.get(name, [])])


@pytest.mark.parametrize(("test", "method"), [*map(marked, CELLS)])
def test_errors_are_within_their_limits_and_three_times_them_are_not(
    bench, show, pytestconfig, test, method
):
    cell, seeds = LIMITS[test, method], pytestconfig.getoption("gate_seeds", None)
    breaches, rows = Gate(bench.out).check(cell, seeds)
    show(rows[0], PRESET, (seeds or ["typical"])[0])
    remedy = "If intended, run python -m benchmarks.update_baselines"
    assert not breaches, f"{'; '.join(breaches)}. {remedy}"

    worse = [row | {CONTROL: 3 * row[CONTROL]} for row in rows]
    is_rounding = cell.limits[CONTROL] <= FACTOR * NOISE
    assert is_rounding or cell.exceeded(worse, early=True), f"the limit is too lax. {remedy}"


def flip_the_adjoint_source(problem, system):
    source = problem.cost.diff(problem.states[0].symbols[0])
    return replace(system, adjoint=(system.adjoint[0] - 2 * source,))


def drop_the_projection(problem, system):
    return replace(system, admissible=Box())


@pytest.mark.parametrize("mutate", [flip_the_adjoint_source, drop_the_projection])
def test_the_gate_catches(mutate, monkeypatch, tmp_path):
    derive = statement.derive
    monkeypatch.setattr(statement, "derive", lambda problem: mutate(problem, derive(problem)))
    breaches, (row,) = Gate(tmp_path).check(LIMITS["test1", "aonn"], [0])
    assert row["status"] != "failed", "a crash would say nothing about the limits"
    assert breaches
    assert row["status"] == "diverged" or row[CONTROL] > LIMITS["test1", "aonn"].limits[CONTROL]

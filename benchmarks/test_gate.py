"""The accuracy gate, and the proof that it catches a broken solver. It judges errors, not times."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from aonn import Box
from aonn.problem import problem as statement
from benchmarks import gate
from benchmarks.bench import Bench

STORED = json.loads(Path(__file__).with_name("baselines.json").read_text())


def baseline(test, method):
    assert STORED["format"] == gate.FORMAT
    return STORED["cells"][f"{test} {method}"]


@pytest.mark.parametrize(("test", "method"), gate.CELLS)
def test_errors_are_within_their_limits(bench, show, test, method, gate_seed):
    row = bench.row(bench.train(test, method, gate.PRESET, gate_seed))
    show(row, gate.PRESET, gate_seed)
    breaches = gate.breaches(row, baseline(test, method))
    remedy = "If intended, run python -m benchmarks.update_baselines"
    assert not breaches, f"{'; '.join(breaches)}. {remedy}"


def flip_the_adjoint_source(problem, system):
    source = problem.cost.diff(problem.states[0].symbols[0])
    return replace(system, adjoint=(system.adjoint[0] - 2 * source,))


def drop_the_projection(problem, system):
    return replace(system, admissible=Box())


@pytest.mark.parametrize("mutate", [flip_the_adjoint_source, drop_the_projection])
def test_the_gate_catches(mutate, monkeypatch, tmp_path):
    derive, own = statement.derive, Bench(tmp_path)
    monkeypatch.setattr(statement, "derive", lambda problem: mutate(problem, derive(problem)))
    row = own.row(own.train("test1", "aonn", gate.PRESET, 0))
    assert row["status"] != "failed", "a crash would say nothing about the limits"
    breaches = gate.breaches(row, baseline("test1", "aonn"))
    assert any(words.startswith(("control_worst", "the run diverged")) for words in breaches)

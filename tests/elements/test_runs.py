"""Runs of elements on several cores and on a cluster, resumed, and taking over from networks."""

import numpy as np
import pytest
from sympy import exp, pi, sin

import aonn
from aonn.elements.discrete import continuation, solver, sparse_solvers
from aonn.elements.discrete.newton import newton
from tests.elements.statements import (
    CUBE,
    LINE,
    MODE,
    SQUARE,
    X1,
    X2,
    X3,
    M,
    circle,
    converged,
    error_of,
    manufactured,
    solved,
)

pytestmark = pytest.mark.ngsolve


@pytest.fixture(scope="module")
def kinked():
    return manufactured(LINE, sin(pi * X1) * exp(3 * M * X1), (0, 0.8))


def test_several_cores_give_the_same_answer_every_time(kinked):
    problem, control = kinked
    first, second = (converged(problem, jobs=3) for _ in range(2))
    assert first.record["threads"] == 3 and error_of(first, control, 0.37) < 1e-3
    assert first.objective(0.37) == second.objective(0.37)


def test_a_cluster_solves_the_snapshots(kinked):
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    with (
        distributed.LocalCluster(**local, host="127.0.0.1", dashboard_address=None) as cluster,
        distributed.Client(cluster, set_as_default=False),
    ):
        solution = converged(kinked[0], scheduler=cluster.scheduler_address)
        assert all(worker.state.executed_count for worker in cluster.workers.values())
    assert error_of(solution, kinked[1], 0.37) < 1e-3


def test_an_interrupted_run_repeats_no_solve(kinked, tmp_path, monkeypatch):
    solve, calls, limit = solver.Solver._solve, [], [np.inf]

    def counted(*arguments):
        if len(calls) == limit[0]:
            raise KeyboardInterrupt
        calls.append(None)
        return solve(*arguments)

    monkeypatch.setattr(solver.Solver, "_solve", counted)
    converged(kinked[0], jobs=1)
    whole = len(calls)
    limit[0] = whole + whole // 2
    with pytest.raises(KeyboardInterrupt):
        solved(kinked[0], jobs=1, out=tmp_path)
    with pytest.raises(aonn.AonnError, match="--resume"):
        solved(kinked[0], out=tmp_path)
    with pytest.raises(aonn.AonnError, match="accuracy"):
        solved(kinked[0], out=tmp_path, resume=True, accuracy=0.1)
    limit[0], before = np.inf, len(calls)
    resumed = converged(kinked[0], jobs=1, out=tmp_path, resume=True)
    assert len(calls) - before < 0.75 * whole
    assert error_of(resumed, kinked[1], 0.37) < 1e-3
    assert [path.name for path in tmp_path.iterdir()] == ["solution.npz"]


def test_newtons_method_needs_no_continuation_to_pass_kinks(monkeypatch):
    outcomes = []

    def watched(*arguments, **options):
        outcomes.append(newton(*arguments, **options))
        return outcomes[-1]

    monkeypatch.setattr(continuation, "newton", watched)
    converged("test5", accuracy=1e-2, jobs=1)
    assert outcomes and all(outcomes)


@pytest.mark.parametrize("is_sound", [True, False])
def test_factors_without_pivots_are_used_only_if_they_are_sound(monkeypatch, is_sound):
    solve, calls = sparse_solvers.Symmetric.solve, []

    def watched(factors, loads):
        calls.append(factors)
        return solve(factors, loads) * (1 if is_sound else 2)

    monkeypatch.setattr(sparse_solvers, "_LARGE", 0)
    monkeypatch.setattr(sparse_solvers.Symmetric, "solve", watched)
    problem, control = manufactured(CUBE, MODE * sin(pi * X3))
    assert error_of(converged(problem, accuracy=1e-2), control) < 1e-2
    assert calls and (len(calls) > len(set(calls))) == is_sound


def test_a_shape_that_networks_cannot_take_goes_over(tiny):
    problem, control = manufactured(SQUARE & aonn.Disc((0, 0), 2), MODE)
    with pytest.warns(aonn.AonnWarning, match="went over to elements"):
        solution = aonn.solve(problem, **tiny)
    assert solution.status == "converged" and error_of(solution, control) < 1e-3
    with pytest.raises(aonn.AonnError, match="elements"):
        aonn.solve(problem, **tiny, may_drop=False)


def test_a_missed_target_goes_over_and_keeps_the_networks(tiny, tmp_path):
    wish = (1 - X1**2 - X2**2) * sin(6 * X1 + 3 * X2)
    problem, control = manufactured(aonn.Disc((0, 0), 1), wish, (0, 0.6))
    options = tiny | {"polish_points": 2000, "sufficient": 1e-4, "effort": 1}
    with pytest.warns(aonn.AonnWarning, match="missed its target"):
        aonn.solve(problem, out=tmp_path, **options)
    solution, kept = aonn.load(tmp_path), aonn.solve(problem, **options, may_drop=False)
    assert solution.status == "converged" and error_of(solution, control) < 1e-4
    assert kept.status == "stalled" and "handed_over" not in kept.record
    x = circle(0.8)
    for own in solution, kept:
        assert error_of(own.unpolished(), control) > 1e-3
    network = solution.evaluate(x, control="network").control
    assert network == pytest.approx(kept.evaluate(x, control="network").control)

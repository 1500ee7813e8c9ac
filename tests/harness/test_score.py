"""`aonn.score`, `aonn cases` and `aonn score`, on planted errors."""

import re

import numpy as np
import pytest

import aonn
from aonn import AonnError
from aonn.harness.running.plan import plan_cells
from aonn.harness.running.runs import train_cells
from aonn.harness.scoring.exact import exact_fields
from aonn.harness.scoring.summary import rows_of
from aonn.harness.scoring.trained import score_run
from aonn.harness.scoring.truth import Truth
from aonn.suite import get_problem
from aonn.suite.benchmarks import exact_solution
from tests.harness import line

TEST1, EXACT = get_problem("test1"), exact_solution("test1")


def exact(x, mu):
    return exact_fields(TEST1, EXACT, x, mu)


@pytest.fixture
def no_fenics(monkeypatch, tmp_path):
    monkeypatch.setenv("AONN_FENICS_PYTHON", str(tmp_path / "absent"))


def test_planted_errors_are_measured():
    def predict(x, mu):
        fields = exact(x, mu)
        x[:] = 0  # That must not reach the truth.
        return {"u": 1.1 * fields["u"], "y": 0.8 * fields["y"][:, None].astype(np.float32)}

    score = aonn.score("test1", predict, name="mine", seconds=np.float32(2))
    assert (score.error, score.mean, score.violation) == pytest.approx((0.1, 0.1, 0.3))
    assert (score.state_error, score.adjoint_error) == (pytest.approx(0.2), None)
    assert (score.seconds, score.limited, score.errors.shape) == (2, False, (1,))


def test_a_saved_run_gets_exactly_the_harnesss_figures(tiny, tmp_path):
    cells = plan_cells(["test5"], {"aonn": [0]}, "quick", tiny)
    truth, (run,) = Truth(cells[0].benchmark, tmp_path), train_cells(cells, tmp_path, None)
    (row,), solution = rows_of([score_run(run, truth)], truth), aonn.load(run.folder)
    score = aonn.score("test5", lambda x, mu: solution.evaluate(x, mu).control)
    assert (score.error, score.mean) == (row["control_worst"], row["control_l2_mean"])
    assert aonn.score("test5", solution.unpolished()).error == row["unpolished_worst"]
    with pytest.raises(
        AonnError, match="this solution is of test5, which is not the problem test1"
    ):
        aonn.score("test1", solution)


@pytest.mark.ngsolve
def test_in_time_the_last_column_is_t():
    problem, formulas = get_problem("schedule"), exact_solution("schedule")
    score = aonn.score(
        "schedule", lambda x, mu: 0.9 * exact_fields(problem, formulas, x, mu).control
    )
    assert score.error == pytest.approx(0.1)
    # The problem is linear, so J grows by half the squares of the changes in state and control.
    t = (np.arange(1000) + 0.5) / 1000
    squares = np.mean((np.pi * (3 - 2 * t - 3 * np.exp(-2 * t)) / 8) ** 2 + (1 - t) ** 2)
    least = 26 / (3 * np.pi**2) + 1 / 6
    assert score.excess_cost == pytest.approx(0.1**2 * squares / 2 / least, rel=1e-4)


@pytest.mark.ngsolve
@pytest.mark.usefixtures("no_fenics")
@pytest.mark.parametrize("factor", [0.9, 1.2])
def test_a_users_problem_has_the_known_excess_cost_even_without_fenics(factor):
    score = aonn.score(line.problem(), lambda x, mu: factor * line.control(x, mu))
    assert score.errors == pytest.approx([abs(factor - 1)] * 4, rel=1e-4)
    assert score.excess_cost == pytest.approx(line.excess(factor), rel=1e-4)
    assert score.violation == pytest.approx(max(2 * factor * line.GAIN - 11, 0), abs=0.02)


@pytest.mark.ngsolve
@pytest.mark.parametrize("name", ["test1", "robin"])
def test_the_optimum_has_no_excess_cost_and_a_smaller_control_has(name):
    problem, formulas = get_problem(name), exact_solution(name)
    excesses = [
        aonn.score(name, lambda x, mu, k=k: k * exact_fields(problem, formulas, x, mu).control)
        for k in (1, 0.9)
    ]
    assert abs(excesses[0].excess_cost) < 1e-7 and 5e-3 < excesses[1].excess_cost < 1e-2


@pytest.mark.ngsolve
@pytest.mark.usefixtures("no_fenics")
def test_elements_are_not_scored_against_themselves():
    solution = aonn.solve(line.problem(), method="elements", progress=False)
    with pytest.raises(AonnError, match="cannot check themselves"):
        aonn.score(line.problem(), solution)


def spoilt(x, mu):
    return np.where(x[:, 0] > 0.999, np.nan, 1)


@pytest.mark.parametrize(
    ("predict", "options", "message"),
    [
        (lambda x, mu: x, {}, "the control must have the shape (65536,), not (65536, 2)"),
        (lambda x, mu: 1.0, {}, "must have the shape (65536,), not ()"),
        (lambda x, mu: None, {}, "the prediction is None"),
        (lambda x, mu: {"y": x[:, 0]}, {}, "needs 'control' or 'u', but has ['y']"),
        (lambda x, mu: x[:, 0] * 1j, {}, "must be an array of real numbers"),
        (spoilt, {}, "the control is NaN or infinite at 256 of 65,536 points (at x1 = 1, x2 = 0)"),
        (lambda x, mu: np.full(len(x), 1e200), {}, "the error of the control is not finite"),
        (np.ones(5), {}, "not (5,); it needs a row for each one that `aonn cases` writes"),
        (exact, {"seconds": -1}, "seconds must be a time of zero or more"),
        (exact, {"seconds": float("nan")}, "seconds must be a time"),
        (exact, {"name": " "}, "name must be text"),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow")
def test_a_bad_prediction_is_named(predict, options, message):
    with pytest.raises(AonnError, match=re.escape(message)):
        aonn.score("test1", predict, **options)


@pytest.fixture
def cases(cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert cli("cases", "cheap-range", "--out", "cases.npz")[0] == 0
    cases = dict(np.load("cases.npz"))
    eigenvalue = 2 * np.pi**2
    state = np.sin(np.pi * cases["x"]).prod(axis=1) / (1 + cases["mu"][:, 0] * eigenvalue**2)
    return cases | {"control": 1.01 * eigenvalue * state}


def test_arrays_are_scored_and_a_limit_sets_the_exit_code(cli, cases):
    np.savez("whole.npz", **cases)
    np.savez("bare.npz", control=cases["control"])
    code, printed, _ = cli("score", "cheap-range", "whole.npz", "--max-error", 0.011)
    assert code == 0 and re.search(r"whole on cheap-range.*\n +error +1.000e-02", printed)
    code, _, error = cli("score", "cheap-range", "bare.npz", "--max-error", 0.009)
    assert code == 1 and "1.000e-02 is above --max-error 0.009" in error
    assert aonn.score("cheap-range", cases["control"]).excess_cost is None


def test_a_file_for_other_cases_or_with_objects_is_refused(cli, cases):
    changes = {
        "made for version 7 of the cases": {"version": 7},
        "their mu is not that of cheap-range": {"mu": cases["mu"][::-1]},
        "their x is not that of": {"x": cases["x"][1:]},
        "no NumPy file of plain numbers": {"control": np.array([{}], dtype=object)},
        "NaN or infinite at 1 of": {"control": np.append(cases["control"][1:], np.inf)},
    }
    for message, change in changes.items():
        np.savez("mine.npz", **cases | change)
        code, _, error = cli("score", "cheap-range", "mine.npz")
        assert code == 1 and message in error and len(error.splitlines()) == 1

"""The status, `accuracy`, and the rounds that a run adds to reach it."""

import numpy as np
import pytest
import sympy

import aonn
from aonn import laplace, storage
from aonn.harness.scoring.exact import exact_fields
from aonn.neural.methods.settings import Settings
from aonn.neural.training import loop, presets
from aonn.neural.training.planning import Planner
from aonn.neural.training.rounds import Checked, Fit, Plan, PolishSummary, Review
from aonn.problem.sampling.parameters import corners, scattered
from aonn.solution.estimate import Estimate
from aonn.suite import get_problem
from aonn.suite.benchmarks import exact_solution

X = np.random.default_rng(0).random((2000, 2))


def worst_error(solution, name):
    problem, errors = solution.problem, []
    x = X[:, : problem.domain.dimension]
    for mu in np.concatenate([corners(problem, 2), scattered(problem, 5, 77)]):
        truth = exact_fields(problem, exact_solution(name), x, mu).control
        errors.append(
            np.linalg.norm(solution.evaluate(x, mu).control - truth) / np.linalg.norm(truth)
        )
    return max(errors)


def schemes(solution):
    return [plan["scheme"] for plan in solution.record["rounds"]]


def test_the_status_follows_the_worst_estimate(tiny):
    with pytest.warns(aonn.AonnWarning, match=r"stalled: worst estimated.* at mu = .*above 1e-05"):
        stalled = aonn.solve("test2", **tiny | {"checks": 6, "sufficient": 1e-5})
    estimate = stalled.record["estimate"]
    assert estimate["relative"] == pytest.approx(worst_error(stalled, "test2"), rel=0.2)
    polished = aonn.solve(
        "test2", **tiny | {"checks": 6, "sufficient": 1e-5, "polish_points": 30000}
    )
    assert (stalled.status, polished.status) == ("stalled", "converged")
    assert worst_error(polished, "test2") < 1e-5


def test_a_tolerance_judges_the_residuals_and_adds_no_round(tiny):
    options = tiny | {"effort": 50, "sufficient": 1e-9}
    loose, tight = (aonn.solve("test1", **options, tolerance=t) for t in (10, 1e-9))
    assert (loose.status, tight.status, schemes(loose)) == ("converged", "stalled", ["aonn"])
    assert "above the tolerance" in tight.record["warnings"][0]


def test_a_result_that_is_worse_than_no_control_is_named(tiny):
    with pytest.warns(aonn.AonnWarning, match="worse than no control at all"):
        solution = aonn.solve("cheap", **tiny, may_couple=False)
    assert worst_error(solution, "cheap") > 1


@pytest.mark.parametrize("method", ["aonn", "coupled", "pinn-projection"])
def test_an_accuracy_is_truly_reached(method, tiny):
    options = tiny | {"polish_points": 100_000, "checks": 4}
    solution = aonn.solve("test2", method=method, accuracy=1e-4, **options)
    assert solution.status == "converged"
    assert worst_error(solution, "test2") < 1e-4
    assert solution.record["rounds"][0]["changes"]["iterations"] < tiny["iterations"]


@pytest.mark.usefixtures("no_hand_over")
def test_a_missed_goal_buys_a_finer_polish_within_the_effort(tiny):
    options = tiny | {"polish_points": 3000, "checks": 3, "sufficient": 5e-7}
    fixed, free = (aonn.solve("test2", **options, effort=effort) for effort in (1, 1000))
    assert (fixed.status, schemes(fixed)) == ("stalled", ["aonn"])
    assert (free.status, schemes(free)[:2]) == ("converged", ["aonn", None])
    assert worst_error(free, "test2") < 5e-7


@pytest.fixture(scope="module")
def long_run(tiny, tmp_path_factory):
    """With no polish only more training helps, and the accuracy is out of these networks' reach."""
    options = tiny | {"accuracy": 1e-12, "effort": 150, "checks": 3, "width": 5, "sweeps": 2}
    out = tmp_path_factory.mktemp("long")
    return options, out, aonn.solve("test2", out=out, **options)


def test_training_gets_longer_until_the_cap(long_run):
    solution = long_run[2]
    rounds = solution.record["rounds"]
    errors = [plan["estimate"]["relative"] for plan in rounds]
    assert solution.status == "stalled"
    assert solution.record["estimate"]["relative"] == min(errors) < errors[0] / 30
    assert rounds[3]["iterations"] == 2 * rounds[2]["iterations"] == 4 * rounds[1]["iterations"]
    assert worst_error(solution, "test2") == pytest.approx(min(errors), rel=0.5)


def test_a_run_resumes_from_a_later_round_to_the_same_weights(long_run, tmp_path, monkeypatch):
    options, out, whole = long_run
    stop, keep = (
        sum(plan["iterations"] for plan in whole.record["rounds"][:2]) + 2,
        loop._Loop._keep,
    )

    def interrupting(self, method, **more):
        keep(self, method, **more)
        if len(self._state.history) == stop:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop._Loop, "_keep", interrupting)
        aonn.solve("test2", out=tmp_path, **options)
    aonn.solve("test2", out=tmp_path, resume=True, **options)
    first, second = (storage.read_archive(d / storage.SOLUTION_FILE)[1] for d in (out, tmp_path))
    for name, values in first.items():
        np.testing.assert_array_equal(second[name], values)


def test_no_round_starts_once_the_budget_is_spent():
    review = Review(PolishSummary(), False, Estimate(0.1, [], True, None, 0.1, 1, 1, 0))
    spent = [[Checked(Plan("aonn"), 1, n, 1.0, Fit({}, []), review)] for n in (3.0, 4.0)]
    planner = Planner("aonn", Settings(), 1.0)
    assert planner.next_round(spent[0]).allowance <= 1
    assert planner.next_round(spent[1]) is None


def test_a_checkpoint_keeps_its_settings_when_the_preset_changes(tiny, tmp_path, monkeypatch):
    options = {k: v for k, v in tiny.items() if k != "width"}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setitem(presets._SMALL, "width", 5)
        patch.setattr(loop, "review", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        aonn.solve("cheap", out=tmp_path, **options)
    assert (
        aonn.solve("cheap", out=tmp_path, resume=True, **options).record["settings"]["width"] == 5
    )


@pytest.mark.parametrize(
    ("value", "message"),
    [("0", "positive"), ("-0.001", "positive"), ("nan", "positive"), ("1e-15", "rounding")],
)
def test_an_accuracy_that_cannot_be_meant_gets_one_line(value, message, cli, tmp_path):
    code, out, error = cli("solve", "test1", "--accuracy", value, "--out", tmp_path / "run")
    assert (code, out, error.count("\n"), message in error) == (1, "", 1, True)
    assert not (tmp_path / "run").exists()


def test_an_ill_conditioned_problem_takes_coupled_steps(tiny):
    solution = aonn.solve("cheap-range", **tiny | {"iterations": 20, "width": 10})
    assert (solution.record["method"], schemes(solution)) == ("aonn", ["coupled"])
    assert worst_error(solution, "cheap-range") < 0.05


def test_a_loop_that_diverges_goes_over_to_coupled_steps(tiny, monkeypatch):
    monkeypatch.setattr("aonn.neural.methods.aonn.AONN.divergence", lambda self: "it swings")
    assert schemes(aonn.solve("test1", **tiny)) == ["aonn", "coupled"]
    with pytest.raises(aonn.DivergedError):
        aonn.solve("test1", **tiny, may_couple=False)


def rescaled(state=1, equation=1, control=1, axis=1):
    """One problem, in other units."""
    box = aonn.Rectangle((0, 0), (axis, 1))
    x1, x2 = box.x
    y, c, u = aonn.State("y", box), aonn.State("z", box), aonn.Control("u", box)

    def diffusion(field):
        return axis**2 * field.diff(x1, 2) + field.diff(x2, 2) if axis != 1 else laplace(field)

    equations = [-diffusion(y) - u / control, equation * (-diffusion(c) / state - 10 * y)]
    target = sympy.sin(3 * x1 / axis) * x2
    cost = (c / state - target) ** 2 / 2 + 1e-3 * (u / control) ** 2 / 2
    return aonn.Problem(box, equations, cost)


@pytest.mark.parametrize("method", ["aonn", "coupled"])
def test_the_networks_error_does_not_depend_on_units(method, tiny):
    units = [{}, {"state": 1e-9}, {"equation": 1e7, "control": 1e-5}, {"axis": 1000}]
    options = tiny | {"method": method, "iterations": 5, "may_couple": False, "control_epochs": 0}
    options["mixed_precision"] = False  # Or rounding alone would act like another seed.
    errors = [aonn.solve(rescaled(**u), **options).record["estimate"]["relative"] for u in units]
    assert max(errors) < min(3 * min(errors), 0.05)


@pytest.mark.parametrize("name", ["small-units", "large-units"])
def test_states_of_very_different_size(name, tiny):
    solution = aonn.solve(get_problem(name), **tiny | {"iterations": 25})
    assert worst_error(solution, name) < 1e-3

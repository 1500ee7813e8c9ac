"""Finite element references in time: gradients, orders, estimates, and the commands."""

import math
import shutil

import numpy as np
import pytest
import sympy
from sympy import Piecewise, exp, pi, sin

import aonn
from aonn import AonnError, AonnWarning, dn, dt, laplace, on
from aonn.cli import main
from aonn.harness.scoring.exact import exact_fields
from aonn.reference import interpreter, solve
from aonn.reference.forms.weak_form import weak_form
from aonn.reference.solutions.distance import ROLES, distances, reference_sample
from aonn.reference.solve import solve_statement
from aonn.solution.grid import at_points
from aonn.suite import get_problem
from aonn.suite.benchmarks import exact_solution

ROD = aonn.Interval(0, 1)
SPAN = ROD.during(0, 1)
(X,), T = SPAN.x, SPAN.t


def errors(solution, exact):
    """The L2 error of each role."""
    sample = reference_sample(solution)
    found = at_points(solution, sample.x, solution.mu)
    wanted = exact_fields(solution.problem, exact, sample.x, solution.mu)
    result = {}
    for role in ROLES:
        weights = sample.control_weights if role == "control" else sample.weights[:, None]
        squares = (getattr(found, role) - getattr(wanted, role)).reshape(len(weights), -1) ** 2
        result[role] = math.sqrt(np.sum(weights * squares, where=weights > 0))
    return result


def every_kind():
    """Each kind of control, an ODE state, a mass that depends on the state, and a free end."""
    span = ROD.during(0, aonn.Parameter("end", 1, 2))
    heater, valve = span.where((X < 0.5) & (T > 0.25)), span.right.where(T < 0.75)
    inside, wall, data = (aonn.Control(name, span.time) for name in ("inside", "wall", "data"))
    q, u = aonn.Control("q", heater), aonn.Control("u", valve, admissible=aonn.Box(0.1, 1))
    y = aonn.State("y", span, boundary={span.left: T * data}, initial=X * (2 - X))
    z = aonn.State("z", span, boundary=None, initial=X)
    equations = [
        (1 + y**2 / 4) * dt(y) - laplace(y) + z - q - X * inside,
        dt(z) + z**3 - y,
        on(span.right.where(T < 0.5), dn(y) - u - T * wall),
        on(span.right.where(T > 0.5), 2 * (dn(y) + (T - 0.5) * y - u - T * wall)),
    ]
    cost = (y - 1 - sin(3 * T) * X) ** 2 / 2 + on(span.end, (z - 1) ** 2 / 2)
    cost += on(heater, q**2 / 20 + abs(q) / 200) + on(valve, u**2 / 20)
    cost += on(span.time, (inside**2 + wall**2 + data**2) / 20 + abs(wall) / 50 + T * inside / 10)
    return aonn.Problem(span, equations, cost)


def quenched():
    """A hot rod whose ends are held at zero. The adjoint is (1 - t) sin(pi x), and u = -adjoint."""
    adjoint = (1 - T) * sin(pi * X)
    y, u = aonn.State("y", SPAN, initial=1), aonn.Control("u", SPAN)
    cost = (laplace(-adjoint) - dt(adjoint)) * y + u**2 / 2
    with pytest.warns(AonnWarning, match="jumps there at the start"):
        return aonn.Problem(SPAN, [dt(y) - laplace(y) - u - adjoint], cost)


@pytest.mark.fenics
@pytest.mark.slow
def test_the_gradient_of_each_kind_of_control_has_a_taylor_remainder_of_order_two():
    cases = (every_kind(), (1.5,)), (get_problem("radiating"), ())
    job = {"mesh_size": 0.2, "time_steps": 6, "task": "taylor"}
    jobs = [{"problem": weak_form(problem, mu), "mu": mu, **job} for problem, mu in cases]
    for (problem, _), record in zip(cases, interpreter.run(jobs).records, strict=True):
        for control in problem.controls:
            assert record[control.name]["orders"][-1] == pytest.approx(2, abs=0.05), control.name


@pytest.fixture(scope="module")
def radiating():
    return solve_statement(get_problem("radiating"))


@pytest.mark.fenics
def test_every_field_has_order_two_in_time():
    # Any solve has this accuracy, so the first, even steps stay.
    solutions = [
        solve_statement(get_problem("radiating"), None, 0.05, n, accuracy=1) for n in (12, 24)
    ]
    assert [np.ptp(np.diff(own.arrays["times"])) for own in solutions] == pytest.approx([0, 0])
    coarse, fine = (errors(own, exact_solution("radiating")) for own in solutions)
    for role in ROLES:
        assert math.log2(coarse[role] / fine[role]) == pytest.approx(2, abs=0.1)


@pytest.mark.fenics
def test_the_default_reaches_its_accuracy_and_the_published_cost(radiating):
    record = radiating.record
    assert radiating.objective() == pytest.approx(2.7197988, abs=1e-6)
    assert record["projected_gradient"] < 2e-5
    for role, error in errors(radiating, exact_solution("radiating")).items():
        assert error < record["error_estimate"][role] < 2e-4 * record["norms"][role]
    assert all(np.isclose(radiating.arrays["times"], bend).any() for bend in (1 / 3, 2 / 3))


@pytest.mark.fenics
@pytest.mark.parametrize(
    ("name", "mu", "size", "steps"), [("schedule", None, 0.3, 24), ("semilinear", (3, 4), 0.1, 6)]
)
@pytest.mark.slow
def test_the_estimate_is_above_the_error_and_near_it(name, mu, size, steps):
    solution = solve_statement(get_problem(name), mu, size, steps)
    assert solution.record["time_steps"] == steps
    for role, error in errors(solution, exact_solution(name)).items():
        assert error < solution.record["error_estimate"][role] < 10 * error
        assert error < 5e-3 * solution.record["norms"][role]
    if name == "schedule":
        assert solution.objective() == pytest.approx(26 / (3 * np.pi**2) + 1 / 6, abs=1e-5)


@pytest.mark.fenics
@pytest.mark.slow
def test_a_jump_at_the_start_is_damped_and_draws_the_steps_to_it():
    solution = solve_statement(quenched(), mesh_size=0.02, time_steps=48)
    lengths = np.diff(solution.arrays["times"])
    assert lengths[0] < lengths.max() / 30
    x, modes = np.linspace(0, 1, 41), np.pi * np.arange(1, 200, 2)
    for t in (0.01, 0.1):
        series = np.sin(np.outer(x, modes)) @ (4 / modes * np.exp(-(modes**2) * t))
        found = solution.evaluate(x[:, None], t=t)
        assert found.state == pytest.approx(series, abs=4e-3)
        assert found.control == pytest.approx((t - 1) * np.sin(np.pi * x), abs=1e-4)


@pytest.mark.fenics
@pytest.mark.slow
def test_each_control_is_zero_outside_its_window_and_measured_on_its_part():
    solution = solve_statement(every_kind(), 1.5, 0.125, 12, accuracy=1)
    assert {0.25, 0.5, 0.75, 1.5} <= set(solution.arrays["times"].round(9))
    early, late = (solution.evaluate([[0.25], [1.0]], t=t) for t in (0.1, 1.2))
    assert np.isnan([*early["q"], *late["u"], late["q"][1]]).all()
    assert 0.1 <= early["u"][1] <= 1
    sample = reference_sample(solution)
    names = [control.name for control in solution.problem.controls]
    sizes = dict(zip(names, sample.control_weights.sum(axis=0), strict=True))
    assert sizes == pytest.approx({"data": 1.5, "inside": 1.5, "wall": 1.5, "q": 0.625, "u": 0.75})
    squares = np.nan_to_num(at_points(solution, sample.x, 1.5).control) ** 2
    norm = np.sum(sample.control_weights * squares) ** 0.5
    assert norm == pytest.approx(solution.record["control_norm"], rel=2e-3)


@pytest.mark.fenics
def test_a_solution_is_saved_plotted_and_verified(radiating, tmp_path, capsys):
    radiating.save(tmp_path / "fine")
    loaded = aonn.load(tmp_path / "fine")
    assert set(distances(loaded, radiating)[0].values()) == {0}
    assert loaded.plot(t=[0, 1]).axes
    options = ["--mesh-size", "0.1", "--time-steps", "6"]
    assert main(["verify", str(tmp_path / "fine"), *options]) == 0
    printed = capsys.readouterr().out
    assert "and 6 time steps" in printed
    assert printed.count("limited by the reference") == 4
    assert main(["reference", "radiating", "--out", str(tmp_path / "coarse"), *options]) == 0
    assert (tmp_path / "coarse" / "fields.pvd").exists()
    assert aonn.load(tmp_path / "coarse").record["time_steps"] == 6


@pytest.mark.fenics
def test_a_target_that_is_met_for_free_has_a_control_of_zero():
    y, u = aonn.State("y", SPAN, boundary=0.7, initial=0.7), aonn.Control("u", SPAN)
    problem = aonn.Problem(SPAN, [dt(y) - laplace(y) - u], (y - 0.7) ** 2 / 2 + u**2 / 2000)
    record = solve_statement(problem).record
    assert record["control_norm"] <= record["error_estimate"]["control"] < 1e-9
    assert record["time_steps"] == solve.FIRST_STEPS


@pytest.mark.fenics
def test_a_result_that_dolfin_adjoint_does_not_confirm_raises(monkeypatch, tmp_path):
    """The backward sweep of a copy of the solvers is not the forward one's adjoint."""
    solvers = shutil.copytree(interpreter.SOLVERS, tmp_path / "reference_solvers")
    path = solvers / "transient" / "sweeps.py"
    path.write_text(
        path.read_text().replace("np.outer(AT_END, later)", "np.outer([0.5, 0.5], later)")
    )
    monkeypatch.setattr(interpreter, "SOLVERS", solvers)
    with pytest.raises(AonnError, match="dolfin-adjoint does not confirm"):
        solve_statement(quenched(), None, 0.1, 24)


@pytest.mark.fenics
def test_a_solve_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setitem(solve.STOPPING_IN_TIME, "max_iterations", 1)
    with pytest.raises(AonnError, match="did not converge"):
        solve_statement(get_problem("radiating"), None, 0.1, 6)


def test_the_weak_form_needs_no_derived_adjoint_and_finds_every_break(monkeypatch):
    y, u = aonn.State("y", SPAN, initial=0), aonn.Control("u", SPAN)
    pulses = Piecewise((1, sin(3 * pi * T) > 0), (0, True))
    cost = (y - sympy.Max(exp(T), 2)) ** 2 + u**2
    problem, mixed = aonn.Problem(SPAN, [dt(y) - laplace(y) - u - pulses], cost), every_kind()
    monkeypatch.setattr(aonn.Problem, "system", property(lambda _: pytest.fail("it was used")))
    assert weak_form(problem, ())["time"]["breaks"] == pytest.approx(
        [0, 1 / 3, 2 / 3, np.log(2), 1]
    )
    assert weak_form(mixed, (2.0,))["time"]["breaks"] == pytest.approx([0, 0.25, 0.5, 0.75, 2])


@pytest.mark.parametrize(
    ("name", "steps", "words"),
    [
        ("robin", 8, "does not depend on time"),
        *(("radiating", steps, "a whole number from 2") for steps in (0, 2.5, 10**6)),
    ],
)
def test_time_steps_that_cannot_be_taken_are_refused(name, steps, words):
    with pytest.raises(AonnError, match=words):
        solve_statement(get_problem(name), time_steps=steps)

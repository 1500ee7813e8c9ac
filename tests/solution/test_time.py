"""Solutions in time: every method, the estimate, refine, storage and output."""

from xml.etree import ElementTree

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
import torch
from sympy import pi, sin

import aonn
from aonn import Box, Control, Problem, State, dn, dt, laplace, on
from aonn.neural.methods import METHODS
from aonn.suite import get_problem

END = aonn.Parameter("T", 0.5, 1.5)
ROD = aonn.Interval(0, 1).during(0, END)
(x,), t = ROD.x, ROD.t


def mixed():
    """A control of each kind, a final cost, and a final time that is a parameter."""
    y = State("y", ROD, boundary={ROD.left: t}, initial=sin(pi * x))
    u, g = Control("u", ROD.where(x > 0.5)), Control("g", ROD.right, admissible=Box(0, 0.5))
    s = Control("s", ROD.time)
    equations = [dt(y) - laplace(y) - u - s * x, on(ROD.right, dn(y) + y + pi - g)]
    cost = (y - 1) ** 2 / 2 + u**2 / 20 + on(ROD.end, (y - 1) ** 2 / 2) + on(ROD.right, g**2 / 20)
    return Problem(ROD, equations, cost + on(ROD.time, s**2 / 20 + abs(s) / 100))


def one_mode():
    """The control is 1 - t."""
    span = aonn.Interval(0, pi).during(0, 1)
    y, u = State("y", span, initial=0), Control("u", span.time)
    state, adjoint = t * sin(x), 2 * (t - 1) * sin(x) / pi
    cost = (y - state - dt(adjoint) - laplace(adjoint)) ** 2 / 2 + on(span.time, u**2 / 2)
    return Problem(span, dt(y) - laplace(y) - (u + 2 * t) * sin(x), cost)


@pytest.fixture(scope="module")
def solved(tiny):
    return aonn.solve(mixed(), **tiny | {"polish_points": 60_000, "checks": 2})


@pytest.fixture(scope="module")
def saved(solved, tmp_path_factory):
    directory = tmp_path_factory.mktemp("time")
    solved.save(directory)
    return directory


def schedule_error(solution, **options):
    times = (np.arange(200) + 0.5) / 200
    control = solution.evaluate([1.0], t=times, **options).control
    return float(np.sqrt(np.mean((control - (1 - times)) ** 2)))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_learns_a_schedule_and_knows_its_error(method, tiny):
    solution = aonn.solve(one_mode(), method=method, **tiny | {"iterations": 10})
    error = schedule_error(solution)
    assert error < 0.02
    assert schedule_error(solution, control="network") < 0.1
    assert solution.error_estimate().expected == pytest.approx(error, rel=0.1)
    assert not solution.error_estimate().is_bound
    assert schedule_error(solution.refine()) < max(error / 30, 1e-6)


def test_an_accuracy_is_reached_and_the_published_cost_is_met(tiny):
    options = tiny | {"accuracy": 1e-5, "polish_points": 20_000, "effort": 50.0}
    solution = aonn.solve(get_problem("radiating"), **options)
    times = np.linspace(0, 1, 101)
    exact = ((np.exp(times) - np.exp(1 / 3)) / (np.exp(2 / 3) - np.exp(1 / 3))).clip(0, 1)
    assert solution.status == "converged"
    assert solution.evaluate([np.pi / 4], t=times).control == pytest.approx(exact, abs=3e-5)
    assert solution.objective() == pytest.approx(2.7197988, abs=2e-6)


def test_initial_and_boundary_data_hold_to_rounding(solved):
    places = np.linspace(0, 1, 9)
    assert solved.evaluate(places, 0.7, t=0).state == pytest.approx(
        np.sin(np.pi * places), abs=1e-14
    )
    assert solved.evaluate([0.0], 1.2, t=places).state == pytest.approx(places, abs=1e-14)


def test_the_polish_holds_at_any_final_time_and_a_schedule_ignores_x(solved):
    assert solved.error_estimate(0.83).relative < 1e-2
    fields = solved.evaluate([0.1, 0.6, 1.0], 0.83, t=0.4)
    assert np.ptp(fields["s"]) < 1e-13 < fields["s"][0]
    assert np.isfinite(fields["u"]).tolist() == [False, True, True]
    assert np.isfinite(fields["g"]).tolist() == [False, False, True]


def test_time_is_given_once_and_in_range(solved, tiny):
    table = {"x1": [0.6, 0.7], "t": [0.1, 1.2], "T": [0.5, 1.2]}
    by_position = solved.evaluate(table["x1"], table["T"], t=np.float32(table["t"]))
    assert solved.evaluate(table).state == pytest.approx(by_position.state)
    for arguments, words in [
        ({}, "t is missing"),
        ({"t": 0.8}, "t = 0.8 is out of range; problem runs from 0 to 0.7 at T = 0.7"),
        ({"t": np.nan}, "out of range"),
        ({"t": [0.1, 0.2, 0.3]}, "one for each of the 2 points"),
    ]:
        with pytest.raises(aonn.AonnError, match=words):
            solved.evaluate([0.2, 0.4], 0.7, **arguments)
    with pytest.raises(aonn.AonnError, match="drop one"):
        solved.evaluate(table, t=0.1)
    with pytest.raises(aonn.AonnError, match="does not depend on time"):
        aonn.solve("test1", **tiny | {"iterations": 1}).evaluate([0.5, 0.5], t=0)


def test_it_is_saved_whole_and_a_module_differentiates_in_time(solved, saved):
    loaded, places = aonn.load(saved), np.array([[0.6], [0.9]])
    before, after = (own.evaluate(places, 1.1, t=0.3) for own in (solved, loaded))
    assert all(np.array_equal(before[k], after[k], equal_nan=True) for k in before)
    assert loaded.objective(1.1) == pytest.approx(solved.objective(1.1), rel=1e-14)
    time = torch.tensor(0.3, dtype=torch.float64, requires_grad=True)
    values = loaded.control_module(name="u")(places, [1.1], time)
    assert values.detach().numpy() == pytest.approx(before["u"])
    slope = (loaded.evaluate(places, 1.1, t=0.300001)["u"] - before["u"]).sum() / 1e-6
    assert float(torch.autograd.grad(values.sum(), time)[0]) == pytest.approx(slope, rel=1e-3)


def test_a_run_resumes_to_the_same_weights(tiny, tmp_path, monkeypatch):
    whole, iterate = aonn.solve(one_mode(), **tiny), METHODS["aonn"].iterate

    def interrupted(self, iteration):
        if iteration == 3:
            raise KeyboardInterrupt
        return iterate(self, iteration)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(METHODS["aonn"], "iterate", interrupted)
        aonn.solve(one_mode(), out=tmp_path, **tiny)
    resumed = aonn.solve(one_mode(), out=tmp_path, resume=True, **tiny)
    assert all(
        torch.equal(w, resumed.approximation.weights[k])
        for k, w in whole.approximation.weights.items()
    )


def test_it_runs_on_a_second_device(simulated, tiny):
    options = tiny | {"iterations": 1, "device": "cuda", "polish_points": 4000}
    solution = aonn.solve(one_mode(), **options)
    assert solution.model.like.device == simulated.device
    assert schedule_error(solution) < 1e-3


def test_controls_without_extent_are_curves_in_time(solved):
    figure = solved.plot(1.0, t=[0, 0.5])
    parts = {part.get_suptitle(): part.axes[0] for part in figure.subfigs if part.axes}
    assert [parts[k].get_xlabel() for k in ("y", "u", "g", "s")] == ["x1", "x1", "t", "t"]
    assert [len(parts[k].lines) for k in ("y", "g", "s")] == [2, 1, 1]
    assert np.isfinite(parts["g"].lines[0].get_ydata()).all()
    plt.close(figure)


def test_points_files_have_a_column_t(solved, saved, cli, tmp_path):
    (timed := tmp_path / "timed.csv").write_text("T,t,x1\n1,0.25,0.6\n")
    (plain := tmp_path / "plain.csv").write_text("x1,T\n0.6,1\n")
    state = repr(float(solved.evaluate([0.6], 1, t=0.25).state[0]))
    assert state in cli("eval", saved, "--points", timed)[1]
    assert state in cli("eval", saved, "--points", plain, "--t", 0.25)[1]
    for words, fault in [
        (["--points", plain], "column t"),
        (["--points", timed, "--t", 0.1], "drop --t"),
        (["--points", plain, "--t", 2], "out of range"),
        (["--mu", 1, "--out", tmp_path / "a.vtu"], "give --t"),
    ]:
        code, _, message = cli("eval", saved, *words)
        assert code != 0
        assert fault in message


def test_a_series_for_paraview(solved, saved, cli, tmp_path):
    path = tmp_path / "a & b.pvd"
    assert cli("eval", saved, "--mu", 1.2, "--out", path, "--steps", 3)[0] == 0
    entries = ElementTree.parse(path).findall("Collection/DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == pytest.approx([0, 0.4, 0.8, 1.2])
    grid = meshio.read(tmp_path / entries[2].get("file"))
    expected = solved.evaluate(grid.points[:, 0], 1.2, t=0.8).state
    assert grid.point_data["y"] == pytest.approx(expected)

import numpy as np
import pytest
import sympy
import torch

import aonn
from aonn.choices import PAPER_TESTS
from aonn.neural.methods import METHODS, batches
from aonn.neural.training.presets import preset_settings
from aonn.problem.sampling.points import boundary_points
from aonn.suite import get_problem


@pytest.mark.parametrize("optimizer", ["gauss-newton", "bfgs", "adam"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", PAPER_TESTS)
def test_every_method_runs_on_every_test_with_every_optimiser(name, method, optimizer, tiny):
    epochs = 2 if optimizer == "gauss-newton" else 12
    options = tiny | {"iterations": 2, "epochs": epochs, "sweeps": 1, "match_work": False}
    solution = aonn.solve(name, method=method, optimizer=optimizer, **options)
    problem = solution.problem
    untrained = METHODS[method](
        problem, preset_settings(problem, method, "quick").changed(solution.record["settings"])
    )
    untrained.prepare(0, torch.empty(0, dtype=torch.float64))
    before = untrained.gauge.measure(lambda place: slice(None))[0]
    untrained.model.weights.update(solution.model.weights)
    assert untrained.gauge.measure(lambda place: slice(None))[0].adjoint < before.adjoint
    assert np.isfinite(solution.objective([p.high for p in problem.parameters]))


@pytest.mark.parametrize(
    ("name", "method"),
    [*((name, "aonn") for name in PAPER_TESTS), ("test3", "pinn"), ("test5", "pinn-projection")],
)
def test_a_shortened_paper_run(name, method, capsys):
    short = {"iterations": 2, "epochs": 6, "points": 500, "control_epochs": 3, "post_epochs": 2}
    if method != "aonn":
        short |= {"width": 8, "control_width": 8}
    record = aonn.solve(name, method=method, preset="paper", **short).record
    assert "This will take about" in capsys.readouterr().err
    assert (record["settings"]["optimizer"], len(record["history"])) == ("bfgs", 2)
    assert record["status"] == "stalled"


def test_the_papers_schedules():
    test4, test5 = (preset_settings(get_problem(n), "aonn", "paper") for n in ("test4", "test5"))
    assert [test4.epochs_at(k) for k in (0, 1, 250)] == [200, 202, 700]
    assert [test5.epochs_at(k) for k in (0, 99, 100, 499)] == [200, 200, 300, 600]
    baseline = preset_settings(get_problem("test4"), "pinn", "paper")
    assert sum(map(baseline.epochs_at, range(baseline.iterations))) == 50000


@pytest.mark.parametrize("when", ["each", "end"])
def test_the_control_network_learns_the_control(when, tiny):
    options = tiny | {"iterations": 25, "control_epochs": 25, "control_fit": when, "sweeps": 0}
    solution, x = aonn.solve("test1", **options), np.random.default_rng(0).random((2000, 2))
    recovered, network = (solution.evaluate(x, control=c).control for c in ("recovered", "network"))
    assert 0 < np.linalg.norm(network - recovered) < 0.1 * np.linalg.norm(recovered)


def test_post_processing_lowers_the_residuals(tiny):
    plain, polished = (
        aonn.solve("test1", **tiny, post_epochs=n).record["residuals"] for n in (0, 10)
    )
    assert polished["state"] < plain["state"] / 2
    assert polished["adjoint"] < plain["adjoint"] / 2


def test_a_sparse_control_is_feasible_with_exact_zeros():
    short = {"iterations": 20, "blocks": 2, "points": 8192, "last_batch": 3000, "control_epochs": 0}
    solution = aonn.solve("test5", preset="quick", progress=False, **short)
    x = np.random.default_rng(0).uniform(-0.7, 0.7, (5000, 2))
    dense, sparse, none = (solution.evaluate(x, mu).control for mu in (0, 0.032, 0.128))
    assert (dense.min(), dense.max()) == (-12, 12)
    assert np.mean(dense == 0) < 0.01
    assert 0.3 < np.mean(sparse == 0) < 0.9
    assert not none.any()


def test_a_ball_holds_to_rounding(tiny):
    x = np.random.default_rng(0).random((5000, 2))
    fields = aonn.solve("test3", **tiny | {"iterations": 12, "width": 12}).evaluate(x, 3)
    assert np.linalg.norm(fields.control, axis=1).max() == pytest.approx(0.2, abs=1e-15)
    assert (fields.state.shape, fields["pressure"].shape) == ((5000, 2), (5000,))


@pytest.mark.parametrize("update", ["proximal", "projected"])
def test_a_far_too_large_step_diverges_with_advice(update, tiny, tmp_path):
    options = tiny | {"iterations": 40, "width": 12, "step": 1e7, "update": update}
    with pytest.raises(aonn.DivergedError, match=r"diverged.*lower step from 1e\+07"):
        aonn.solve("test4", out=tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_an_automatic_step_that_is_too_long_is_shortened(tiny):
    """The negative reaction makes the solution operator five times larger than its estimate."""
    line = aonn.Interval(0, 1)
    y, u = aonn.State("y", line), aonn.Control("u", line)
    target = sympy.sin(sympy.pi * line.x[0])
    problem = aonn.Problem(
        line, [-aonn.laplace(y) - 8 * y - u], (y - target) ** 2 / 2 + 0.01 * u**2 / 2
    )
    solution = aonn.solve(problem, **tiny | {"iterations": 80})
    eigenvalue = np.pi**2 - 8
    assert solution.evaluate([0.5]).control == pytest.approx(
        eigenvalue / (1 + 0.01 * eigenvalue**2), rel=1e-4
    )
    assert solution.record["events"]["control: the step was too long, and was shortened"]


def test_a_boundary_network_extends_data_that_is_singular_inside(tiny):
    disc = aonn.Disc((0, 0), 1)
    x1, x2 = disc.x
    angle = sympy.atan2(x2, x1)
    y, u = (
        aonn.State("y", disc, boundary=aonn.OnBoundary(sympy.cos(2 * angle))),
        aonn.Control("u", disc),
    )
    # The harmonic extension is the target, so the optimal control is zero.
    problem = aonn.Problem(disc, [-aonn.laplace(y) - u], (y - x1**2 + x2**2) ** 2 / 2 + u**2 / 2)
    solution = aonn.solve(problem, **tiny | {"iterations": 15, "width": 12})
    x = np.vstack([boundary_points(problem, 200, seed=9).T, [[0, 0], [0.5, 0.1]]])
    np.testing.assert_allclose(solution.evaluate(x).state, x[:, 0] ** 2 - x[:, 1] ** 2, atol=1e-3)
    assert solution.record["residuals"]["boundary"] < 1e-4


def test_a_batch_prefers_large_residuals_and_keeps_the_mean():
    points = torch.rand(2, 20000, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    sizes = torch.exp(-30 * points[0])
    batch = batches.select(slice(0, 20000), sizes, batches.curve_positions(points), 2000, draw=1)
    assert abs(len(batch.points) - 2000) < 20
    assert (points[0, batch.points] < 0.1).double().mean() > 0.5
    for values in (sizes**2, points[1]):
        mean = float((batch.factors**2 * values[batch.points]).mean())
        assert mean == pytest.approx(float(values.mean()), rel=0.02)


def test_a_sample_that_is_too_small_gets_a_warning():
    with pytest.warns(aonn.AonnWarning, match="at fresh points but"):
        few = {"points": 30, "iterations": 8, "control_epochs": 0, "may_drop": False}
        few |= {"polish_points": 0}  # An answer that the polish makes accurate gets none.
        aonn.solve("test2", preset="quick", progress=False, **few)


@pytest.mark.parametrize("changes", [{"width": 3000}, {"points": 10**9}])
def test_a_run_that_cannot_fit_is_refused_with_its_size(changes):
    with pytest.raises(aonn.AonnError, match=r"needs about [\d,.]+ GB"):
        aonn.solve("test4", may_drop=False, **changes)

"""Solutions of problems on parts: every method, the estimate, refine, storage and output."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
import sympy
import torch

import aonn
from aonn import Control, Problem, State, div, dn, grad, on
from aonn.neural.methods import METHODS
from aonn.neural.methods.settings import Settings
from aonn.problem.files import problem_from_file
from aonn.problem.sampling.points import named
from aonn.problem.serialise import same_signature
from aonn.suite import get_problem
from aonn.suite.benchmarks import exact_solution
from aonn.symbolic.graph import Program

SQUARE = aonn.Rectangle((0, 0), (1, 1))
x1, x2 = SQUARE.x
EDGE = aonn.Parameter("edge", 0.4, 0.6)


def mixed():
    """Two controls with sets of their own, two materials, and limits that move."""
    heater, strip = SQUARE.where((x1 < EDGE) & (x2 > 0.25)), SQUARE.top.where(x1 > EDGE)
    y = State("y", SQUARE, boundary={SQUARE.bottom: 0, SQUARE.left: x2})
    u, g = Control("u", heater, admissible=aonn.Box(0, 3)), Control("g", strip)
    conductivity = sympy.Piecewise((3, x1 > EDGE), (1, True))
    equations = [
        -div(conductivity * grad(y)) - u,
        on(strip, 3 * dn(y) + y - g),
        on(SQUARE.top.where(x1 < EDGE) | SQUARE.right, dn(y)),
    ]
    cost = (y - 1) ** 2 / 2 + on(heater, u**2 / 100) + on(strip, g**2 / 40 + abs(g) / 100)
    return Problem(SQUARE, equations, cost, aonn.Box(-1, 1))


@pytest.fixture(scope="module")
def solved(tiny):
    return aonn.solve(mixed(), **tiny | {"polish_points": 60_000, "checks": 3})


def robin_error(solution):
    problem = solution.problem
    found = problem.system.surfaces[0].surface.rule(np.empty((1, 0)), 32)
    exact = Program(exact_solution("robin")["u"])(named(problem, found.points))[0].numpy()
    control = solution.evaluate(found.points.T).control
    return float(np.sqrt(found.weights.numpy() @ (control - exact) ** 2))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_learns_a_robin_control_and_knows_its_error(method, tiny):
    solution = aonn.solve(get_problem("robin"), method=method, **tiny | {"iterations": 10})
    error = robin_error(solution)
    assert error < 0.05
    assert solution.error_estimate().expected == pytest.approx(error, rel=0.1)
    assert not solution.error_estimate().is_bound
    assert robin_error(solution.refine()) < max(error / 30, 1e-6)


@pytest.mark.parametrize("optimizer", ["gauss-newton", "bfgs"])
def test_the_gradient_and_the_matrix_of_a_loss_with_three_blocks(optimizer):
    settings = Settings(points=64, width=6, blocks=1, optimizer=optimizer, match_work=False)
    method = METHODS["coupled"](mixed(), settings)
    method.prepare(0, torch.empty(0, dtype=torch.float64))
    joint = method.subproblems["kkt"]
    assert [block.place.place.name for block in joint.blocks] == [
        "interior",
        "boundary",
        "interface",
    ]
    random = torch.Generator().manual_seed(0)
    noise, direction = torch.randn(2, len(joint.weights), generator=random, dtype=torch.float64)
    loss, weights = joint.objective(joint.draw(64, 0)), joint.weights + noise / 10
    slope = (loss.rows(weights + 1e-7 * direction) - loss.rows(weights - 1e-7 * direction)) / 2e-7
    rows = loss.rows(weights)
    gradient = (
        loss.loss_and_gradient(weights)[1] if optimizer == "bfgs" else loss.pullback(weights, rows)
    )
    assert float(gradient @ direction) == pytest.approx(float((slope * rows).sum()), rel=1e-5)
    lower = loss.gram(weights, torch.float64).tril()
    square = direction @ (lower + lower.tril(-1).T) @ direction
    assert float(square) == pytest.approx(float(slope.square().sum()), rel=1e-5)


def test_a_control_is_nan_off_its_part_without_a_warning(solved):
    points = [[0.2, 0.5], [0.5, 0.25], [0.2, 0.1], [0.8, 1.0], [0.5, 1.0], [0.3, 1.0], [0.8, 0.99]]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fields = solved.evaluate(np.float32(points), 0.5)
    assert np.isfinite(fields["u"]).tolist() == [True, True, False, False, True, True, False]
    assert np.isfinite(fields["g"]).tolist() == [False, False, False, True, True, False, False]
    assert np.isfinite(fields.state).all()
    assert fields.control.shape == (7, 2)
    assert 1 < np.nanmax(fields["u"]) <= 3
    assert 0 < np.nanmax(fields["g"]) <= 1


def test_dirichlet_data_holds_to_rounding(solved):
    heights = np.linspace(0, 1, 9)
    left = solved.evaluate(np.column_stack([0 * heights, heights]), 0.43).state
    assert left == pytest.approx(heights, abs=1e-14)


def test_the_polish_holds_between_slices_where_parts_move(solved):
    assert solved.status == "converged"
    assert (
        solved.error_estimate(0.4711).relative
        < 1e-3
        < solved.unpolished().error_estimate(0.4711).relative
    )


def test_it_is_saved_whole(solved, tmp_path):
    solved.save(tmp_path)
    points, again = [[0.2, 0.5], [0.9, 1.0]], aonn.load(tmp_path)
    for name, values in solved.evaluate(points, 0.55).items():
        assert again.evaluate(points, 0.55)[name] == pytest.approx(values, rel=1e-12, nan_ok=True)
    assert again.objective(0.55) == pytest.approx(solved.objective(0.55), rel=1e-12)


def test_the_module_is_zero_off_the_part_and_differentiable_on_it(solved):
    x, mu = torch.tensor([[0.9, 1.0], [0.9, 0.5]]), torch.tensor([0.5], requires_grad=True)
    values = solved.control_module(name="g")(x, mu)
    assert values.tolist() == pytest.approx([solved.evaluate([0.9, 1.0], 0.5)["g"][0], 0])
    values[0].backward()
    low, high = (solved.evaluate([0.9, 1.0], 0.5 + h)["g"][0] for h in (-1e-5, 1e-5))
    assert float(mu.grad) == pytest.approx((high - low) / 2e-5, rel=1e-3)
    assert solved.control_module("network")(x, 0.5).shape == (2, 2)
    with pytest.raises(aonn.AonnError, match="choose from g, u"):
        solved.control_module(name="y")


def test_a_boundary_control_is_drawn_as_a_curve(solved):
    figure = solved.plot(0.5)
    (curve,) = next(panel for panel in figure.axes if panel.get_title() == "control g").lines
    plt.close(figure)
    assert np.ptp(curve.get_xdata()) == pytest.approx(0.5, abs=1e-3)
    assert np.isfinite(curve.get_ydata()).all()


def test_eval_writes_every_control(solved, cli, tmp_path):
    solved.save(tmp_path)
    (tmp_path / "points.csv").write_text("x1,x2\n0.9,1\n")
    code, printed, errors = cli("eval", tmp_path, "--mu", 0.5, "--points", tmp_path / "points.csv")
    row = dict(zip(*(line.split(",") for line in printed.splitlines()), strict=True))
    assert (code, errors, row["u"]) == (0, "", "nan")
    assert float(row["g"]) > 0
    assert cli("eval", tmp_path, "--mu", 0.5, "--out", tmp_path / "grid.vtu")[0] == 0
    assert np.isfinite(meshio.read(tmp_path / "grid.vtu").point_data["g"]).sum() == 129


def test_a_run_resumes_to_the_same_weights(tiny, tmp_path, monkeypatch):
    problem, options, iterate = mixed(), tiny | {"may_couple": False}, METHODS["aonn"].iterate
    whole = aonn.solve(problem, **options)

    def interrupted(method, iteration):
        if iteration == 3:
            monkeypatch.undo()
            raise KeyboardInterrupt
        return iterate(method, iteration)

    monkeypatch.setattr(METHODS["aonn"], "iterate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        aonn.solve(problem, out=tmp_path, **options)
    resumed = aonn.solve(problem, out=tmp_path, resume=True, **options)
    assert all(
        torch.equal(w, resumed.approximation.weights[k])
        for k, w in whole.approximation.weights.items()
    )


@pytest.mark.parametrize(
    ("name", "published"), [("dirichlet", (0.1281224, 1e-5)), ("convective", (0.2104069, 1e-3))]
)
def test_published_objectives_are_met(name, published, tiny):
    """The values are multiphenicsx's, with the convective term that its adjoint lacks put in."""
    solution = aonn.solve(get_problem(name), **tiny | {"polish_points": 250_000})
    assert solution.objective() == pytest.approx(published[0], rel=published[1])


@pytest.mark.slow
def test_it_runs_on_a_second_device(simulated, tiny):
    options = tiny | {"iterations": 2, "polish_points": 8000}
    solution, on_cpu = (aonn.solve(mixed(), device=d, **options) for d in ("cuda", "cpu"))
    assert solution.record["device"] == str(simulated.device)
    assert solution.objective(0.5) == pytest.approx(on_cpu.objective(0.5), rel=1e-3)


@pytest.mark.parametrize("name", ["graetz", "corner", "materials"])
def test_an_example_is_the_problem_that_the_suite_scores(name):
    example = problem_from_file(Path(__file__).parents[2] / "examples" / f"{name}.py")
    assert same_signature(example.signature(), get_problem(name).signature())

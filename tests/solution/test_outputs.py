"""Outputs, samples and dJ/dmu, of solutions by elements and by networks."""

import math
from pathlib import Path

import numpy as np
import pytest
import sympy

import aonn
from aonn import at, integral, mean

DISC, GAIN = aonn.Disc((0, 0), 1), aonn.Parameter("gain", 1, 2)
X1, X2 = DISC.x
Y, U = aonn.State("y", DISC), aonn.Control("u", DISC)
MU = np.array([[1.0], [1.3], [2.0]])


@pytest.fixture(
    scope="module", params=[pytest.param("elements", marks=pytest.mark.ngsolve), "aonn"]
)
def saved(request, tmp_path_factory):
    """Its control is gain (1 - r^2), and its state is gain (3 - 4 r^2 + r^4) / 16."""
    problem, out = (
        aonn.Problem(DISC, [-aonn.laplace(Y) - U], U**2 / 2 - 4 * GAIN * Y),
        tmp_path_factory.mktemp("disc"),
    )
    short = {"preset": "quick", "iterations": 5, "points": 2048, "control_epochs": 1, "checks": 1}
    short |= {"polish_points": 30_000, "tolerance": 10.0, "may_drop": False}
    options = {"accuracy": 1e-5} if request.param == "elements" else short
    aonn.solve(problem, method=request.param, out=out, progress=False, **options)
    return out


@pytest.fixture(scope="module")
def solution(saved):
    return aonn.load(saved)


@pytest.mark.parametrize(
    ("number", "unit"),
    [
        (mean(DISC, Y), 1 / 12),
        (integral(DISC.boundary, aonn.dn(Y)), -math.pi / 2),
        (integral(DISC.boundary.where(X1 > 0.5), aonn.dn(Y)), -math.pi / 6),
        (integral(DISC.where(X1 > 0), U), math.pi / 4),
        (mean(aonn.Disc((0.3, 0.2), 0.02), U), 1 - 0.13 - 2e-4),
        (integral(DISC.where(sympy.Eq(X1, 0)), U), 4 / 3),
        (integral(DISC.where(sympy.Eq(X1**2 + X2**2, 0.25)), aonn.dn(Y)), -7 * math.pi / 32),
        (integral(DISC, U * sympy.exp(-((X1 - 0.3) ** 2 + X2**2) / 1e-4)), math.pi * 0.9099e-4),
        (mean(DISC, (U - mean(DISC, U)) ** 2) ** 0.5, 12**-0.5),
        (at((0.5, 0), Y.diff(X1)), -3.5 / 16),
    ],
    ids=range(10),
)
def test_an_output_at_many_parameters(solution, number, unit):
    assert solution.output(number, MU) == pytest.approx(unit * MU[:, 0], rel=1e-3)


def test_places_may_move_and_shapes_follow_the_arguments(solution):
    outputs = [at((GAIN / 4, 0), U), mean(aonn.Disc((0, 0), GAIN / 4), U)]
    right = MU * (1 - (MU / 4) ** 2 * [1, 0.5])
    assert solution.output(outputs, MU) == pytest.approx(right, rel=1e-3)
    assert isinstance(solution.output(outputs[0], {"gain": 1.5}), float)
    assert solution.output(outputs[0], {"gain": [1.5]}).shape == (1,)
    assert solution.objective(MU) == pytest.approx(-(MU[:, 0] ** 2) * math.pi / 6, rel=1e-3)
    assert solution.scalars(1.5) == {}


def test_a_sample(solution):
    with pytest.warns(aonn.AonnWarning, match="1 of 2 points lie outside"):
        found = solution.sample([U.diff(X1), Y - mean(DISC, Y)], [[0.5, 0], [2, 0]], 2)
    assert found[0] == pytest.approx([-2, 2.0625 / 8 - 1 / 6], rel=2e-3)
    assert np.isnan(found[1]).all()


def test_the_gradient_of_the_cost_also_at_the_ends_of_the_range(solution):
    assert solution.objective_gradient(MU) == pytest.approx(-MU * math.pi / 3, rel=1e-4)


@pytest.mark.parametrize(
    ("number", "fault"),
    [
        (Y, "varies over the domain"),
        (mean(DISC, aonn.State("z", DISC)), "holds z, but problem has only y, u"),
        (at((GAIN / 1.5, 0), Y), r"\(1.33333, 0\) is outside the domain at gain = 2"),
        (mean(DISC.where(X1 > 3), Y), "is empty at gain = 1"),
        (mean(DISC, aonn.dn(Y)), "holds the normal"),
        (mean(DISC, U.diff(X1)), "a control that may jump"),
        (mean(aonn.Disc((0, 0), 2).boundary, Y), "belongs to another domain"),
        (aonn.on(DISC, Y), "cannot hold aonn.on"),
    ],
    ids=range(8),
)
def test_a_bad_output_is_refused(solution, number, fault):
    with pytest.raises(aonn.AonnError, match=fault):
        solution.output(number, MU)


def test_eval_writes_outputs_over_a_table(saved, cli, tmp_path):
    table, outputs = tmp_path / "mu.csv", tmp_path / "outputs.py"
    table.write_text("note,gain\nfirst,1\nsecond,2\n")
    fields = "import aonn\ndisc = aonn.Disc((0, 0), 1)\nu = aonn.Control('u', disc)\n"
    outputs.write_text(fields + "outputs = {'total': aonn.integral(disc, u)}")
    code, out, _ = cli("eval", saved, "--parameters", table, "--outputs", outputs, "--gradient")
    header, *rows = out.splitlines()
    assert (code, header) == (0, "gain,objective,dJ_dgain,total")
    right = [2, -2 * math.pi / 3, -2 * math.pi / 3, math.pi]
    assert [*map(float, rows[1].split(","))] == pytest.approx(right, rel=1e-3)
    outputs.write_text(fields + "outputs = {'=1+1': aonn.integral(disc, u)}")
    code, out, error = cli("eval", saved, "--parameters", table, "--outputs", outputs)
    assert (code, out) == (1, "")
    assert "must be an identifier" in error


@pytest.mark.ngsolve
def test_the_gradient_along_a_parameter_of_the_shape():
    """On a disc of radius r, J is -pi r^6 / 96."""
    disc = aonn.Disc((0, 0), aonn.Parameter("r", 0.5, 1.5))
    y, u = aonn.State("y", disc), aonn.Control("u", disc)
    problem = aonn.Problem(disc, [-aonn.laplace(y) - u], u**2 / 2 - y)
    solution = aonn.solve(problem, method="elements", progress=False)
    for own in (solution, solution.refine(1.2)):
        assert own.objective_gradient(1.2) == pytest.approx([-math.pi * 1.2**5 / 16], rel=1e-4)


def test_a_solution_of_the_first_format_gives_outputs():
    solution = aonn.load(Path(__file__).parents[1] / "data" / "format1" / "polished")
    problem = solution.problem
    y, mu = aonn.State(problem.states[0].name, problem.domain), [p.high for p in problem.parameters]
    point = [float(a + 0.1 * (b - a)) for _, a, b in problem.domain.outer.sides()]
    assert solution.output(at(point, y), mu) == pytest.approx(solution.evaluate(point, mu).state[0])
    assert np.isfinite(solution.objective_gradient(mu)).all()

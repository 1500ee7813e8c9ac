"""The error estimate and `refine`, against solutions that are known."""

import math
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy
from sympy import pi, sin

import aonn
from aonn import div, dot, grad, laplace
from aonn.harness.scoring.exact import exact_fields
from aonn.problem.sampling.quadrature import Quadrature
from aonn.reference.solutions.distance import distances
from aonn.reference.stored import stored_references
from aonn.suite.benchmarks import exact_solution

LINE, SQUARE = aonn.Interval(0, 1), aonn.Rectangle((0, 0), (1, 1))
x1, x2 = SQUARE.x
ALPHA = 0.01


def true_error(solution, exact, mu=()):
    """The L2 error of the control, and the exact control's norm."""
    problem, order = solution.problem, {1: 200, 2: 60, 3: 14}[solution.problem.domain.dimension]
    points, weights, _ = Quadrature(problem, order)(np.array([mu], dtype=float))
    x = points[: problem.domain.dimension].numpy().T
    truth = exact_fields(problem, {"u": exact}, x, mu)["u"]
    gap = solution.evaluate(x, mu).control - truth
    return [math.sqrt(np.sum(weights.numpy() @ values**2)) for values in (gap, truth)]


def manufactured(domain, adjoint, state=0, boundary=0, **options):
    """A semilinear problem with this optimal `state` and `adjoint`, and its control."""
    y, u = aonn.State("y", domain, boundary=boundary), aonn.Control("u", domain)
    control = -adjoint / ALPHA
    source = -laplace(state) + state**3 - control
    target = state + laplace(adjoint) - 3 * state**2 * adjoint
    equation, cost = -laplace(y) + y**3 - u - source, (y - target) ** 2 / 2 + ALPHA * u**2 / 2
    return aonn.Problem(domain, [equation], cost, **options), [control]


def in_three_dimensions():
    box = aonn.Cuboid((0, 0, 0), (1, 2, 1))
    return manufactured(box, sin(2 * pi * x1) * sin(pi * x2) * sin(pi * box.x[2]) / 20)


def on_a_region():
    factor = 1 - x1**4 - 2 * x2**2
    region = aonn.Region(factor, aonn.Rectangle((-1, -1), (1, 1)))
    return manufactured(region, factor * sin(3 * x1 + x2) / 20, factor)


def with_a_boundary_network():
    state = sin(7 * x1) * sympy.exp(x2)
    return manufactured(SQUARE, sin(pi * x1) * sin(pi * x2) / 50, state, aonn.OnBoundary(state))


def in_two_pieces():
    pieces = LINE - aonn.Interval(0.4, 0.6)
    return manufactured(pieces, sin(5 * pi * x1) * sympy.exp(x1) / 50)


@pytest.mark.parametrize(
    "statement", [in_three_dimensions, on_a_region, with_a_boundary_network, in_two_pieces]
)
def test_every_kind_of_statement_is_estimated_and_refined(statement, tiny):
    problem, exact = statement()
    solution = aonn.solve(problem, **tiny, boundary_epochs=2)
    error, norm = true_error(solution, exact)
    estimate = solution.error_estimate()
    assert estimate.expected == pytest.approx(error, rel=0.25)
    assert estimate.relative == pytest.approx(error / norm, rel=0.25)
    if problem.domain.dimension < 3:
        assert true_error(solution.refine(), exact)[0] < min(error / 4, 1e-4 * norm)


@pytest.mark.parametrize(("name", "mu"), [("test3", [0.3]), ("test6", [0.5, -1] * 5)])
def test_a_pressure_and_ten_parameters(name, mu, tiny):
    solution, exact = aonn.solve(name, **tiny), exact_solution(name)["u"]
    error, norm = true_error(solution, exact, mu)
    assert solution.error_estimate(mu).expected == pytest.approx(error, rel=0.1)
    assert true_error(solution.refine(mu), exact, mu)[0] < 1e-4 * norm


def test_a_solution_of_format_1_knows_its_error_and_small_controls_have_a_floor():
    solution = aonn.load(Path(__file__).parents[1] / "data" / "format1" / "polished")
    references = {r.mu: r for r in stored_references("test4")}
    largest = references[0.05, 2.5].record["control_norm"]
    for mu in ((0.3, 2.5), (0.45, 1.1666667)):
        gaps, sizes = distances(solution, references[mu])
        estimate, unit = solution.error_estimate(mu), max(sizes["control"], largest / 10)
        assert estimate.expected == pytest.approx(gaps["control"], rel=0.25)
        assert estimate.relative == pytest.approx(gaps["control"] / unit, rel=0.25)
    assert str(estimate).startswith(f"L2 error of the control: about {estimate.expected:.1e}")


def test_a_refined_solution_serves_like_any_other(saved_test4, tmp_path, cli):
    reference = next(r for r in stored_references("test4") if r.mu == (0.3, 2.5))
    code, out, _ = cli("refine", saved_test4, "--mu", "0.3,2.5", "--out", tmp_path / "sharp")
    assert (code, "mu1 = 0.3, mu2 = 2.5" in out) == (0, True)
    refined, x = aonn.load(tmp_path / "sharp"), np.array([[1.1, 0.2], [1.9, 0.9]])
    gaps, sizes = distances(refined, reference)
    assert gaps["control"] < 2e-4 * sizes["control"]
    assert refined.objective() == pytest.approx(reference.objective(), rel=1e-4)
    np.testing.assert_allclose(refined.control_module()(x), refined.evaluate(x).control)
    plt.close(refined.plot())
    assert cli("eval", tmp_path / "sharp", "--out", tmp_path / "u.vtu")[0] == 0
    with pytest.raises(aonn.AonnError, match=r"holds at mu1 = 0\.3, mu2 = 2\.5 only"):
        refined.evaluate(x, [0.3, 2])
    again = "refine", saved_test4, "--mu", "0.3,2.5", "--out"
    assert "already holds" in cli(*again, tmp_path / "sharp")[2]
    assert "would replace" in cli(*again, saved_test4, "--overwrite")[2]


@pytest.mark.fenics
@pytest.mark.slow
def test_a_refined_solution_verifies(tiny):
    refined = aonn.solve("burgers", **tiny).refine(0.02)
    assert aonn.verify(refined).control.relative < 1e-4


def well(width):
    """An aquifer 2 km wide. Its optimal control has the norm 6.9e-6, by a sine series."""
    field = aonn.Rectangle((0, 0), (2000, 2000))
    h, u = aonn.State("h", field, boundary=35), aonn.Control("u", field)
    peak = sympy.exp(-((x1 - 700) ** 2 + (x2 - 1100) ** 2) / (2 * width**2)) / (2 * pi * width**2)
    equation = -1e-3 * laplace(h) - u + 0.01 * peak
    return aonn.Problem(field, [equation], (h - 35) ** 2 / 2 + 1.6e16 * u**2 / 2)


def test_a_source_that_the_sample_misses_is_seen_and_then_resolved(tiny):
    blind = aonn.solve(well(0.5), **tiny)
    estimate = blind.error_estimate()
    assert (blind.status, estimate.is_bound) == ("stalled", False)
    assert estimate.expected == pytest.approx(6.9e-6, rel=0.02)
    solved = aonn.solve(well(0.5), **tiny | {"polish_points": 250_000})
    assert solved.status == "converged"
    assert solved.error_estimate().control_norm == pytest.approx(6.9e-6, rel=0.02)


def one_mode(**hints):
    y, u = aonn.State("y", LINE), aonn.Control("u", LINE)
    cost = (y - sin(pi * x1)) ** 2 / 2 + ALPHA * u**2 / 2
    problem = aonn.Problem(LINE, [-laplace(y) - u], cost, hints=aonn.Hints(**hints))
    return problem, [pi**2 / (1 + ALPHA * pi**4) * sin(pi * x1)]


KINKED = [
    {"features": [abs(x1 - 0.5)]},
    {"features": [x1**2, sympy.Heaviside(x1 - 0.3)]},
    {"scale": sympy.Max(x1, 0.7)},
]


@pytest.mark.parametrize("hints", KINKED)
def test_a_hint_with_a_kink_is_left_out(hints, tiny):
    problem, exact = one_mode(**hints)
    with pytest.warns(aonn.AonnWarning, match="a hint has a kink"):
        solution = aonn.solve(problem, **tiny | {"iterations": 25})
    assert true_error(solution, exact)[0] < 1e-4


def test_a_saved_solution_with_such_a_hint_gets_its_true_error(tiny, monkeypatch):
    problem, exact = one_mode(**KINKED[0])
    with monkeypatch.context() as patch, pytest.warns(aonn.AonnWarning):
        patch.setattr("aonn.neural.networks.basis.is_smooth", lambda *_: True)
        solution = aonn.solve(problem, **tiny | {"iterations": 25})
    estimate, (error, _) = solution.error_estimate(), true_error(solution, exact)
    assert estimate.error < error and not estimate.is_bound
    assert estimate.expected == pytest.approx(error, rel=0.1)


def test_a_hint_whose_slope_is_continuous_is_kept(tiny):
    feature = (x1 - 0.5) * abs(x1 - 0.5)
    assert feature in aonn.solve(one_mode(features=[feature])[0], **tiny).model.basis.features


@pytest.mark.parametrize(
    "factor", [sympy.Min(1 - x1**2, 1 - x2**2), 1 - abs(x1) - x2**2, 1 - sympy.sqrt(x1**2) - x2**2]
)
def test_a_length_factor_with_a_kink_is_refused(factor):
    region = aonn.Region(factor, aonn.Rectangle((-1, -1), (1, 1)))
    y, u = aonn.State("y", region), aonn.Control("u", region)
    with pytest.raises(aonn.StatementError, match="length factor has a kink"):
        aonn.Problem(region, [-laplace(y) - u], (y - 1) ** 2 + u**2)


def bratu(factor):
    """It has no solution above 3.5138, and the control can only add to the source."""
    y, u = aonn.State("y", LINE), aonn.Control("u", LINE)
    equation = -laplace(y) - factor * sympy.exp(y) - u
    return aonn.Problem(LINE, [equation], y**2 / 2 + ALPHA * u**2 / 2, aonn.Box(0, 1))


def leaking():
    """Fluid enters on the left, and leaves nowhere."""
    v = aonn.State("v", SQUARE, components=2, boundary=((1 - x1) * x2 * (1 - x2), 0))
    pressure, u = aonn.State("q", SQUARE, boundary=None), aonn.Control("u", SQUARE, components=2)
    equations = [-laplace(v) + grad(pressure) - u, div(v)]
    return aonn.Problem(SQUARE, equations, dot(v, v) + ALPHA * dot(u, u))


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        (lambda: bratu(3.6), "may have none"),
        (lambda: bratu(aonn.Parameter("c", 1, 3.52)), "may have none"),
        (leaking, "lets more flow in than out"),
    ],
)
def test_an_equation_with_no_solution_never_converges(statement, cause, tiny):
    with pytest.warns(aonn.AonnWarning, match=cause):
        solution = aonn.solve(statement(), **tiny | {"checks": 4})
    mu = solution.record["estimate"]["mu"]
    estimate = solution.error_estimate(mu)
    assert (solution.status, estimate.expected, estimate.is_bound) == ("stalled", math.inf, False)
    assert "could not be estimated" in str(estimate)
    with pytest.raises(aonn.AonnError, match="cannot be refined"):
        solution.refine(mu)


def test_just_below_that_limit_there_is_a_solution(tiny):
    assert aonn.solve(bratu(3.5), **tiny | {"polish_points": 1000}).status == "converged"


def test_detail_beyond_the_finest_splines_gives_no_number(tiny):
    y, u = aonn.State("y", LINE), aonn.Control("u", LINE)
    problem = aonn.Problem(LINE, [-laplace(y) - u], (y - sin(20000 * x1**2)) ** 2 + 1e-16 * u**2)
    solution = aonn.solve(problem, **tiny)
    assert (solution.status, solution.error_estimate().relative > 0.1) == ("stalled", True)

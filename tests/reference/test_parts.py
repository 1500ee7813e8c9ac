"""Finite element references for problems on parts: gradients, accuracy, and refusals."""

import meshio
import numpy as np
import pytest
import sympy
from sympy import Piecewise

import aonn
from aonn import AonnError, div, dn, dot, grad, laplace, on
from aonn.cli import main
from aonn.harness.scoring.exact import exact_fields
from aonn.reference import interpreter
from aonn.reference.forms.geometry import geometry
from aonn.reference.forms.weak_form import weak_form
from aonn.reference.solutions.distance import distances, reference_sample
from aonn.reference.solutions.paraview import write_vtu
from aonn.reference.solve import solve_statement
from aonn.suite import get_problem
from aonn.suite.benchmarks import exact_solution

SQUARE = aonn.Rectangle((0, 0), (1, 1))
X1, X2 = SQUARE.x
DISC = aonn.Disc((0, 0), 1)
ARC = DISC.boundary.where(X1 * X2 > 0.1)
PATCH = (X1 - 0.2) ** 2 + X2**2 < 0.16


def errors(solution, exact):
    """The relative L2 error of each field that has a formula, on its own part."""
    problem, sample = solution.problem, reference_sample(solution)
    found, wanted = solution.evaluate(sample.x), exact_fields(problem, exact, sample.x, solution.mu)
    columns = [control.name for control in problem.controls for _ in control.labels]
    result = {}
    for name in exact:
        own = sample.control_weights[:, columns.index(name)] if name in columns else sample.weights
        gap, size = (
            own[own > 0] @ v[own > 0] ** 2 for v in (found[name] - wanted[name], wanted[name])
        )
        result[name] = np.sqrt(np.sum(gap) / np.sum(size))
    return result


def two_controls():
    """A nonlinear flux condition with a control on two arcs, and another control on a disc.

    The state is 1 + x1 x2 and the adjoint 1 + x1. The cost's linear terms make them so.
    """
    state, adjoint, region = 1 + X1 * X2, 1 + X1, DISC.where(PATCH)
    heat, flow = sympy.Max(-adjoint + 0.25, -1), -adjoint / 2
    y = aonn.State("y", DISC, boundary={})
    q, u = aonn.Control("q", region, admissible=aonn.Box(-1, 0)), aonn.Control("u", ARC)
    radiation = dn(y - state) + y**3 - state**3
    equations = [
        -laplace(y) + y - state - q + Piecewise((heat, PATCH), (0, True)),
        on(ARC, 3 * (radiation - u + flow)),
        on(DISC.boundary.where(X1 * X2 < 0.1), radiation),
    ]
    cost = (y - state) ** 2 / 2 + adjoint * y + on(region, q**2 / 2 + abs(q) / 4) + on(ARC, u**2)
    cost += on(DISC.boundary, (dn(adjoint) + 3 * state**2 * adjoint) * y)
    exact = {"y": [state], "adjoint_y": [adjoint], "q": [heat], "u": [flow]}
    return aonn.Problem(DISC, equations, cost), exact


def traction():
    """Elasticity, pulled by a control within a ball. The target is reached at no cost."""

    def stress(v):
        return grad(v) + grad(v).T + 3 * div(v) * sympy.eye(2)

    state, pull = sympy.Matrix([X1 * X2, X1 * (X1 - X2)]), sympy.Matrix([X2, 1])
    v = aonn.State("v", SQUARE, components=2, boundary={SQUARE.left: 0})
    u = aonn.Control("u", SQUARE.right, components=2, admissible=aonn.Ball(5))
    load = (stress(v) - stress(state)) * SQUARE.normal
    equations = [
        -div(stress(v) - stress(state)),
        on(SQUARE.right, load - u + pull),
        on(SQUARE.top | SQUARE.bottom, load),
    ]
    cost = dot(v - state, v - state) + on(SQUARE.right, dot(u - pull, u - pull))
    return aonn.Problem(SQUARE, equations, cost), {"v": list(state), "u": list(pull)}


def steered_materials():
    """Dirichlet control with a bound, through two materials in one dimension."""
    rod = aonn.Interval(0, 2)
    u = aonn.Control("u", rod.left, admissible=aonn.Box(None, 1))
    y = aonn.State("y", rod, boundary={rod.left: 2 * u})
    conductivity = Piecewise((1, X1 < 1), (4, True))
    equations = [-div(conductivity * grad(y)), on(rod.right, dn(y) - 1)]
    problem = aonn.Problem(rod, equations, (y - 20) ** 2 / 2 + on(rod.left, u**2 / 2))
    return problem, {"y": [Piecewise((2 + 4 * X1, X1 < 1), (5 + X1, True))], "u": [sympy.S.One]}


@pytest.mark.fenics
@pytest.mark.slow
def test_the_gradient_of_each_kind_of_control_has_a_taylor_remainder_of_order_two():
    problems = [make()[0] for make in (two_controls, traction, steered_materials)]
    sized = [
        *((p, 0.25) for p in (*problems, get_problem("dirichlet"))),
        (get_problem("drag"), 2.5),
    ]
    jobs = [
        {"problem": weak_form(problem, ()), "mu": [], "mesh_size": size, "task": "taylor"}
        for problem, size in sized
    ]
    for record in interpreter.run(jobs).records:
        assert record["orders"] == pytest.approx([2, 2, 2], abs=0.05)


@pytest.mark.fenics
@pytest.mark.parametrize("make", [traction, steered_materials])
def test_a_solution_that_the_elements_hold_is_found_exactly(make):
    problem, exact = make()
    assert max(errors(solve_statement(problem, mesh_size=0.2), exact).values()) < 1e-5


@pytest.fixture(scope="module")
def on_a_disc():
    problem, exact = two_controls()
    return solve_statement(problem, mesh_size=0.12), exact


@pytest.mark.fenics
def test_controls_on_arcs_and_on_a_disc_are_as_accurate_as_is_estimated(on_a_disc):
    solution, exact = on_a_disc
    found = errors(solution, exact)
    estimate = solution.record["error_estimate"]["control"] / solution.record["control_norm"]
    assert max(found.values()) < 3e-3
    assert min(found["q"], found["u"]) < estimate < 1e-2
    x, weights = solution.boundary_rules()["u"]
    assert np.linalg.norm(x, axis=1) == pytest.approx(1, abs=1e-14)
    assert weights.sum() == pytest.approx(np.pi - 2 * np.arcsin(0.2), rel=2e-3)


@pytest.mark.fenics
def test_several_controls_are_saved_and_exported_each_on_its_own_part(on_a_disc, tmp_path):
    solution, _ = on_a_disc
    solution.save(tmp_path)
    gaps, sizes = distances(aonn.load(tmp_path), solution)
    assert gaps["control"] == 0
    assert sizes["control"] == pytest.approx(solution.record["control_norm"], rel=1e-3)
    write_vtu(solution, tmp_path / "fields.vtu")
    grid = meshio.read(tmp_path / "fields.vtu")
    on_arcs, on_patch = (grid.points[np.isfinite(grid.point_data[name])] for name in "uq")
    assert np.linalg.norm(on_arcs, axis=1) == pytest.approx(1, abs=5e-3)
    assert np.min(on_arcs[:, 0] * on_arcs[:, 1]) == pytest.approx(0.1, abs=1e-3)
    assert np.linalg.norm(on_patch - [0.2, 0, 0], axis=1).max() == pytest.approx(0.4, abs=0.02)


@pytest.mark.fenics
@pytest.mark.slow
def test_a_polygon_with_a_re_entrant_corner():
    solution = solve_statement(get_problem("corner"), 5.0, mesh_size=0.2)
    exact = {name: own for name, own in exact_solution("corner").items() if name != "y"}
    assert max(errors(solution, exact).values()) < 1e-3


@pytest.mark.fenics
def test_dirichlet_control_has_the_published_cost():
    solution = solve_statement(get_problem("dirichlet"), mesh_size=0.06)
    assert solution.objective() == pytest.approx(0.128122, abs=5e-6)


def test_the_ends_of_pieces_are_marked_and_singular_where_the_data_ends(monkeypatch):
    graetz, corner, dirichlet = map(get_problem, ("graetz", "corner", "dirichlet"))
    monkeypatch.setattr(aonn.Problem, "system", property(lambda _: pytest.fail("it was used")))
    found = weak_form(graetz, (12.0, 2.5))["geometry"]
    assert np.array(found["marks"]) == pytest.approx(np.array([[1, 0], [1, 1]]))
    assert found["singular"] == found["marks"]
    assert geometry(corner, (5.0,)).singular == [[0, 0]]
    assert geometry(dirichlet, ()).singular == []


def test_in_time_a_region_that_the_mesh_cannot_follow_is_refused():
    span = aonn.Interval(0, 1).during(0, 1)
    region = span.where(sympy.sin(5 * X1) < X1)
    y, u = aonn.State("y", span, initial=0), aonn.Control("u", region)
    problem = aonn.Problem(span, [aonn.dt(y) - laplace(y) - u], (y - 1) ** 2 + on(region, u**2))
    with pytest.raises(AonnError, match="cannot fit its mesh to the region of u"):
        solve_statement(problem)


def test_a_control_that_could_fill_a_closed_cavity_is_refused():
    u = aonn.Control("u", SQUARE.top, components=2)
    walls = SQUARE.left | SQUARE.right | SQUARE.bottom
    v = aonn.State("v", SQUARE, components=2, boundary={SQUARE.top: u, walls: 0})
    pressure = aonn.State("pressure", SQUARE, boundary=None)
    cost = (v[0] - 1) ** 2 + on(SQUARE.top, dot(u, u))
    problem = aonn.Problem(SQUARE, [-laplace(v) + grad(pressure), div(v)], cost)
    with pytest.raises(AonnError, match=r"u\[1\] drive a flow through top"):
        solve_statement(problem)


@pytest.mark.fenics
def test_the_command_solves_the_problem_of_a_file(tmp_path):
    file = tmp_path / "rod.py"
    file.write_text(
        f"import runpy\nproblem = runpy.run_path({__file__!r})['steered_materials']()[0]\n"
    )
    assert main(["reference", str(file), "--out", str(tmp_path), "--mesh-size", "0.2"]) == 0
    assert aonn.load(tmp_path).evaluate([[0.0], [1.0]]).control == pytest.approx(
        [1, np.nan], nan_ok=True
    )

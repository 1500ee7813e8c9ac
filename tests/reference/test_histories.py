"""References in time for scalars, numbers, constraints and constant controls, and on any shape."""

import math

import meshio
import numpy as np
import pytest
import sympy
from sympy import Piecewise, pi, sin

import aonn
from aonn import (
    AonnError,
    Control,
    Scalar,
    State,
    at,
    div,
    dn,
    dt,
    grad,
    integral,
    laplace,
    mean,
    on,
    once,
)
from aonn.cli import main
from aonn.reference import interpreter, solve
from aonn.reference.forms.weak_form import weak_form
from aonn.reference.solutions.distance import reference_sample
from aonn.reference.solve import solve_statement
from aonn.solution.grid import at_points
from benchmarks.elements.histories import KNOWN, Known

ROD, SQUARE = aonn.Interval(0, 1), aonn.Rectangle((0, 0), (1, 1))
SPAN = ROD.during(0, 1)
(X, X2), T = SQUARE.x, SPAN.t
TIMES = np.linspace(0, 1, 9)


def check(known, mu, tolerance, *sizes, **options):
    """The control's error is below its estimate, and that and the cost's below the tolerance."""
    reference = solve_statement(known.problem, mu or None, *sizes, **options)
    sample = reference_sample(reference)
    weights = sample.control_weights[:, 0]
    x, weights = sample.x[weights > 0], weights[weights > 0]
    exact = known.control(x[:, :-1].T, x[:, -1], *mu)
    gap = at_points(reference, x, reference.mu).control.ravel() - exact
    error, size = np.sqrt(weights @ gap**2), np.sqrt(weights @ exact**2)
    assert error < reference.record["error_estimate"]["control"] < tolerance * size
    assert reference.record["control_norm"] == pytest.approx(size, rel=tolerance)
    assert reference.objective() == pytest.approx(known.objective(*mu), rel=tolerance)
    return reference


@pytest.mark.fenics
@pytest.mark.parametrize(
    ("name", "mu", "tolerance"),
    [
        ("initial-data", (0.01,), 2e-4),
        ("ceiling", (0.2,), 2e-3),
        ("fuel", (0.2,), 2e-4),
        ("final-mean", (1.0,), 2e-4),
        pytest.param("diffusivity", (0.7,), 2e-4, marks=pytest.mark.slow),
        pytest.param("constant-source", (), 2e-4, marks=pytest.mark.slow),
        pytest.param("wall", (), 2e-3, marks=pytest.mark.slow),
    ],
)
def test_a_known_answer_lies_within_the_estimate(name, mu, tolerance):
    check(KNOWN[name](), mu, tolerance)


def insulated(heat, initial=0):
    y = State("y", SPAN, boundary={}, initial=initial)
    return y, [dt(y) - laplace(y) - heat(y), on(SPAN.boundary, dn(y))]


def every_kind():
    """Each kind has a control of its own, so that no other term hides its derivative."""
    plate = SQUARE.during(0, 1)
    names = "bound budget data ending fed line point read start wave"
    scalars = {name: Scalar(name, guess=1) for name in names.split()}
    bound, budget, data, ending, fed, line, point, read, start, wave = scalars.values()
    k, heater = Scalar("k", 2, guess=1), SQUARE.where(X > 0.5)
    patch, side, first = (
        Control("patch", heater),
        Control("side", SQUARE.top),
        Control("first", SQUARE),
    )
    u, valve = Control("u", plate), Control("valve", plate.time)
    y = State("y", plate, boundary={plate.left: data * T}, initial=X * (first + start**2) / 8)
    feedback = fed * (at((0.8, 0.3), y) + mean(heater, y) + integral(SQUARE.bottom, y)) / 10
    heat = u + patch - feedback + (point + valve) * aonn.delta((0.3, 0.4))
    heat += wave * aonn.Measured(plate.time, TIMES, np.cos(TIMES))
    equations = [
        (1 + k[0] ** 2) * dt(y) - div(k[1] * grad(y)) - heat,
        on(plate.top, dn(y) - side),
        on(plate.right | plate.bottom, dn(y)),
    ]
    readings = aonn.Measured(plate.right, (TIMES, TIMES), np.outer(TIMES, TIMES) ** 2)
    cost = u**2 + on(heater, patch**2) + on(plate.top, side**2) + on(plate.time, valve**2)
    cost += (y - mean(SQUARE, y)) ** 2 + on(plate.right, (y - readings) ** 2)
    cost += on(plate.time, (at((0.7, 0.2), y.diff(X)) - read * T) ** 2)
    cost += on(plate.where(sympy.Eq(X, 0.5)), (y - line) ** 2)
    cost += on(plate.start, first**2 + y**2) + on(plate.end, (y - ending) ** 2 + first * y)
    cost += once(mean(plate.end, y) ** 2 + integral(plate.where(T > 0.5), y * patch) ** 2)
    constraints = [
        y**2 <= 9 + bound**2,
        on(plate.end, y**2 <= 9),
        u <= 1 + y**2,
        at((0.2, 0.2), y) ** 2 <= 9 + valve,
        integral(plate.top, side**2) <= budget**2,
    ]
    return aonn.Problem(plate, equations, cost, constraints=constraints)


@pytest.mark.fenics
@pytest.mark.slow
def test_the_gradient_of_each_new_kind_has_a_taylor_remainder_of_order_two():
    problem = every_kind()
    job = {"problem": weak_form(problem, ()), "mu": [], "mesh_size": 0.25, "time_steps": 2}
    (record,) = interpreter.run([job | {"task": "taylor"}]).records
    orders = {control.name: record[control.name]["orders"][-1] for control in problem.controls}
    assert orders == pytest.approx(dict.fromkeys(orders, 2), abs=0.05)


@pytest.mark.fenics
@pytest.mark.slow
def test_numbers_in_the_equation_act_as_a_thermostat():
    """The rod stays uniform, so y' = u - 30 y."""
    u = Control("u", SPAN.time)
    y, equations = insulated(
        lambda y: (
            u - 10 * at(0.3, y) - 20 * integral(ROD.where(X < 0.5), y) - 10 * mean(ROD.left, y)
        )
    )
    problem = aonn.Problem(SPAN, equations, on(SPAN.time, u**2 / 2) - 30 * y)
    known = Known(problem, lambda: -0.475, lambda x, t: 1 - np.exp(30 * (t - 1)))
    check(known, (), 2e-3, 0.25, accuracy=2e-3)


@pytest.mark.fenics
@pytest.mark.slow
def test_a_point_source_feeds_the_modes_that_do_not_vanish_there():
    """The target is the first mode, whose adjoint decays at the rate pi^2."""
    u, y = Control("u", SPAN.time), State("y", SPAN, initial=0)
    cost = on(SPAN.time, u**2 / 2) - on(SPAN.end, y * sin(pi * X))
    problem = aonn.Problem(SPAN, [dt(y) - laplace(y) - u * aonn.delta(1 / 6)], cost)
    known = Known(
        problem, lambda: -1 / (16 * np.pi**2), lambda x, t: np.exp(np.pi**2 * (t - 1)) / 2
    )
    check(known, (), 2e-3, accuracy=2e-3)


@pytest.mark.fenics
@pytest.mark.slow
@pytest.mark.parametrize("kind", ["end", "equality", "window"])
def test_a_temperature_that_must_be_reached_is_reached_evenly(kind):
    """The price is in other units, and where the search starts the cost has no gradient."""
    u, due = Control("u", SPAN.time), 0.5 if kind == "window" else 1
    y, equations = insulated(lambda _: u)
    constraint = {
        "end": on(SPAN.end, y >= 300),
        "equality": sympy.Eq(mean(SPAN.end, y), 300),
        "window": on(SPAN.where(due < T), y >= 300),
    }[kind]
    problem = aonn.Problem(SPAN, equations, on(SPAN.time, 1e-9 * u**2), constraints=[constraint])
    reference = solve_statement(problem, None, 0.25, 8, accuracy=1)
    assert reference.objective() == pytest.approx(9e-5 / due, rel=1e-3)
    assert reference.evaluate([0.5], t=[0.1, 0.4]).control == pytest.approx(300 / due, rel=1e-3)


@pytest.mark.fenics
def test_a_constraint_that_no_control_meets_is_named():
    u = Control("u", SPAN.time, admissible=aonn.Box(0, 1))
    y, equations = insulated(lambda _: u)
    constraints = [y <= 5, on(SPAN.end, y >= 2)]
    problem = aonn.Problem(SPAN, equations, on(SPAN.time, u**2 / 2) - y, constraints=constraints)
    with pytest.raises(AonnError, match=r"infeasible.*constraint 2"):
        solve_statement(problem, None, 0.25, 4)


@pytest.mark.fenics
def test_passes_that_run_out_of_iterations_raise(monkeypatch):
    monkeypatch.setitem(solve.STOPPING_IN_TIME, "max_iterations", 3)
    with pytest.raises(AonnError, match="did not converge"):
        solve_statement(KNOWN["ceiling"]().problem, 0.2)


@pytest.mark.fenics
@pytest.mark.slow
def test_scalars_in_the_initial_data_are_saved_and_verified_in_the_euclidean_norm(tmp_path):
    """The mean starts at q[0] + q[1] / 2 and rises by 1e4 q[2]. Only q[0] has a price."""
    source = tmp_path / "start.py"
    source.write_text(
        "from aonn import *\nimport sympy\n"
        "rod = Interval(0, 1)\nspan, (x,), q = rod.during(0, 1), rod.x, Scalar('q', 3)\n"
        "step = sympy.Piecewise((q[1], x < 0.5), (0, True))\n"
        "y = State('y', span, boundary={}, initial=q[0] + step)\n"
        "equations = [dt(y) - laplace(y) - 1e4 * q[2], on(span.boundary, dn(y))]\n"
        "cost = on(span.time, (mean(rod, y) - 2 - 3 * span.t) ** 2) + once((q[0] - 0.5) ** 2)\n"
        "problem = Problem(span, equations, cost)\n"
    )
    options = ["--mesh-size", "0.25", "--time-steps", "4"]
    assert not main(["reference", str(source), "--out", str(tmp_path / "out"), *options])
    loaded = aonn.load(tmp_path / "out")
    assert loaded.evaluate([0.2], t=0.5)["q"].ravel() == pytest.approx([0.5, 3, 3e-4], rel=1e-4)
    loaded.arrays["scalar.q"] = loaded.arrays["scalar.q"] + [0.3, -0.4, 0]
    assert aonn.verify(loaded, None, 0.25, 4).control.error == pytest.approx(0.5, rel=1e-4)


@pytest.mark.fenics
@pytest.mark.slow
def test_a_constant_control_of_the_boundary_is_priced_over_time_and_measured_over_space():
    """The heat in the rod is u t, so J = 3 u^2 / 2 - 9 u / 2."""
    span, u = ROD.during(0, 3), Control("u", ROD.left)
    y = State("y", span, boundary={}, initial=0)
    equations = [dt(y) - laplace(y), on(span.left, dn(y) - u), on(span.right, dn(y))]
    problem = aonn.Problem(span, equations, on(span.left, u**2 / 2) - y)
    check(Known(problem, lambda: -27 / 8, lambda x, t: np.full(len(t), 1.5)), (), 1e-4, 0.25, 4)


@pytest.mark.fenics
@pytest.mark.slow
def test_a_line_and_measured_weights_count_with_their_integrals():
    """The plate stays uniform, and the weights on y add up to 1 + t + 3 t^2."""
    plate = SQUARE.during(0, 1)
    y, u = State("y", plate, boundary={}, initial=0), Control("u", plate.time)
    on_side = aonn.Measured(plate.top, (TIMES, TIMES), np.outer(2 * TIMES, TIMES))
    inside = aonn.Measured(plate, (TIMES,) * 3, np.einsum("i,j,k", TIMES, TIMES, 12 * TIMES**2))
    cost = on(plate.time, u**2 / 2) - inside * y - on(plate.top, on_side * y)
    cost -= on(plate.where(sympy.Eq(X, 0.3) & (X2 < 0.5)), 2 * y)
    problem = aonn.Problem(plate, [dt(y) - laplace(y) - u, on(plate.boundary, dn(y))], cost)
    best = np.polynomial.Polynomial([2.5, -1, -0.5, -1])
    known = Known(problem, lambda: -(best**2).integ()(1) / 2, lambda x, t: best(t))
    check(known, (), 5e-3, 0.25, 16, accuracy=1)


@pytest.mark.fenics
@pytest.mark.slow
def test_a_bound_on_the_state_holds_for_controlled_initial_data():
    """Without the bound the control would be 1. The later states hardly limit it."""
    u = Control("u", ROD)
    y, equations = insulated(lambda _: -1, initial=u)
    cost = on(SPAN.start, u**2 / 2) - y
    problem = aonn.Problem(SPAN, equations, cost, constraints=[y <= 0.5])
    known = Known(problem, lambda: 1 / 8, lambda x, t: np.full(len(t), 0.5))
    check(known, (), 2e-3, 0.25, 4, accuracy=1)


@pytest.mark.fenics
@pytest.mark.slow
def test_a_constraint_on_a_control_and_a_state_binds_at_every_time():
    """With u = 1 - y the state is 1 - exp(-t). Its multiplier stays positive until the end."""
    u = Control("u", SPAN)
    y, equations = insulated(lambda _: u)
    problem = aonn.Problem(
        SPAN, equations, u**2 / 2 - on(SPAN.end, 2 * y), constraints=[u + y <= 1]
    )
    objective = (1 - math.exp(-2)) / 4 - 2 * (1 - math.exp(-1))
    check(
        Known(problem, lambda: objective, lambda x, t: np.exp(-t)), (), 5e-3, 0.25, 16, accuracy=1
    )


def heated(domain, part=None, initial=0):
    """The adjoint is t - 2 on any insulated shape, so the control is 2 - t."""
    span = domain.during(0, 2)
    y, u = State("y", span, boundary={}, initial=initial), Control("u", part or span)
    equations = [dt(y) - laplace(y) - u, on(span.boundary, dn(y))]
    return aonn.Problem(span, equations, on(part or span, u**2 / 2) - y)


def falling(x, t):
    return 2 - t


@pytest.mark.fenics
@pytest.mark.slow
def test_a_union_is_meshed_in_time():
    problem = heated(SQUARE | aonn.Disc((1, 0.5), 0.5))
    known = Known(problem, lambda: -4 / 3 * (1 + math.pi / 8), falling)
    check(known, (), 2e-3, 0.2, 4, accuracy=1)


@pytest.mark.fenics
@pytest.mark.slow
def test_a_mesh_file_gives_its_groups_to_a_control_and_to_initial_data(tmp_path):
    points = np.array([[x, y, 0.0] for x in range(3) for y in range(2)])
    cells, tags = [[0, 2, 3], [0, 3, 1], [2, 4, 5], [2, 5, 3]], {"gmsh:physical": [[1, 1, 2, 2]]}
    tags["gmsh:geometrical"], names = tags["gmsh:physical"], {"hot": [1, 2], "cold": [2, 2]}
    mesh = meshio.Mesh(points, [("triangle", cells)], cell_data=tags, field_data=names)
    meshio.write(tmp_path / "bar.msh", mesh, file_format="gmsh22", binary=False)
    bar = aonn.read_domain(tmp_path / "bar.msh")
    problem = heated(bar, bar.during(0, 2)["hot"], Piecewise((3, bar["cold"]), (0, True)))
    check(Known(problem, lambda: -4 / 3 - 6, falling), (), 1e-5, 0.25, 4, accuracy=1)


@pytest.mark.fenics
@pytest.mark.ngsolve
@pytest.mark.slow
def test_a_step_file_is_solved_by_the_command(tmp_path):
    from netgen import occ

    occ.Box((0, 0, 0), (1, 1, 1)).WriteStep(str(tmp_path / "cube.step"))
    source = tmp_path / "cube.py"
    source.write_text(
        f"from aonn import *\nspan = read_domain({str(tmp_path / 'cube.step')!r}).during(0, 2)\n"
        "y, u = State('y', span, boundary={}, initial=0), Control('u', span.left)\n"
        "walls = [on(span.left, dn(y) - u), on(span.boundary - span.left, dn(y))]\n"
        "problem = Problem(span, [dt(y) - laplace(y), *walls], on(span.left, u**2 / 2) - y)\n"
    )
    options = ["--mesh-size", "0.25", "--time-steps", "2"]
    assert not main(["reference", str(source), "--out", str(tmp_path / "out"), *options])
    loaded = aonn.load(tmp_path / "out")
    assert loaded.objective() == pytest.approx(-4 / 3, rel=1e-5)
    assert loaded.evaluate([[0, 0.3, 0.6]], t=0.5).control == pytest.approx(1.5, rel=1e-5)
    weights = reference_sample(loaded).control_weights
    assert weights.sum() == pytest.approx(2)


def test_conditions_that_take_turns_on_a_union_are_declined():
    span = (SQUARE | aonn.Disc((1, 0.5), 0.5)).during(0, 2)
    y, u = State("y", span, boundary={}, initial=0), Control("u", span)
    turns = [on(span.boundary.where(T < 1), dn(y)), on(span.boundary.where(T > 1), dn(y) + y)]
    with pytest.raises(AonnError, match="take turns in time"):
        weak_form(aonn.Problem(span, [dt(y) - laplace(y) - u, *turns], u**2 - y), ())


@pytest.mark.parametrize(
    ("heat", "limited", "words"),
    [
        (lambda y: mean(SPAN, y), lambda u: u, "number that is taken over the time"),
        (lambda y: 0, abs, r"abs\(u\) inside a number"),
    ],
)
def test_what_the_steps_cannot_take_is_declined(heat, limited, words):
    u = Control("u", SPAN.time)
    y, equations = insulated(lambda y: u + heat(y))
    budget = integral(SPAN.time, limited(u)) <= 1
    problem = aonn.Problem(SPAN, equations, on(SPAN.time, u**2) - y, constraints=[budget])
    with pytest.raises(AonnError, match=words):
        weak_form(problem, ())

"""Problems in time, against answers that are known.

Many are on an insulated rod that stays uniform, so that they come down to y' = u.
"""

import math

import numpy as np
import pytest
import sympy
import torch
from scipy.optimize import brentq
from sympy import Piecewise, exp, pi, sin

import aonn
from aonn import Box, Control, Parameter, Problem, Scalar, State, at, dn, dt, laplace, on, once
from benchmarks.elements.histories import KNOWN
from benchmarks.elements.in_time import compare
from tests.elements.statements import converged, solved

ROD, SQUARE = aonn.Interval(0, 1), aonn.Rectangle((0, 0), (1, 1))
SPAN, PLATE = ROD.during(0, 1), SQUARE.during(0, 1)
(X1, X2), T = SQUARE.x, SPAN.t
TIMES = np.linspace(0, 1, 11)
SLOW = {"moving", "ceiling", "fuel", "semilinear"}
pytestmark = pytest.mark.ngsolve


def insulated(span, initial=0):
    y = State("y", span, boundary={}, initial=initial)
    return y, Control("u", span.time), on(span.boundary, dn(y))


def schedule_of(solution, mu=None, t=TIMES):
    return solution.evaluate([[0.5] * solution.problem.domain.space.dimension], mu, t=t).control


def known(name):
    return pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW))


@pytest.mark.parametrize("name", [*map(known, KNOWN)])
def test_known_answers(name):
    case = KNOWN[name]()
    found = compare(case, converged(case.problem), (0.29, 1))
    assert found.control < 1e-3
    assert not found.objective > 1e-3
    assert found.violation < 1e-4
    assert all(0.5 < ratio < 2 for ratio in found.ratios)


END, SWITCH = Parameter("end", 1, 3), Parameter("switch", 0.2, 0.8)


@pytest.mark.parametrize(
    ("end", "source", "mu", "total"),
    [
        (1, 1e3 * exp(-(((T - 0.377) / 2e-4) ** 2)), None, 0.2 * math.sqrt(math.pi)),
        (1, Piecewise((1, T > SWITCH), (0, True)), 0.43, 0.57),
        (1, Piecewise((1, sin(7 * pi * T) > 0), (0, True)), None, 4 / 7),
        (END, Piecewise((1, T < 0.5), (0, True)), 2.2, 0.5),
        (1, Piecewise((1e3, abs(T - SWITCH) < 1e-4), (1, T < 0.5), (0, True)), 0.61, 0.7),
    ],
    ids=["pulse", "moving switch", "periodic switches", "moving end", "passing window"],
)
def test_steps_follow_the_data(end, source, mu, total):
    y, u, closed = insulated(span := ROD.during(0, end))
    cost = on(span.end, (y - 2) ** 2) + on(span.time, u**2)
    solution = converged(Problem(span, [dt(y) - laplace(y) - u - source, closed], cost))
    length = mu if end is END else 1
    assert schedule_of(solution, mu) == pytest.approx((2 - total) / (1 + length), rel=1e-3)
    assert max(mesh["steps"] for mesh in solution.record["meshes"]) < 40


def test_a_capacity_that_holds_the_state():
    y, u, closed = insulated(SPAN)
    cost = on(SPAN.time, u**2 / 2) - on(SPAN.end, y)
    solution = converged(Problem(SPAN, [(1 + y) * dt(y) - laplace(y) - u, closed], cost))
    right = brentq(lambda own: own**2 * (1 + 2 * own) - 1, 0, 1)
    assert schedule_of(solution) == pytest.approx(right, rel=1e-3)


def test_a_state_without_diffusion_and_a_mean_in_an_equation():
    (y, u, closed), z = insulated(PLATE), State("z", PLATE, boundary=None, initial=0)
    equations = [dt(y) - laplace(y) - u + aonn.mean(SQUARE, y), dt(z) - y, closed]
    cost = on(PLATE.time, u**2 / 2) - on(PLATE.end, z)
    solution = converged(Problem(PLATE, equations, cost), accuracy=3e-5)
    assert schedule_of(solution) == pytest.approx(1 - np.exp(TIMES - 1), abs=1e-4)


def test_controls_on_the_boundary_in_a_window_and_constant():
    """All the heat that enters is there at the end."""
    y = State("y", PLATE, boundary={}, initial=0)
    early, always = Control("early", PLATE.left.where(T < 0.4)), Control("always", SQUARE.right)
    equations = [
        dt(y) - laplace(y),
        on(PLATE.left, dn(y) - early),
        on(PLATE.right, dn(y) - always),
        on(PLATE.top | PLATE.bottom, dn(y)),
    ]
    cost = on(PLATE.left, early**2 / 2) + on(PLATE.right, (1 + X2) * always**2) - on(PLATE.end, y)
    solution = converged(Problem(PLATE, equations, cost), accuracy=1e-2)
    fields = solution.evaluate([[0, 0.3], [0, 0.3], [1, 0.25]], t=[0.3, 0.5, 0.7])
    assert fields["early"] == pytest.approx([1, np.nan, np.nan], rel=1e-3, nan_ok=True)
    assert fields["always"][2] == pytest.approx(0.4, rel=1e-3)
    assert solution.output(aonn.integral(PLATE.right, always)) == pytest.approx(
        math.log(2) / 2, 1e-3
    )


def test_a_bounded_constant_control_on_a_region():
    y = State("y", SPAN, boundary={}, initial=0)
    u = Control("u", ROD.where(X1 > 0.3), admissible=Box(0, 1.2))
    equations = [dt(y) - laplace(y) - u, on(SPAN.boundary, dn(y))]
    cost = on(SPAN.start, u**2 / (4 * X1 + 1e-9) + 0.1 * abs(u)) - on(SPAN.end, y)
    x = np.array([0.31, 0.5, 0.9])
    found = converged(Problem(SPAN, equations, cost)).evaluate(x[:, None], t=0.6).control
    assert found == pytest.approx(np.minimum(1.8 * x, 1.2), rel=1e-4)


def test_a_scalar_in_the_initial_data_and_a_bound_at_the_end():
    start = Scalar("start")
    y, u, closed = insulated(PLATE, start)
    cost = on(PLATE.time, u**2) + once(3 * start**2)
    problem = Problem(
        PLATE, [dt(y) - laplace(y) - u, closed], cost, constraints=[on(PLATE.end, y >= 1)]
    )
    fields = converged(problem).evaluate([[0.5, 0.5]], t=TIMES)
    assert (fields["start"], fields["u"]) == (pytest.approx(0.25, 1e-3), pytest.approx(0.75, 1e-3))


def test_schedules_under_a_joint_limit_and_a_ceiling_on_a_sensor():
    y, _, closed = insulated(PLATE)
    q = Control("q", PLATE.time, components=2, admissible=Box(0, None))
    cost = on(PLATE.time, q[0] ** 2 + 3 * q[1] ** 2) - 10 * on(PLATE.end, y)
    equations = [dt(y) - laplace(y) - q[0] - q[1], closed]
    for constraint in (q[0] + q[1] <= 2, at((0.3, 0.6), y) <= 2 * T):
        solution = converged(Problem(PLATE, equations, cost, constraints=[constraint]))
        assert schedule_of(solution) == pytest.approx(np.tile([1.5, 0.5], (11, 1)), rel=1e-3)


@pytest.mark.parametrize("part", [SPAN, SPAN.time, SPAN.left], ids=["span", "time", "side"])
def test_a_ceiling_on_a_sensor_holds_in_its_window_only(part):
    y, u, closed = insulated(SPAN)
    cost, early = on(SPAN.time, u**2 / 2) - 2 * on(SPAN.end, y), part.where(T < 0.5)
    equations, constraints = [dt(y) - laplace(y) - u, closed], [on(early, at(0.3, y) <= 0.1)]
    solution = converged(Problem(SPAN, equations, cost, constraints=constraints))
    assert schedule_of(solution, t=[0.2, 0.8]) == pytest.approx([0.2, 2], rel=1e-3)
    with pytest.raises(aonn.StatementError, match="give the times alone"):
        Problem(SPAN, equations, cost, constraints=[on(SPAN.where(T < X1), at(0.3, y) <= 0.1)])


def test_a_capacity_is_identified():
    (y, _, closed), k = insulated(SPAN), Scalar("k", guess=1, admissible=Box(0.5, 9))
    cost = on(SPAN.time, (at(0.5, y) - T / 3) ** 2)
    solution = converged(Problem(SPAN, [k * dt(y) - laplace(y) - 1, closed], cost))
    assert schedule_of(solution) == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("datum", ["initial", "final"])
def test_a_narrow_window_in_the_first_or_last_data(datum):
    """Only the means matter to a schedule, and the window's is 0.2."""
    window = Piecewise((200, abs(X1 - 0.7603) < 5e-4), (0, True))
    initial, final = (window, 0) if datum == "initial" else (0, window)
    y, u, closed = insulated(SPAN, initial)
    cost = on(SPAN.end, (y - 1 + final) ** 2) + on(SPAN.time, u**2)
    solution = converged(Problem(SPAN, [dt(y) - laplace(y) - u, closed], cost))
    assert schedule_of(solution) == pytest.approx(0.4, rel=1e-3)


def test_a_ceiling_that_no_schedule_can_keep_is_infeasible():
    y, u, closed = insulated(SPAN)
    equations, cost = [dt(y) - laplace(y) - u, closed], on(SPAN.time, u**2)
    with pytest.warns(aonn.AonnWarning, match=r"still broken by 0.5 \(at x1 = .*, t = 1\)"):
        solution = solved(Problem(SPAN, equations, cost, Box(1, 2), constraints=[y <= 0.5]))
    assert solution.status == "infeasible"


@pytest.mark.parametrize("span", [SPAN, PLATE], ids=["rod", "plate"])
def test_a_maximum_is_not_converged(span):
    y, u, closed = insulated(span)
    cost = on(span.time, u**2 / 2) - on(span.end, 2 * y**2 + y)
    with pytest.warns(aonn.AonnWarning, match="no minimum"):
        assert solved(Problem(span, [dt(y) - laplace(y) - u, closed], cost)).status == "stalled"


@pytest.mark.parametrize("alpha", [1e-3, pytest.param(1e-6, marks=pytest.mark.slow)])
def test_a_cheap_control_of_a_flow(alpha):
    """Stokes's equations in a closed tank, with a solution that is made up."""
    stream = (X1 * (1 - X1) * X2 * (1 - X2)) ** 2
    swirl = 100 * sympy.Matrix([stream.diff(X2), -stream.diff(X1)])
    flow, control = T * swirl, (1 - T) * swirl
    v, p = State("v", PLATE, components=2, initial=0), State("p", PLATE, boundary=None)
    u = Control("u", PLATE, components=2)
    source = dt(flow) - laplace(flow) - control
    miss = v - flow - alpha * (-dt(control) - laplace(control))
    equations = [dt(v) - laplace(v) + aonn.grad(p) - u - source, aonn.div(v)]
    cost = aonn.dot(miss, miss) / 2 + alpha * aonn.dot(u, u) / 2
    solution = converged(Problem(PLATE, equations, cost), accuracy=3e-2)
    right = np.array(control.subs({X1: 0.3, X2: 0.8, T: 0.4}), dtype=float).T
    assert solution.evaluate([[0.3, 0.8]], t=0.4).control == pytest.approx(right, rel=3e-2)


@pytest.fixture(scope="module")
def keyhole(tmp_path_factory):
    """Insulated, with a growing radius. The control is gain (1 - t), and y its integral."""
    gain, radius = Parameter("gain", 1, 2), Parameter("radius", 0.5, 0.6)
    shape = aonn.Disc((0, 0), radius) | aonn.Rectangle((0, -0.2), (1, 0.2))
    y, u, closed = insulated(span := shape.during(0, 1))
    cost = on(span.time, u**2 / 2 - gain * aonn.mean(shape, y))
    folder = tmp_path_factory.mktemp("keyhole")
    converged(Problem(span, [dt(y) - laplace(y) - u, closed], cost), out=folder)
    return aonn.load(folder), folder, y, u, shape


def test_a_saved_solution_on_a_moving_union(keyhole):
    solution, mu = keyhole[0], [1.5, 0.55]
    fields = solution.evaluate([[0.9, 0.1]], mu, t=TIMES)
    assert fields.control == pytest.approx(1.5 * (1 - TIMES), abs=1e-4)
    assert fields.state == pytest.approx(1.5 * (TIMES - TIMES**2 / 2), abs=1e-4)
    assert solution.objective_gradient(mu) == pytest.approx([-0.5, 0], abs=1e-3)
    assert solution.error_estimate(mu).relative < 1e-3
    assert solution.refine(mu).objective() == pytest.approx(-(1.5**2) / 6)
    assert len(solution.plot(mu).subfigs) == 3


def test_outputs_at_instants_and_over_time(keyhole):
    (solution, _, y, u, shape), mu = keyhole, [2, 0.5]
    span = shape.during(0, 1)
    means = solution.output(aonn.mean(shape, y + u), mu, t=[0.5, 1])
    assert means == pytest.approx([1.75, 1], rel=1e-4)
    wanted = [
        aonn.mean(span, y),
        aonn.mean(span.end, at((0, 0), y)),
        aonn.integral(span.time, u * at((0, 0), y)),
        aonn.mean(span.where((T < 0.3) & (X1 > 0.1)), u),
    ]
    assert solution.output(wanted, mu) == pytest.approx([2 / 3, 1, 0.5, 1.7], rel=1e-4)
    assert solution.sample(dt(y), [[0, 0]], mu, t=0.3) == pytest.approx(1.4, rel=1e-4)
    with pytest.raises(aonn.AonnError, match="needs t="):
        solution.output(aonn.mean(shape, y), mu)
    with pytest.raises(aonn.AonnError, match="whose edge moves in time"):
        solution.output(aonn.mean(span.where(X1 < T), y), mu)


def test_a_series_and_a_module(keyhole, cli, tmp_path):
    solution, folder, *_ = keyhole
    assert cli("eval", folder, "--mu", "1,0.5", "--out", tmp_path / "y.pvd", "--steps", 2)[0] == 0
    assert len(list(tmp_path.glob("y_steps/*.vtu"))) == 3
    x, mu, t = torch.zeros(3, 2).double(), torch.tensor([2, 0.5]).double(), torch.rand(3).double()
    free = torch.export.Dim("n")
    shapes = {"x": {0: free}, "mu": None, "t": {0: free}}
    program = torch.export.export(solution.control_module(), (x, mu, t), dynamic_shapes=shapes)
    assert program.module()(x[:2], mu, t[:2]).numpy() == pytest.approx(
        2 - 2 * t[:2].numpy(), abs=1e-4
    )


def test_the_default_call_goes_over_to_elements():
    with pytest.warns(aonn.AonnWarning, match="went over to elements"):
        solution = aonn.solve(KNOWN["constant-source"]().problem, progress=False)
    assert solution.objective() == pytest.approx(2.88382, rel=1e-5)

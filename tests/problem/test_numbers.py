"""Statements with scalars, sensors, sources, lines and constraints."""

import json

import numpy as np
import pytest
import sympy
import torch

import aonn
from aonn import Problem, StatementError, at, integral, laplace, mean, on, once
from aonn.problem.serialise import same_signature
from aonn.problem.wording import describe
from aonn.symbolic.graph import Program

SQUARE = aonn.Rectangle((0, 0), (1, 1))
X1, X2 = SQUARE.x
Y, U, Q = aonn.State("y", SQUARE), aonn.Control("u", SQUARE), aonn.Scalar("q")
POISSON, COST = -laplace(Y) - U, (Y - 1) ** 2 + U**2
PLACE = aonn.Parameter("place", 0.1, 0.9)


def stated(equation=POISSON, cost=COST, constraints=None, domain=SQUARE):
    return Problem(domain, [equation], cost, constraints=constraints)


def test_a_sensor_that_leaves_the_domain_is_named_with_the_parameter():
    with pytest.raises(StatementError, match=r"sensor at \(2\*place, 0.5\) lies outside.*place = "):
        stated(cost=U**2 + once(at((2 * PLACE, 0.5), Y) ** 2))


def test_a_sensor_that_only_crosses_a_tiny_hole_is_found():
    holed = SQUARE - aonn.Disc((0.4321, 0.5), 2e-4)
    y, u = aonn.State("y", holed), aonn.Control("u", holed)
    with pytest.raises(StatementError, match=r"outside the domain \(at place = 0.43"):
        stated(-laplace(y) - u, u**2 + once(at((PLACE, 0.5), y) ** 2), domain=holed)


def test_a_sensor_may_sit_on_the_boundary():
    assert len(stated(cost=COST + once(at((PLACE, 1), Y.diff(X2)) ** 2)).numbers) == 1


def test_a_bound_that_the_boundary_data_breaks_is_named_with_the_place():
    y = aonn.State("y", SQUARE, boundary=X1 * PLACE)
    with pytest.raises(
        StatementError, match=r"constraint 2 contradicts.* 0.4 at x1 = 1.*place = 0.9"
    ):
        stated(-laplace(y) - U, y**2 + U**2, [y >= -1, y <= 0.5])
    assert stated(-laplace(y) - U, y**2 + U**2, [on(SQUARE.where(X1 < 0.5), y <= 0.5)])
    assert stated(constraints=[Y >= X1 * (1 - X1) * X2 * (1 - X2)])


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        (lambda: {"constraints": [Y <= 1, PLACE <= 0.5]}, "constraint 2 holds no unknown: place"),
        (lambda: {"constraints": [on(SQUARE.top, X1 < 1)]}, "on top, holds no unknown"),
        (lambda: {"constraints": [mean(SQUARE, X1) <= 1]}, "constraint 1 holds no unknown"),
        (lambda: {"constraints": [mean(SQUARE, Y) == 1]}, "is just False.*write sympy.Eq"),
        (lambda: {"constraints": [sympy.Eq(Y, 1)]}, "only numbers can meet"),
        (lambda: {"constraints": [Y - 1]}, "must be an inequality"),
        (lambda: {"constraints": [U * Y <= 1]}, "must bound one component of one control"),
        (lambda: {"constraints": [(X1 - 0.5) * U <= Y]}, "changes its sign"),
        (lambda: {"cost": COST + Q**2}, r"numbers alone; put it inside aonn.once"),
        (lambda: {"cost": U**2 + at((0.5, 0.5), Y) ** 2}, r"numbers alone"),
        (lambda: {"cost": COST + once(Y)}, "takes numbers, not fields"),
        (lambda: {"cost": COST + once(abs(Q))}, r"abs\(q\) has a kink"),
        (lambda: {"cost": COST + once(at((0.5, 0.5), U))}, "no value at a point"),
        (lambda: {"cost": COST + once(at(0.5, Y))}, "needs 2 coordinates"),
        (lambda: {"cost": COST + once(at((Q, 0.5), Y))}, "may hold only parameters"),
        (lambda: {"cost": COST + Y * aonn.delta((0.5, 0.5))}, "only in an equation"),
        (
            lambda: {"cost": COST + on(SQUARE.where(sympy.Eq(X2, 0)), Y)},
            "does not cross the domain",
        ),
        (
            lambda: {"equation": POISSON - aonn.delta((1.5, 0.5))},
            "source at .1.5, 0.5. lies outside",
        ),
        (lambda: {"equation": POISSON - aonn.delta((0.5, 0.5)) ** 2}, "inside a function"),
        (lambda: {"equation": POISSON - sympy.Piecewise((1, X1 < Q), (0, True))}, "moves with an"),
    ],
)
def test_each_fault_is_named(changes, fault):
    with pytest.raises(StatementError, match=fault):
        stated(**changes())


def everything(weight=1, place=0.3, bound=2):
    cost = COST + once(weight * (at((place, PLACE), Y) - mean(SQUARE.top, aonn.dn(Y))) ** 2 + Q**2)
    cost += on(SQUARE.where(sympy.Eq(X1, 0.5)), Y**2) + aonn.dot(aonn.grad(U), aonn.grad(U))
    constraints = [on(SQUARE.where(X1 > 0.5), bound >= Y), sympy.Eq(integral(SQUARE, U), 1)]
    return stated(POISSON - Q * aonn.delta((0.2, 0.2)), cost, constraints)


def test_every_kind_is_stored_signed_and_described():
    problem = everything()
    again = Problem.from_dict(json.loads(json.dumps(problem.to_dict())))
    assert same_signature(problem.signature(), again.signature())
    assert describe(again) == describe(Problem.from_dict(again.to_dict()))
    assert "N1 = y at (0.3, place)" in describe(problem)
    for change in ({"weight": 2}, {"place": 0.4}, {"bound": 3}):
        assert not same_signature(problem.signature(), everything(**change).signature())


def test_networks_decline_what_only_elements_take():
    with pytest.raises(aonn.AonnError, match=r'cannot take constraints; use method="elements"'):
        aonn.solve(stated(constraints=[Y <= 1]), may_drop=False, progress=False)


def test_a_cost_that_is_linear_in_integrals_is_an_ordinary_one():
    problem = stated(cost=once(integral(SQUARE, (Y - 1) ** 2) + integral(SQUARE, U**2)))
    assert problem.accepted
    assert same_signature(problem.signature(), stated().signature())


@pytest.mark.parametrize("given", ["whole", "along", "slanted"])
def test_readings_on_a_side(given):
    share = np.linspace(0, 1, 21)
    wedge = aonn.Polygon([(0, 0), (1, 0), (0, 1)])
    side, points = wedge.edges[0], np.column_stack([share, 0 * share])
    if given == "slanted":
        side, points = wedge.edges[1], np.column_stack([share, 1 - share])
    readings = aonn.Measured(side, share if given == "along" else points, share**2)
    found = Program([readings])(dict(zip(("x1", "x2"), torch.from_numpy(points.T), strict=True)))
    assert found[0].numpy() == pytest.approx(share**2, abs=1e-9)
    y, u = aonn.State("y", wedge, boundary={}), aonn.Control("u", wedge)
    equations = [-laplace(y) + y - u, on(wedge.boundary, aonn.dn(y))]
    assert Problem(wedge, equations, on(side, (y - readings) ** 2) + u**2)
    short = aonn.Measured(side, points[:8], share[:8])
    with pytest.raises(StatementError, match="does not cover"):
        Problem(wedge, equations, on(side, (y - short) ** 2) + u**2)

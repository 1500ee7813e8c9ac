"""A field at another place or time must never turn into the field at the current one."""

import pytest
import sympy

import aonn
from aonn import dn, dt, laplace, on

SQUARE = aonn.Rectangle((0, 0), (1, 1))
X1, X2 = SQUARE.x
Y, U = aonn.State("y", SQUARE), aonn.Control("u", SQUARE)
POISSON, COST = -laplace(Y) - U, Y**2 + U**2
SPAN = aonn.Interval(0, 1).during(0, 2)
Z, V = aonn.State("z", SPAN, initial=0), aonn.Control("v", SPAN)
HEAT = dt(Z) - laplace(Z) - V


@pytest.mark.parametrize(
    ("equation", "cost"),
    [
        (POISSON, (Y.subs({X1: 0.25, X2: 0.25}) - 1) ** 2 + U**2),
        (POISSON + Y.subs(X1, 1 - X1), COST),
        (POISSON + Y.func(X2, X1), COST),
        (POISSON + Y.subs(X1, aonn.Parameter("c", 0, 1)), COST),
        (-laplace(Y) - U.subs(X2, 0.5), COST),
        (-laplace(Y.subs(X1, 2 * X1)) - U, COST),
        (POISSON, COST + Y.diff(X1).subs(X1, 0.5) ** 2),
        (POISSON, COST + sympy.Subs(Y, X1, 0.5)),
        (POISSON, COST + on(SQUARE.left, Y.subs(X1, 1))),
        (POISSON, COST + on(SQUARE.left | SQUARE.right, Y.subs(X1, 1))),
    ],
)
def test_another_place_is_refused(equation, cost):
    with pytest.raises(aonn.StatementError, match=r"is taken at x.*for a sensor"):
        aonn.Problem(SQUARE, [equation], cost)


@pytest.mark.parametrize(
    ("equation", "cost"),
    [
        (HEAT, (Z.subs(SPAN.t, 2) - 1) ** 2 + V**2),
        (HEAT, on(SPAN.end, (Z.subs(SPAN.t, 1) - 1) ** 2) + V**2),
        (HEAT + Z.subs(SPAN.t, SPAN.t - 0.1), Z**2 + V**2),
    ],
)
def test_another_time_is_refused(equation, cost):
    with pytest.raises(aonn.StatementError, match=r"z is taken at t = .*span\.end"):
        aonn.Problem(SPAN, [equation], cost)


def test_dirichlet_data_from_another_place_is_refused():
    u = aonn.Control("u", SQUARE.left)
    data = {SQUARE.left: u.subs(X2, 1 - X2), SQUARE.right | SQUARE.top | SQUARE.bottom: 0}
    y = aonn.State("y", SQUARE, boundary=data)
    with pytest.raises(aonn.StatementError, match="u is taken at x2 = 1 - x2"):
        aonn.Problem(SQUARE, [laplace(y)], y**2 + on(SQUARE.left, u**2))


def test_the_place_and_time_of_the_part_itself_may_be_spelt_out():
    def final(z):
        return aonn.Problem(SPAN, [HEAT], on(SPAN.end, (z - 1) ** 2) + V**2).to_dict()

    assert final(Z.subs(SPAN.t, 2)) == final(Z)

    y = aonn.State("y", SQUARE, boundary={SQUARE.left | SQUARE.top | SQUARE.bottom: 0})

    def robin(trace):
        equations = [-laplace(y) - U, on(SQUARE.right, dn(y) + trace)]
        return aonn.Problem(SQUARE, equations, y**2 + U**2).to_dict()

    assert robin(y.subs(X1, 1.0)) == robin(y)

"""Descent in time has no Newton's method to fall back on, so it must get through by itself."""

import pytest

import aonn
from aonn import AonnError, dn, dt, laplace, on
from aonn.reference import solve
from aonn.reference.solve import solve_statement

pytestmark = pytest.mark.fenics


def rod(level, admissible):
    """Ipopt's MittelmannParaCntrl5_2_2, at level 1/2. Under strong cooling its state blows up."""
    span = aonn.Interval(0, 1).during(0, 1.58)
    y, u = aonn.State("y", span, boundary={}, initial=0), aonn.Control("u", span.time)
    ends = [on(span.left, dn(y)), on(span.right, dn(y) + y**2 - u)]
    target = level * (1 - span.x[0] ** 2)
    cost = on(span.end, (y - target) ** 2 / 2) + on(span.time, 1e-3 * u**2 / 2)
    return aonn.Problem(span, [dt(y) - laplace(y), *ends], cost, admissible)


def one_round(problem, steps):
    return solve_statement(problem, mesh_size=0.02, time_steps=steps, accuracy=1)


@pytest.mark.slow
def test_it_goes_on_where_the_cost_changes_by_less_than_its_rounding(monkeypatch):
    monkeypatch.setitem(solve.STOPPING_IN_TIME, "tolerance", 3e-7)
    record = one_round(rod(0.5, aonn.Box(-1, 1)), 16).record
    assert record["stationarity"] <= 3e-7
    assert record["objective"] == pytest.approx(5.126e-4, rel=1e-2)


@pytest.mark.parametrize("admissible", [aonn.Box(-50, 50), aonn.Ball(50)])
def test_it_steps_back_from_a_control_that_has_no_state(admissible, monkeypatch):
    monkeypatch.setitem(solve.STOPPING_IN_TIME, "tolerance", 1e-2)
    assert one_round(rod(-0.1, admissible), 4).record["stationarity"] <= 1e-2


def test_a_stall_is_not_blamed_on_the_problem(monkeypatch):
    monkeypatch.setitem(solve.STOPPING_IN_TIME, "tolerance", 1e-17)
    with pytest.raises(AonnError, match=r"gradient is \d\.\de-\d\d, .*rounding .*larger mesh size"):
        one_round(rod(0.5, aonn.Box(-1, 1)), 2)

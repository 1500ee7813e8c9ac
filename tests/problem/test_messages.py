"""A refusal names the true cause, and its remedy is accepted."""

import numpy as np
import pytest
import sympy

import aonn
from aonn import Control, Problem, State, StatementError, dn, dt, laplace, on
from aonn.problem.sampling.chart import has_parts, notable_planes
from aonn.problem.sampling.quadrature import Quadrature
from aonn.solution.arguments import check_parameters
from aonn.solution.times import check_times

ROD, SQUARE, DISC = aonn.Interval(0, 1), aonn.Rectangle((0, 0), (1, 1)), aonn.Disc((0, 0), 1)
x1, x2 = SQUARE.x
Y, U = State("y", ROD), Control("u", ROD)
POISSON, COST = -laplace(Y) - U, (Y - 1) ** 2 + U**2


def plain(domain):
    y, u = State("y", domain), Control("u", domain)
    return Problem(domain, [-laplace(y) - u], (y - 1) ** 2 + u**2)


@pytest.mark.parametrize("condition", [x2 == 0, x2 != 0, sympy.Eq(x2, 0)])
def test_an_edge_is_not_picked_by_an_equality(condition):
    with pytest.raises(StatementError, match=r"(== and !=|equality).*edges\[k\]"):
        SQUARE.boundary.where(condition)


def test_an_empty_part_is_not_said_to_be_used_elsewhere():
    nowhere = SQUARE.top.where(x2 < 0)
    y, u = State("y", SQUARE), Control("u", nowhere)
    with pytest.raises(StatementError) as caught:
        Problem(SQUARE, [-laplace(y), on(nowhere, dn(y) - u)], y**2 + on(nowhere, u**2))
    assert caught.value.faults == ("the part top.where(x2 < 0) is empty",)


def test_a_narrow_region_is_not_called_empty():
    with pytest.raises(StatementError, match=r"too narrow.*at x1 = 0\.37.*abs\(x1 - centre\)"):
        Problem(ROD, [POISSON], on(ROD.where((x1 - 0.37) ** 2 < 1e-8), Y**2) + U**2)
    problem = Problem(ROD, [POISSON], on(ROD.where(abs(x1 - 0.37) < 1e-4), Y**2) + U**2)
    (x,), weights, _ = Quadrature(problem)(np.empty((1, 0)))
    assert weights[abs(x - 0.37) < 1e-4].sum() == pytest.approx(2e-4)


def test_numbers_out_of_range_are_told_from_its_ends():
    span, late = ROD.during(1.7e9, 1.7e9 + 1), aonn.Parameter("late", 1e7, 1e7 + 1)
    y, u = State("y", span, initial=0), Control("u", span)
    problem = Problem(span, [dt(y) - laplace(y) - u], (y - late) ** 2 + u**2)
    with pytest.raises(aonn.AonnError, match=r"t = 1699999999\.99 .* 1700000000 to 1700000001"):
        check_times(problem, np.array([1.7e9 - 0.01]), np.array([[1e7]]))
    with pytest.raises(aonn.AonnError, match=r"late in \[10000000, 10000001\]"):
        check_parameters(problem, 0)


@pytest.mark.parametrize(
    "stated",
    [
        lambda bound: Problem(ROD, [POISSON, bound], COST),
        lambda bound: Problem(ROD, [POISSON, on(ROD, bound)], COST),
        lambda bound: Problem(ROD, [POISSON], COST, bound),
        lambda bound: Problem(ROD, [POISSON], COST, [bound]),
        lambda bound: aonn.Box(bound),
    ],
)
def test_an_inequality_on_an_unknown_gets_the_remedy_for_its_role(stated):
    with pytest.raises(StatementError, match=r"give it to Problem as constraints=\["):
        stated(Y <= 0.5)
    with pytest.raises(StatementError, match=r"admissible=aonn.Box\(lower, upper\)"):
        stated(U <= 0.5)


def test_a_delta_of_sympy_is_told_of_ours():
    with pytest.raises(StatementError, match=r"DiracDelta is not supported.*aonn.delta") as caught:
        Problem(ROD, [POISSON - sympy.DiracDelta(x1 - 0.5)], COST)
    assert "Measured" not in str(caught.value)


@pytest.mark.parametrize(
    ("combined", "words"),
    [
        (lambda: (SQUARE - DISC) & DISC.boundary, "intersection needs two shapes"),
        (lambda: SQUARE.during(0, 1) | DISC.during(0, 1), "spans cannot be combined"),
        (lambda: SQUARE.top & SQUARE.boundary, "part.where"),
    ],
)
def test_shapes_are_not_combined(combined, words):
    with pytest.raises(StatementError, match=words):
        combined()


def test_a_notch_is_treated_as_the_same_polygon_is():
    cut = plain(SQUARE - aonn.Rectangle((0.5, 0.5), (1, 1)))
    drawn = plain(aonn.Polygon([(0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1)]))
    for problem in (cut, drawn):
        assert has_parts(problem)
        assert {(0, 0.5), (1, 0.5)} <= {(k, float(at)) for k, at in notable_planes(problem)}
        assert [s.exponent for s in problem.singularities] == pytest.approx([2 / 3])
    assert not has_parts(plain(SQUARE - aonn.Disc((0.5, 0.5), 0.2)))

"""A check on a statement holds at every parameter, and in every window of x and of time."""

import json

import numpy as np
import pytest
import sympy
from sympy import Max, Piecewise, exp, log, sin, sqrt

import aonn
from aonn import Box, Control, Parameter, Problem, State, div, dn, dt, grad, laplace, on
from aonn.problem.sampling.patches import Patchwork

ROD, SQUARE, DISC = aonn.Interval(0, 1), aonn.Rectangle((0, 0), (1, 1)), aonn.Disc((0, 0), 1)
TRIANGLE = aonn.Polygon([(0, 0), (1, 0), (1, 1)])
SPAN = ROD.during(0, 1)
(x1, x2), t = SQUARE.x, SPAN.t
K = Parameter("k", 0, 1)
MANY = [Parameter(f"m{k}", 0, 1) for k in range(10)]


def peak(variable, centre=0.37, width=1e-4):
    return exp(-(((variable - centre) / width) ** 2))


def window(variable, centre=0.37, width=1e-4):
    return Piecewise((1, (variable > centre - width) & (variable < centre + width)), (0, True))


def steady(domain=ROD, alpha=1, target=1, diffusion=1, reaction=0, bounds=None, region=None):
    y, u = State("y", domain), Control("u", domain)
    tracking = on(domain if region is None else domain.where(region), (y - target) ** 2)
    equation = -div(diffusion * grad(y)) + reaction * y - u
    return Problem(domain, [equation], tracking + alpha * u**2, bounds)


def heat(diffusion=lambda y: laplace(y), capacity=1, initial=0, alpha=1, span=SPAN):
    y, u = State("y", span, initial=initial), Control("u", span)
    return Problem(span, [capacity * dt(y) - diffusion(y) - u], (y - 1) ** 2 + alpha * u**2)


def heated(domain=SQUARE, part=None, alpha=1, slope=1, load=0, bounds=None, rest=None, cost=None):
    """A flux is controlled on `part`, and the `rest` of the top is insulated."""
    whole = domain.top if domain.outer.is_box else domain.boundary
    data = {domain.left | domain.right | domain.bottom: 0} if domain.outer.is_box else {}
    y, u = State("y", domain, boundary=data), Control("u", part := part or whole)
    equations = [-laplace(y) + y, on(part, slope * dn(y) - u - load)]
    equations += [on(rest, dn(y))] if rest else []
    observed = on(cost, y**2) if cost else 0
    return Problem(domain, equations, (y - 1) ** 2 + on(part, alpha * u**2) + observed, bounds)


def around_a_hole(hole):
    domain = SQUARE - hole
    y, u = State("y", domain), Control("u", domain)
    return Problem(domain, [-laplace(y) - u], on(domain.boundary_of(hole), y) + y**2 + u**2)


def tiled(first, second):
    y, u = State("y", ROD), Control("u", ROD)
    equations = [on(ROD.where(first), -laplace(y) - u), on(ROD.where(second), -laplace(y))]
    return Problem(ROD, equations, y**2 + u**2)


def dented():
    values = np.ones(2001)
    values[741] = -1
    return aonn.Measured(ROD, np.linspace(0, 1, 2001), values)


TOP, PLATE = SQUARE.top, SQUARE.during(0, 1)
FAULTS = {
    "backwards": [
        lambda: heat(lambda y: Parameter("k", -0.01, 1) * laplace(y)),
        lambda: heat(lambda y: div((0.99 - y) * grad(y)), initial=sin(sympy.pi * x1)),
        lambda: heat(lambda y: (1 - 2 * window(K)) * laplace(y)),
        lambda: heat(lambda y: (1 - 2 * peak(x1)) * laplace(y)),
        lambda: heat(lambda y: (1 - 2 * peak(t)) * laplace(y)),
        lambda: heat(capacity=1 - 2 * window(K)),
        lambda: heat(lambda y: y.diff(x1, 2) - 0.01 * y.diff(x2, 2), span=PLATE),
        lambda: heat(lambda y: laplace(y) + 2.001 * K * y.diff(x1, x2), span=PLATE),
    ],
    "diffusion of y vanishes": [
        lambda: steady(diffusion=K),
        lambda: steady(diffusion=sin(K) - 0.3),
        lambda: steady(diffusion=Piecewise((K, x1 < 0.5), (1, True))),
    ],
    "factor on aonn.dt vanishes": [
        lambda: heat(capacity=(K - 0.37) ** 2),
        lambda: heat(capacity=K * (1 + x1)),
    ],
    "alpha > 0": [
        lambda: steady(alpha=1 - 2 * peak(K)),
        lambda: steady(alpha=(K - 0.37) ** 2 * (1 + x1)),
        lambda: steady(alpha=1 - window(x1)),
        lambda: steady(alpha=sum(m if k % 2 else 1 - m for k, m in enumerate(MANY))),
        lambda: steady(TRIANGLE, alpha=1 - 2 * peak(x1, 0.7) * peak(x2) * peak(K)),
        lambda: steady(alpha=dented()),
        lambda: heat(alpha=1 - 2 * peak(t)),
        lambda: heated(alpha=1 - 2 * peak(K) * peak(x1)),
        lambda: heated(DISC, alpha=1 - 2 * peak(x1)),
        lambda: heated(TRIANGLE, alpha=1 - 2 * peak(x1) * peak(x2)),
    ],
    "above the upper": [
        lambda: steady(bounds=Box(2 * peak(K), 1)),
        lambda: steady(bounds=Box(sum(MANY), 9.999)),
        lambda: heated(bounds=Box(2 * window(K), 1)),
    ],
    "not a number": [lambda: steady(bounds=Box(None, sqrt(1 - 2 * peak(K))))],
    "not finite": [
        lambda: steady(target=1 / (K - 0.37)),
        lambda: steady(target=sympy.tan(2 * K)),
        lambda: steady(target=log(abs(sin(K) - 0.3))),
        lambda: steady(target=sqrt(1 - 2 * peak(x1))),
        lambda: steady(target=Piecewise((log(x1 - 0.5001), x1 > 0.5), (0, True))),
        lambda: steady(reaction=sqrt(K - 1e-6)),
        lambda: heat(initial=x1 * (1 - x1) / (K - 0.37)),
        lambda: heated(load=sqrt(1 - 2 * peak(K))),
        lambda: heated(load=log(x1 - 0.001)),
    ],
    "domain is empty": [
        lambda: steady(aonn.Interval(0, 1 - 2 * peak(K))),
        lambda: steady(SQUARE - aonn.Disc((0.5, 0.5), 0.1 + peak(K))),
        lambda: steady(aonn.Region(1 - 2 * peak(K) - x1**2 - x2**2, DISC)),
    ],
    "a hole is empty": [lambda: steady(SQUARE - aonn.Disc((0.5, 0.5), 0.1 - peak(K)))],
    "end is not after": [lambda: heat(span=ROD.during(0, 1 - 2 * window(K)))],
    "crosses itself": [
        lambda: steady(aonn.Polygon([(0, 0), (1, 0), (1, 1), (0.5, 0.5 - 0.6 * peak(K)), (0, 1)]))
    ],
    "region .* is empty": [
        lambda: steady(region=x1 < 0.5 - peak(K)),
        lambda: steady(region=x1 < 20 * (K - 0.37) ** 2 - 1e-5),
        lambda: steady(SQUARE, region=(x1 - K) ** 2 + (x2 - 0.5 - peak(K)) ** 2 < 0.01),
    ],
    "part .* is empty": [
        lambda: heated(cost=TOP.where(x1 < 0.5 - peak(K))),
        lambda: around_a_hole(aonn.Disc((0.5 + peak(K), 0.5), 0.1)),
    ],
    "no boundary condition": [
        lambda: heated(part=TOP.where(x1 < 0.5), rest=TOP.where(x1 > 0.5 + 0.1 * peak(K))),
        lambda: heated(part=TOP.where((x1 - 0.37) ** 2 > 1e-8)),
    ],
    "two boundary conditions": [
        lambda: heated(part=TOP.where(x1 < 0.5), rest=TOP.where(x1 > 0.5 - 0.1 * peak(K)))
    ],
    "normal derivative": [lambda: heated(slope=K - 0.37)],
    "fill the domain once": [
        lambda: tiled(x1 < 0.5, x1 > 0.5 + 0.1 * peak(K)),
        lambda: tiled(x1 < 0.5, x1 > 0.5 - 0.1 * peak(K)),
    ],
    "kink": [lambda: heat(initial=window(K) * Max(0, 0.1 - abs(x1 - 0.5))).prepare()],
}


@pytest.mark.parametrize(
    ("words", "k"), [(words, k) for words, own in FAULTS.items() for k in range(len(own))]
)
def test_a_fault_in_a_small_part_of_the_box_is_found(words, k):
    with pytest.raises(aonn.StatementError, match=words):
        FAULTS[words][k]()


VALID = [
    lambda: steady(alpha=x1 * (1 - x1)),
    lambda: steady(alpha=x1**6 + K),
    lambda: steady(alpha=sympy.expand((x1 - K) ** 2)),
    lambda: steady(DISC, alpha=1 - x1**2 - x2**2, target=1 / sqrt(1 - x1**2 - x2**2)),
    lambda: steady(TRIANGLE, target=log(x1 - x2) + sqrt(x2)),
    lambda: steady(target=x1 * log(x1) + 1 / sqrt(1 - x1) + x1**K),
    lambda: steady(target=abs(x1 - K) ** -0.25 + log(abs(x1 - 0.5))),
    lambda: steady(target=sin(K - 0.37) / (K - 0.37) + 1 / (1 + exp(1000 * x1))),
    lambda: steady(target=Piecewise((sqrt(x1 - K), x1 > K), (0, True))),
    lambda: steady(alpha=Parameter("a", 1e-14, 1), diffusion=x1 * (1 + K)),
    lambda: steady(bounds=Box(0, Piecewise((K * x1, x1 < 0.5), (sympy.oo, True)))),
    lambda: steady(bounds=Box(-((x1 - K) ** 2), sympy.expand((x1 - 0.5) ** 2))),
    lambda: steady(region=abs(x1 - K) < 1e-6),
    lambda: steady(SQUARE - aonn.Disc((2 * K, 0.5), 0.1)),
    lambda: heat(lambda y: div(x1 * t * grad(y)), capacity=Piecewise((1 + K, x1 < 0.5), (0, True))),
    lambda: heat(lambda y: div((y - t + 0.5) * grad(y))),
    lambda: heat(lambda y: laplace(y) + 2 * K * y.diff(x1, x2), span=PLATE),
    lambda: heat(alpha=t - 1.7e9, span=ROD.during(1.7e9, 1.7e9 + 1)),
    lambda: heated(alpha=x1 * (1 - x1), load=log(x1) + (1 - x2) * log(1 - x2)),
    lambda: heated(DISC, slope=1 + K * x1**2),
    lambda: heated(part=TOP.where(x1 < 0.1 + K / 2), rest=TOP.where(x1 > 0.1 + K / 2)),
    lambda: tiled(x1 < 0.1 + K / 2, x1 > 0.1 + K / 2),
]


@pytest.mark.parametrize("k", range(len(VALID)))
def test_data_may_vanish_or_be_singular_where_that_has_no_measure(k):
    VALID[k]()


def test_a_patch_that_exists_only_in_a_window_gets_its_conditions():
    observed = TOP.where(x1 > 0.6 - 0.2 * peak(K))
    problem = heated(part=TOP.where(x1 < 0.5), rest=TOP.where(x1 > 0.5), cost=observed)
    both = {observed, problem.supports["u"]}
    assert any(both <= patch.parts for patch in Patchwork(problem).patches)
    assert len(problem.system.surfaces[0].patches) == 4


def test_a_coefficient_is_not_taken_for_one_if_it_differs_in_a_window():
    (conditions,) = heated(slope=1 + peak(K)).system.surfaces[0].patches
    assert conditions.coupling[0].has(K)


@pytest.mark.parametrize("domain", [ROD, SPAN], ids=["steady", "in time"])
def test_dirichlet_data_holds_in_a_window_of_a_parameter(domain):
    data, timed = {domain.left: 0, domain.right: peak(K)}, domain is SPAN
    y, u = State("y", domain, boundary=data, initial=0 if timed else None), Control("u", domain)
    problem = Problem(domain, [(dt(y) if timed else 0) - laplace(y) - u], y**2 + u**2)
    lift = problem.states[0].boundary[0].subs({K: 0.37, x2: 0.5})  # x2 is the time here.
    assert [float(lift.subs(x1, end)) for end in (0, 1)] == pytest.approx([0, 1])


def test_a_stored_statement_is_not_judged_again():
    def stored(gap, slope):
        rest = TOP.where(x1 > 0.5 + 0.25 * gap * peak(K))
        problem = heated(part=TOP.where(x1 < 0.5 + 0.25 * peak(K)), rest=rest, slope=slope)
        return json.dumps(problem.to_dict())

    # The insulated piece now leaves a gap in a window, and the slope passes through zero.
    text = stored(1, K + 0.125).replace("0.125", "-0.3125").replace("0.25]", "0.375]", 1)
    assert text != stored(1, K + 0.125)
    assert Problem.from_dict(json.loads(text)).system.surfaces


def test_a_coefficient_that_arbitrary_values_leave_undefined_is_kept():
    y, u = State("y", SQUARE, boundary={}), Control("u", SQUARE)
    equations = [-div(sqrt(0.4 - y) * grad(y)) + y - u, on(SQUARE.boundary, dn(y) + y)]
    (first, *_) = Problem(SQUARE, equations, y**2 + u**2).system.surfaces[0].patches
    assert first.state[0] != 0

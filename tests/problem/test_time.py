"""Statements in time: what is derived from them, and what is refused."""

import warnings

import numpy as np
import pytest
import sympy
import torch
from sympy import Piecewise, pi, sin

import aonn
from aonn import Box, Control, Problem, State, dn, dt, laplace, on
from aonn.problem.sampling.points import interior_points, named
from aonn.problem.serialise import same_signature
from aonn.suite import get_problem
from aonn.suite.benchmarks import exact_solution
from aonn.symbolic import jets
from aonn.symbolic.graph import Program

ROD = aonn.Interval(0, 1)
SPAN = ROD.during(0, 1)
(x,), t = SPAN.x, SPAN.t
Y, U, S = State("y", SPAN, initial=0), Control("u", SPAN), Control("s", SPAN.time)
HEAT = dt(Y) - laplace(Y) - U
BARE, STILL = State("y", SPAN), Control("u", ROD)
W = State("w", SPAN, boundary=None, initial=0)


def heat(**changes):
    return Problem(**{"domain": SPAN, "equations": [HEAT], "cost": Y**2 + U**2} | changes)


def with_state(span=SPAN, **options):
    y, u = State("y", span, **options), Control("u", span)
    return Problem(span, [dt(y) - laplace(y) - u], y**2 + u**2)


def with_fields(expression, problem, fields):
    table = {}
    for symbol in jets.jets_in(expression, fields):
        label, axes = jets.split(symbol)
        space, value = problem.domain.space.x, fields[label][0]
        if axes == "L":
            table[symbol] = sum(value.diff(axis, 2) for axis in space)
        else:
            table[symbol] = (
                value.diff(*(problem.domain.x[int(k) - 1] for k in axes)) if axes else value
            )
    return expression.xreplace(table)


@pytest.mark.parametrize("name", ["radiating", "semilinear"])
def test_a_closed_form_satisfies_the_derived_system_on_every_place(name):
    problem, exact = get_problem(name), exact_solution(name)
    mu = np.array([[p.high for p in problem.parameters]], dtype=float)
    assert problem.system.places[-1].name == "end"
    for place in problem.system.places:
        found = place.surface and place.surface.rule(mu, 4)
        for k, own in enumerate(place.patches):
            points = found.points[:, found.patch == k] if found else interior_points(problem, 64, 0)
            gaps = [
                s * (u - best)
                for s, u, best in zip(own.support, own.control, own.recovered(), strict=True)
            ]
            rows = [with_fields(row, problem, exact) for row in (*own.state, *own.adjoint, *gaps)]
            assert Program(rows)(named(problem, points)).abs().max() < 1e-7


def test_the_laplacian_leaves_time_out():
    channels = heat().system.channels
    assert channels.names() == ("", "1", "2", "L")
    assert channels.orders()[-1] == [(2, 0)]


@pytest.mark.parametrize(
    ("state", "words"),
    [
        (lambda: heat(equations=[dt(BARE) - laplace(BARE) - U], cost=BARE**2 + U**2), "no initial"),
        (lambda: heat(equations=[dt(dt(Y)) - laplace(Y) - U]), "second derivative in time"),
        (lambda: heat(equations=[HEAT + dt(Y.diff(x))]), "mixed derivative"),
        (lambda: heat(equations=[-laplace(Y) - U]), "no equation holds aonn.dt"),
        (lambda: heat(equations=[dt(Y) + laplace(Y) - U]), "backwards in time"),
        (lambda: heat(equations=[dt(Y) ** 3 - laplace(Y) - U]), "linear in the derivatives"),
        (lambda: heat(equations=[dt(Y) - W, dt(W) - laplace(Y) - U]), "only parabolic"),
        (lambda: heat(equations=[HEAT, dt(W) + W.diff(x)]), "needs diffusion"),
        (lambda: heat(equations=[HEAT + dt(W), dt(Y) + dt(W)]), "do not determine"),
        (lambda: heat(equations=[HEAT, on(SPAN.end, Y - 1)]), "on end, which takes none"),
        (
            lambda: heat(equations=[Piecewise((1, t < 0.5), (2, True)) * dt(Y) - laplace(Y) - U]),
            "jump in time",
        ),
        (lambda: heat(cost=dt(Y) ** 2 + U**2), "is in the cost"),
        (lambda: heat(cost=U**2 + on(SPAN.end, Y.diff(x) ** 2)), "cost on span.end"),
        (lambda: heat(cost=U**2 + on(SPAN.time, Y**2)), "cost on span.time"),
        (lambda: heat(cost=U**2 + Y * aonn.Rectangle((0, 0), (1, 1)).x[1]), "no coordinate x2"),
        (lambda: heat(cost=U**2 + Y * aonn.Parameter("t", 0, 1)), "reserved for the time"),
        (lambda: heat(equations=[HEAT - S], cost=U**2 + S**2), "aonn.on(span.time"),
        (
            lambda: heat(
                equations=[HEAT - S], cost=U**2 + on(SPAN.time, S**2), admissible=Box(0, x)
            ),
            "not depend on x",
        ),
        (lambda: heat(equations=[HEAT, laplace(State("z", ROD))]), "declared without time"),
        (lambda: heat(equations=[HEAT + U - STILL], cost=(1 + t) * STILL**2), "constant in time"),
        (lambda: heat(equations=[HEAT + U - STILL], cost=Y**2), "needs a term alpha*u**2/2"),
        (lambda: with_state(initial=Control("w", SPAN)), "initial data may hold scalars"),
        (lambda: heat(cost=U**2 + (aonn.at(0.5, Y) - t) ** 2), "aonn.on(span.time, ...) or"),
        (lambda: heat(cost=U**2 + aonn.once(aonn.at(0.5, Y))), "a number that changes with time"),
        (lambda: heat(cost=U**2 + aonn.once(aonn.integral(ROD, Y))), "changes with time"),
        (lambda: heat(cost=U**2 + on(SPAN.time, aonn.at(2, Y))), "lies outside the domain"),
        (lambda: heat(cost=U**2 + U.diff(x) ** 2), "not supported in time"),
        (lambda: heat(constraints=[x * (1 - x) <= Y]), "contradicts the initial data"),
        (lambda: heat(constraints=[1 - 2 * t >= Y]), "contradicts the boundary data"),
        (lambda: heat(constraints=[sympy.Eq(aonn.at(0.5, Y), t)]), "is an equality"),
        (lambda: aonn.at(t, Y), "may hold only parameters"),
        (lambda: heat(domain=ROD), "give Problem the span"),
        (lambda: with_state(ROD.during(1, 0), initial=0), "end is not after its start"),
        (lambda: with_state(aonn.Interval(0, 1 + t).during(0, 1), initial=0), "not depend on t"),
        (lambda: with_state(initial=0.5 - abs(x - 0.5)).prepare(), "initial data of y has a kink"),
        (lambda: with_state(initial=sympy.log(x - 0.5)), "initial data is not finite"),
        (lambda: with_state(initial=(0, 1)), "needs 1 initial values"),
        (lambda: with_state(initial=0, boundary={SPAN.left: 0}), "no boundary condition on right"),
        (lambda: State("y", ROD, initial=0), "does not depend on time"),
        (lambda: dt(State("y", ROD)), "does not depend on time"),
        (lambda: Control("u", SPAN.end), "final time"),
    ],
)
def test_each_fault_is_named(state, words):
    with pytest.raises(aonn.StatementError) as caught:
        state()
    assert words in str(caught.value)


def test_a_gap_in_time_between_two_conditions_names_the_time():
    y = State("y", SPAN, boundary={SPAN.left: 0}, initial=0)
    with pytest.raises(aonn.StatementError, match=r"right where t >= 0.5 \(as at x1 = 1, t = "):
        Problem(SPAN, [dt(y) - laplace(y) - U, on(SPAN.right.where(t < 0.5), dn(y))], y**2 + U**2)


def test_only_data_that_disagrees_gets_a_warning():
    with pytest.warns(aonn.AonnWarning, match="disagree on right"):
        with_state(initial=x)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with_state(initial=x + sin(pi * x), boundary=x * sympy.Max(1, 2 * t))


def test_a_statement_is_stored_whole_and_its_signature_sees_all_of_it():
    def stated(end=1, initial=0, goal=1, price=1):
        span = ROD.during(0, end)
        y, s = State("y", span, initial=initial), Control("s", span.time.where(t > 0.2))
        cost = on(span.end, (y - goal) ** 2) + on(span.time, price * s**2)
        return Problem(span, [dt(y) - laplace(y) - s], cost)

    problem = stated()
    again = Problem.from_dict(problem.to_dict())
    assert again.to_dict() == problem.to_dict()
    assert again.fields == problem.fields
    assert same_signature(again.signature(), problem.signature())
    for change in ({"end": 2}, {"initial": sin(pi * x)}, {"goal": 2}, {"price": 2}):
        assert not same_signature(stated(**change).signature(), problem.signature())


def test_the_signature_tells_what_lasts_from_what_does_not():
    def stated(where, over):
        u = Control("u", where)
        return Problem(SPAN, [dt(Y) - laplace(Y) - u], u**2, constraints=[aonn.mean(over, Y) >= 0])

    problems = stated(SPAN, SPAN), stated(ROD, SPAN), stated(SPAN, ROD)
    for problem in problems:
        again = Problem.from_dict(problem.to_dict())
        assert [same_signature(again.signature(), own.signature()) for own in problems] == [
            own is problem for own in problems
        ]


@pytest.mark.parametrize("place", ["time", "span", "end of a rod", "side", "slanted side"])
def test_readings_in_time(place):
    times, along = np.linspace(0, 1, 9), np.linspace(0, 1, 7)
    a, b = (own.ravel() for own in np.meshgrid(along, times, indexing="ij"))
    wedge = aonn.Polygon([(0, 0), (1, 0), (1, 1)]).during(0, 1)
    arguments = {
        "time": (SPAN.time, times, 1.3 * times**2),
        "span": (SPAN, (along, times), np.outer(1 + along, times**2)),
        "end of a rod": (SPAN.right, times, 1.3 * times**2),
        "side": (aonn.Rectangle((0, 0), (1, 1)).during(0, 1).top, np.c_[a, b], (1 + a) * b**2),
        "slanted side": (wedge.edges[2], np.c_[a, a, b], (1 + a) * b**2),
    }[place]
    values = {
        name: torch.tensor([own]).double() for name, own in dict(x1=0.3, x2=0.3, t=0.6).items()
    }
    assert float(Program([aonn.Measured(*arguments)])(values)) == pytest.approx(
        1.3 * 0.36, rel=1e-3
    )


def test_the_networks_take_a_log():
    log = aonn.Measured(SPAN.time, np.linspace(0, 1, 9), np.linspace(0, 1, 9))
    assert heat(cost=(Y - log) ** 2 + U**2).accepted
    with pytest.raises(aonn.StatementError, match="measurements reach from about"):
        heat(cost=(Y - log.subs(t, 3 * t)) ** 2 + U**2)

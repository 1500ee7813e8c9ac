"""The statement's side of `guess=`."""

import json

import pytest
import sympy

import aonn
from aonn.problem.serialise import same_signature

LINE = aonn.Interval(0, 1)
SPAN = LINE.during(0, 1)
(x,) = LINE.x


def steady(state=None, control=None):
    y, u = aonn.State("y", LINE, guess=state), aonn.Control("u", LINE, guess=control)
    return aonn.Problem(LINE, [-aonn.laplace(y) - u], (y - 1) ** 2 + u**2)


def test_a_guess_is_kept_by_component_and_only_where_it_is_given():
    y, u = aonn.State("y", LINE, components=2, guess=x), aonn.Control("u", LINE)
    problem = aonn.Problem(LINE, [-aonn.laplace(y) - sympy.Matrix([u, 1])], y.dot(y) + u**2)
    assert [field.guess for field in problem.fields] == [(x, x), None, None]
    assert "guess" not in json.dumps(steady().to_dict())


def test_a_guess_in_time_is_lowered_and_stored():
    a = aonn.Parameter("a", 1, 2)
    y = aonn.State("y", SPAN, initial=0, guess=x * SPAN.t)
    u = aonn.Control("u", SPAN, guess=a * SPAN.t)
    problem = aonn.Problem(SPAN, [aonn.dt(y) - aonn.laplace(y) - u], (y - 1) ** 2 + u**2)
    t = problem.domain.x[-1]
    for own in (problem, aonn.Problem.from_dict(json.loads(json.dumps(problem.to_dict())))):
        assert [field.guess for field in own.fields] == [(x * t,), (a * t,), None]
        assert own.parameters == (a,)


def test_each_guess_has_a_signature_of_its_own():
    guesses = [(None, None), (0, None), (None, 0), (1, None), (x, None), (0, 0)]
    signatures = [steady(*pair).signature() for pair in guesses]
    for k, signature in enumerate(signatures):
        assert not any(same_signature(signature, other) for other in signatures[:k])


@pytest.mark.parametrize(
    ("guess", "words"),
    [
        ([1, 2], "must be one value, not 2"),
        (lambda x: x, "not a function"),
        (aonn.State("z", LINE), "holds an unknown"),
        (sympy.Symbol("c"), "the symbol c is not declared"),
        (SPAN.t, "the symbol t is not declared"),
        (sympy.sqrt(x - 0.5), "the guess for . is not finite"),
        (float("nan"), "the guess for . is not finite"),
    ],
)
def test_a_bad_guess_is_refused(guess, words):
    for role in ("state", "control"):
        with pytest.raises(aonn.StatementError, match=words):
            steady(**{role: guess})


def test_the_guess_for_a_control_must_suit_its_part():
    with pytest.raises(aonn.StatementError, match="its guess must not hold x"):
        aonn.Control("u", SPAN.time, guess=x)
    y = aonn.State("y", LINE, boundary={LINE.left: 0})
    u = aonn.Control("u", LINE.right, guess=sympy.log(0.5 - x))
    equations = [-aonn.laplace(y), aonn.on(LINE.right, aonn.dn(y) - u)]
    with pytest.raises(aonn.StatementError, match="the guess for u is not finite on right"):
        aonn.Problem(LINE, equations, y**2 + aonn.on(LINE.right, u**2))

"""Problems in time.

`radiating` is Ipopt's example MittelmannParaCntrl 5_1, `schedule` is DOpElib's
Examples/OPT/InstatPDE/Example3, and `moving` has the data of cashocs's demo heat_equation.
`semilinear` is manufactured.
"""

import sympy
from sympy import cos, exp, pi, sin

import aonn
from aonn import dn, dt, laplace, on
from aonn.problem.problem import Problem

SQUARE = aonn.Rectangle((0, 0), (1, 1))
(x1, x2), t = SQUARE.x, SQUARE.during(0, 1).t

_EARLY, _LATE = exp(sympy.Rational(1, 3)), exp(sympy.Rational(2, 3))
_HEATING = sympy.Min(sympy.Max((exp(t) - _EARLY) / (_LATE - _EARLY), 0), 1)


def radiating() -> Problem:
    span = aonn.Interval(0, pi / 4).during(0, 1)
    y, u = aonn.State("y", span, boundary={}, initial=cos(x1)), aonn.Control("u", span.right)
    radiation = dn(y) + y + y * abs(y) ** 3 - u - exp(-4 * t) / 4 + _HEATING
    alpha, linear = (_LATE - _EARLY) / sympy.sqrt(2), _EARLY / sympy.sqrt(2)
    cost = on(span.end, (y - (exp(1) + exp(-1)) * cos(x1)) ** 2 / 2)
    cost += on(span.right, alpha * u**2 / 2 - exp(-2 * t) * y + linear * u)
    equations = [dt(y) - laplace(y), on(span.left, dn(y)), on(span.right, radiation)]
    return aonn.Problem(span, equations, cost, aonn.Box(0, 1))


_MODE, _AMPLITUDE = sin(x1) * sin(x2), (3 - 2 * t - 3 * exp(-2 * t)) / 4


def schedule() -> Problem:
    span = aonn.Rectangle((0, 0), (pi, pi)).during(0, 1)
    y, u = aonn.State("y", span, initial=0), aonn.Control("u", span.time)
    target = (_AMPLITUDE + (4 + 8 * (1 - t)) / pi**2) * _MODE
    cost = (y - target) ** 2 / 2 + on(span.time, u**2 / 2)
    return aonn.Problem(span, [dt(y) - laplace(y) - u * _MODE], cost)


def moving() -> Problem:
    alpha, span = aonn.Parameter("alpha", 1e-5, 1e-2), SQUARE.during(0, 1)
    y, u = aonn.State("y", span, initial=0), aonn.Control("u", span)
    centre = (2 + cos(2 * pi * t)) / 4, (2 + sin(2 * pi * t)) / 4
    target = exp(-20 * ((x1 - centre[0]) ** 2 + (x2 - centre[1]) ** 2))
    return aonn.Problem(span, [dt(y) - laplace(y) - u], (y - target) ** 2 / 2 + alpha * u**2 / 2)


_BOUND, _REACTION = aonn.Parameter("bound", 2, 6), aonn.Parameter("reaction", 0, 4)
_ALPHA = sympy.Rational(1, 100)
_STATE = (1 + t**2) * sin(pi * x1) * sin(pi * x2)
_ADJOINT = -_ALPHA * 4 * (1 + t) * sin(2 * pi * x1) * sin(pi * x2)
_CONTROL = sympy.Min(sympy.Max(-_ADJOINT / _ALPHA, -_BOUND), _BOUND)


def semilinear() -> Problem:
    span = SQUARE.during(0, 1)
    y, u = aonn.State("y", span, initial=_STATE.subs(t, 0)), aonn.Control("u", span)
    source = dt(_STATE) - laplace(_STATE) + _REACTION * _STATE**3 - _CONTROL
    target = _STATE + dt(_ADJOINT) + laplace(_ADJOINT) - 3 * _REACTION * _STATE**2 * _ADJOINT
    goal = (_STATE - _ADJOINT).subs(t, 1)
    return aonn.Problem(
        span,
        [dt(y) - laplace(y) + _REACTION * y**3 - u - source],
        (y - target) ** 2 / 2 + _ALPHA * u**2 / 2 + on(span.end, (y - goal) ** 2 / 2),
        aonn.Box(-_BOUND, _BOUND),
    )


PROBLEMS = {state.__name__: state for state in (radiating, schedule, moving, semilinear)}
_EXACT = {
    "radiating": (exp(-t) * cos(x1), _HEATING, -exp(t) * cos(x1)),
    "schedule": (_AMPLITUDE * _MODE, 1 - t, -4 * (1 - t) * _MODE / pi**2),
    "semilinear": (_STATE, _CONTROL, _ADJOINT),
}


def exact(name: str) -> dict[str, list[sympy.Expr]]:
    """In the coordinates of the problem's domain, the last of which is time."""
    last = PROBLEMS[name]().domain.x[-1]
    pairs = zip(("y", "u", "adjoint_y"), _EXACT[name], strict=True)
    return {field: [formula.subs(t, last)] for field, formula in pairs}

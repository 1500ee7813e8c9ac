"""Problems in time with scalars, sensors, constraints and constant controls, and their answers."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy
from scipy.interpolate import CubicSpline
from scipy.linalg import toeplitz
from sympy import cos, exp, pi, sin

import aonn
from aonn import Control, Problem, Scalar, State, at, dn, dt, laplace, on, once
from aonn.geometry.domains import Span
from aonn.suite import get_problem, transient

ROD = aonn.Interval(0, pi)
(X,) = ROD.x


class Known(NamedTuple):
    """From a parameter to J, and with points (d, n) and times (n,) to the control."""

    problem: Problem
    objective: Callable[..., float] | None
    control: Callable[..., np.ndarray]


def constant_source() -> Known:
    """DOpElib's Examples/OPT/InstatPDE/Example2."""
    square = aonn.Rectangle((0, 0), (pi, pi))
    span, mode = square.during(0, 1), sin(square.x[0]) * sin(square.x[1])
    y, u = State("y", span, initial=mode), Control("u", square)
    goal = (2 * exp(2) - 1) / (exp(2) - 1) * mode
    cost = on(span.end, (y - goal) ** 2 / 2) + u**2 / 2
    problem = Problem(span, [dt(y) - laplace(y) - 2 * u], cost)
    objective = math.pi**2 / 8 * (1 + 1 / (1 - math.exp(-2)) ** 2)
    return Known(problem, lambda: objective, lambda x, t: np.sin(x).prod(0))


def initial_data() -> Known:
    """The mode decays by e^-1, so the best start is a multiple of it."""
    span, alpha = ROD.during(0, 1), aonn.Parameter("alpha", 1e-3, 1)
    u = Control("u", ROD)
    y = State("y", span, initial=u)
    cost = on(span.end, (y - sin(X)) ** 2 / 2) + on(span.start, alpha * u**2 / 2)
    return Known(
        Problem(span, [dt(y) - laplace(y)], cost),
        lambda alpha: math.pi / 4 * alpha / (alpha + math.exp(-2)),
        lambda x, t, alpha: math.exp(-1) / (alpha + math.exp(-2)) * np.sin(x[0]),
    )


def diffusivity() -> Known:
    """A constant is identified from one sensor's history."""
    span, truth = ROD.during(0, 2), aonn.Parameter("truth", 0.3, 2)
    y, k = State("y", span, initial=sin(X)), Scalar("k", admissible=aonn.Box(0.1, 3))
    cost = on(span.time, (at(1, y) - sin(1) * exp(-truth * span.t)) ** 2 + 1)
    problem = Problem(span, [dt(y) - k * laplace(y)], cost)
    return Known(problem, lambda truth: 2.0, lambda x, t, truth: np.full(len(t), truth))


def _insulated(span: Span, heat: sympy.Expr) -> tuple[sympy.Expr, list[sympy.Expr]]:
    y = State("y", span, boundary={}, initial=0)
    return y, [dt(y) - laplace(y) - heat, on(span.boundary, dn(y))]


def ceiling() -> Known:
    """The rod stays uniform, so y' = u. It meets the ceiling b at the time sqrt(2 b)."""
    span, bound = aonn.Interval(0, 1).during(0, 1), aonn.Parameter("bound", 0.05, 0.4)
    u = Control("u", span.time)
    y, equations = _insulated(span, u)
    problem = Problem(span, equations, on(span.time, u**2 / 2) - y, constraints=[y <= bound])
    return Known(
        problem,
        lambda b: (2 * b) ** 1.5 / 3 - b,
        lambda x, t, b: (math.sqrt(2 * b) - t).clip(0),
    )


def fuel() -> Known:
    """Without a budget the heat would be 1 - t. With one, it is that less a constant."""
    span, most = aonn.Interval(0, 1).during(0, 1), aonn.Parameter("most", 0.05, 0.4)
    u = Control("u", span.time, admissible=aonn.Box(0, None))
    y, equations = _insulated(span, u * (1 + cos(pi * X)))
    cost, spent = on(span.time, u**2 / 2) - y, aonn.integral(span.time, u)
    return Known(
        Problem(span, equations, cost, constraints=[spent <= most]),
        lambda most: (2 * most) ** 1.5 / 3 - most,
        lambda x, t, most: (math.sqrt(2 * most) - t).clip(0),
    )


def final_mean() -> Known:
    """A function of one number, the mean at the end, which is the integral of u."""
    span, alpha = aonn.Interval(0, 1).during(0, 2), aonn.Parameter("alpha", 0.1, 10)
    u = Control("u", span)
    y, equations = _insulated(span, u)
    cost = once((aonn.mean(span.end, y) - 1) ** 2 / 2) + alpha * u**2 / 2
    return Known(
        Problem(span, equations, cost),
        lambda alpha: alpha / (2 * (2 + alpha)),
        lambda x, t, alpha: np.full(len(t), 1 / (2 + alpha)),
    )


def _wall_responses(thickness: float, end: float, steps: int) -> np.ndarray:
    """The far face's answer to a flux in each step, by finite volumes that are exact in time."""
    cells, conductivity, capacity, cooling = 200, 0.3, 1.2e6, 10.0
    width = thickness / cells
    rate, face = conductivity / width**2 / capacity, 1 / (1 + cooling * width / 2 / conductivity)
    matrix = rate * toeplitz(np.r_[2, -1, np.zeros(cells - 2)])
    matrix[0, 0], matrix[-1, -1] = rate, rate + cooling * face / width / capacity
    rates, modes = np.linalg.eigh(matrix)
    times = (np.arange(steps) + 0.5) * end / steps
    gains = modes[0] * modes[-1] * face / width / capacity / rates
    return np.tril(toeplitz(np.diff((1 - np.exp(-np.outer(times, rates))) @ gains, prepend=0)))


def wall() -> Known:
    """The flux into a wall of 5 cm over ten hours, from 121 noisy readings of its far face."""
    thickness, end, price, steps = 0.05, 36000.0, 1e-6, 2400
    responses, middles = (
        _wall_responses(thickness, end, steps),
        (np.arange(steps) + 0.5) * end / steps,
    )
    flux = np.interp(middles, [0, 4e3, 12e3, 20e3, end], [0, 0, 200, 0, 0])
    times = np.linspace(0, end, 121)
    readings = 20 + np.interp(times, middles, responses @ flux)
    readings += np.random.default_rng(0).normal(0, 0.02, len(times))
    rises = CubicSpline(times, readings)(middles) - 20
    best = np.linalg.solve(responses.T @ responses + price * np.eye(steps), responses.T @ rises)
    objective = end / steps / 2 * (np.sum((responses @ best - rises) ** 2) + price * best @ best)

    span = aonn.Interval(0, thickness).during(0, end)
    y, u = State("y", span, boundary={}, initial=20), Control("u", span.time)
    equations = [
        1.2e6 * dt(y) - 0.3 * laplace(y),
        on(span.left, 0.3 * dn(y) - u),
        on(span.right, 0.3 * dn(y) + 10 * (y - 20)),
    ]
    misfit = at(thickness, y) - aonn.Measured(span.time, times, readings)
    problem = Problem(span, equations, on(span.time, misfit**2 / 2 + price * u**2 / 2))
    return Known(problem, lambda: objective, lambda x, t: CubicSpline(middles, best)(t))


def moving() -> Known:
    """Each product of sines has a closed form in time, as the target is periodic."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    places, times, waves = (nodes + 1) / 2, np.arange(64) / 64, np.pi * np.arange(1, 201)
    sines = weights * np.sin(np.outer(waves, places))
    centres = ((2 + f(2 * np.pi * times)) / 4 for f in (np.cos, np.sin))
    along, across = (sines @ np.exp(-20 * (places[:, None] - own) ** 2) for own in centres)
    # The amplitudes fall at least as fast as the product of the two wave numbers grows.
    m, n = np.nonzero(np.outer(waves, waves) < 600 * np.pi**2)
    target = np.fft.fft(along[m] * across[n]) / len(times)
    decay, turns = waves[m] ** 2 + waves[n] ** 2, 2j * np.pi * np.fft.fftfreq(64, 1 / 64)

    def control(x: np.ndarray, t: np.ndarray, alpha: float) -> np.ndarray:
        factors = decay[:, None] + turns
        state = target / (1 + alpha * abs(factors) ** 2)
        periodic, rate = state * factors, np.sqrt(decay**2 + 1 / alpha)
        # Two free solutions make the state vanish at the start, and the control at the end.
        far, slow, fast = np.exp(-rate), decay - rate, decay + rate
        y, u = state.sum(1).real, periodic.sum(1).real
        late = (slow * far * y - u) / (fast - slow * far**2)
        early, t = -y - late * far, t[:, None]
        amplitudes = (np.exp(turns * t) @ periodic.T).real
        amplitudes += early * slow * np.exp(-rate * t) + late * fast * np.exp(rate * (t - 1))
        first, second = np.sin(x[:, :, None] * waves)
        return np.einsum("pk,pk,pk->p", amplitudes, first[:, m], second[:, n])

    return Known(get_problem("moving"), None, control)


def _of_the_suite(name: str) -> Known:
    problem = get_problem(name)
    formula = sympy.lambdify(
        [*problem.domain.x, *problem.parameters], transient.exact(name)["u"][0]
    )
    return Known(problem, None, lambda x, t, *mu: np.vectorize(formula)(*x, t, *mu))


_OWN = moving, constant_source, initial_data, diffusivity, ceiling, fuel, final_mean, wall
KNOWN: dict[str, Callable[[], Known]] = {
    **{name: partial(_of_the_suite, name) for name in ("radiating", "schedule", "semilinear")},
    **{known.__name__.replace("_", "-"): known for known in _OWN},
}

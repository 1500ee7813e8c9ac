"""Problems whose optimal controls are known, and the distance of a solution from them."""

import warnings

import numpy as np
import sympy
from scipy.stats import qmc
from sympy import pi, sin

import aonn
from aonn import dn, laplace, on
from aonn.solution.grid import grid_axes

LINE, SQUARE = aonn.Interval(0, 1), aonn.Rectangle((0, 0), (1, 1))
CUBE = aonn.Cuboid((0, 0, 0), (1, 1, 1))
X1, X2, X3 = CUBE.x
MODE = sin(pi * X1) * sin(pi * X2)
M = aonn.Parameter("m", 0, 1)
RADIUS = aonn.Parameter("radius", 1, 2)


def solved(problem, **options):
    return aonn.solve(problem, method="elements", progress=False, **options)


def converged(problem, **options):
    solution = solved(problem, **options)
    assert solution.status == "converged", solution.record["warnings"]
    return solution


def poisson(cost, domain=LINE, source=0, price=1e-3, bounds=None, state=None, control=None):
    y, u = aonn.State("y", domain, guess=state), aonn.Control("u", domain, guess=control)
    return aonn.Problem(domain, [-laplace(y) - u - source], cost(y) + price * u**2 / 2, bounds)


def laplacian(expression):
    return sum(sympy.diff(expression, x, 2) for x in CUBE.x)


def clipped(value, lower, upper):
    return sympy.Min(sympy.Max(value, lower), upper)


def manufactured(domain, wish, bounds=None):
    """The problem, and its control: the `wish`, which vanishes on the boundary, within `bounds`.

    The optimal state is zero, and the adjoint is -wish.
    """
    control = wish if bounds is None else clipped(wish, *bounds)
    target, box = -laplacian(wish), bounds and aonn.Box(*bounds)
    return poisson(lambda y: (y - target) ** 2 / 2, domain, -control, 1, box), control


def heated_rim():
    """A disc of any radius R that is heated through its rim, and its control."""
    disc = aonn.Disc((0, 0), RADIUS)
    y, u = aonn.State("y", disc, boundary={}), aonn.Control("u", disc.boundary)
    cost = (y - 4 * X1 / RADIUS**3 * (1 + RADIUS)) ** 2 / 2
    cost += on(disc.boundary, u**2 / 2)
    problem = aonn.Problem(disc, [-laplace(y), on(disc.boundary, dn(y) + y - u)], cost)
    # With u = c x1 / R the state is c x1 / (1 + R).
    return problem, X1 / RADIUS / (1 + RADIUS**3 / (4 * (1 + RADIUS) ** 2))


def circle(radius, count=40):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return radius * np.c_[np.cos(angles), np.sin(angles)]


def box_points(problem, mu=(), count=2048):
    low, high = np.array(grid_axes(problem, np.atleast_1d(mu), 2)).T
    return low + (high - low) * qmc.Halton(len(low), rng=0).random(count)


def quietly(solution, x, mu=None, **options):
    with warnings.catch_warnings(action="ignore", category=aonn.AonnWarning):
        return solution.evaluate(x, mu, **options)


def values_of(formulas, problem, x, mu=()):
    symbols = [*problem.domain.x, *problem.parameters]
    each = formulas if isinstance(formulas, list) else [formulas]
    columns = (sympy.lambdify(symbols, own)(*x.T, *np.atleast_1d(mu)) for own in each)
    return np.column_stack([own + 0 * x[:, 0] for own in columns])


def error_of(solution, formulas, mu=(), x=None, name="u"):
    """The relative error in L2 of a field, over those of the points at which it has values."""
    x = box_points(solution.problem, mu) if x is None else np.array(x, dtype=float)
    found = quietly(solution, x, mu)[name].reshape(len(x), -1)
    held = np.isfinite(found[:, 0])
    assert held.mean() > 0.1
    right = values_of(formulas, solution.problem, x[held], mu)
    return np.linalg.norm(found[held] - right) / np.linalg.norm(right)

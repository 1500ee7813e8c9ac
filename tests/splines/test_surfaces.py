"""The Galerkin solver with natural conditions, boundary control and materials, on closed forms."""

import numpy as np
import pytest
import sympy
import torch

import aonn
from aonn import Control, Problem, State, div, dn, dot, grad, laplace, on
from aonn.problem.sampling.parameters import from_unit
from aonn.problem.sampling.points import named
from aonn.solution.approximation import Lift
from aonn.splines.estimator import FIRST_CELLS, ORDER
from aonn.splines.galerkin.system import System
from aonn.splines.refinement import Refinement
from aonn.splines.spaces import first_space, landmarks
from aonn.suite import get_problem
from aonn.suite.benchmarks import exact_solution
from aonn.symbolic.graph import Program

SQUARE = aonn.Rectangle((0, 0), (1, 1))
x1, x2 = SQUARE.x
A = aonn.Parameter("a", 0.3, 0.45)


def climb(problem, levels, control):
    """The relative errors of the control on each level."""
    system, d = System(problem), problem.domain.dimension
    mu = from_unit(problem, np.full((1, len(problem.parameters)), 0.3))
    like = torch.empty(0, dtype=torch.float64)
    lift = Lift(problem, like)

    def exact(controls, points):
        return Program(control if controls else ())(named(problem, points))

    refinement = Refinement(system, mu, ORDER[d], judged=exact)
    found = [refinement.first(lift, first_space(landmarks(system, mu), FIRST_CELLS[d]))]
    while len(found) < levels:
        found.append(refinement.next(found[-1], refinement.finer_space(found[-1], 1.5)))
    assert all(level.solved for level in found)
    return [float(level.slices.distance / level.slices.norm) for level in found]


def radiating(domain):
    """A nonlinear flux, convection, and bounds that are active."""
    x, edge = domain.x, domain.boundary
    state = sympy.exp(sum(x) / 2) * sympy.cos(2 * x[0])
    adjoint = sympy.sin(1 + sum(k * c for k, c in enumerate(x, 1))) / 10
    best = sympy.Min(sympy.Max(-10 * adjoint, -0.7), 0.7)
    y, u = State("y", domain, boundary={}), Control("u", edge)
    gap, target = y - state, state + laplace(adjoint) + adjoint.diff(x[0]) - adjoint
    equations = [
        -laplace(gap) + gap.diff(x[0]) + gap,
        on(edge, 2 * (dn(gap) + y**3 - state**3 - u + best)),
    ]
    flux = dn(adjoint) + (domain.normal[0] + 3 * state**2) * adjoint
    cost = (y - target) ** 2 / 2 + on(edge, u**2 / 20 + flux * y)
    return Problem(domain, equations, cost, aonn.Box(-0.7, 0.7)), [best]


def layered(level, state):
    """Two materials. State and adjoint vanish on the interface, where their slopes jump."""
    conductivity = sympy.Piecewise((20, level > 0), (1, True))
    bubble = x1 * (1 - x1) * x2 * (1 - x2)
    field = sympy.Piecewise(
        (level * bubble * state / 20, level > 0), (level * bubble * state, True)
    )
    source = -laplace(level * bubble * state)
    y, u = State("y", SQUARE), Control("u", SQUARE)
    equations = [-div(conductivity * grad(y)) - u - source - 100 * field]
    return Problem(SQUARE, equations, (y - field + source) ** 2 / 2 + u**2 / 200), [-100 * field]


def steered(domain):
    """Dirichlet control. The adjoint is the length factor, and the control its flux over alpha."""
    adjoint, edge = domain.length_factor() * (2 + x1), domain.boundary
    best = (
        dn(adjoint).xreplace(dict(zip(domain.normal, domain.faces[0].normal, strict=True))) / 0.01
    )
    u = Control("u", edge)
    y = State("y", domain, boundary={edge: u})
    cost = (y - best - laplace(adjoint)) ** 2 / 2 + on(edge, 0.01 * u**2 / 2)
    return Problem(domain, [-laplace(y - best)], cost), [best]


def spot():
    """A control on a disc."""
    region, wave = aonn.Disc((0.5, 0.5), A), sympy.sin(sympy.pi * x1) * sympy.sin(sympy.pi * x2)
    best = sympy.Piecewise((-100 * wave, region.levels()[0] > 0), (0, True))
    y, u = State("y", SQUARE), Control("u", region)
    cost = (y - laplace(wave) - wave) ** 2 / 2 + on(region, u**2 / 200)
    return Problem(SQUARE, [-laplace(y - wave) - u + best], cost), [best]


def loaded():
    """Elasticity, with a traction as the control. State and adjoint are the same displacement."""
    shift = sympy.Matrix([x1 * sympy.sin(x2), sympy.sin(x1) * sympy.exp(x2)])

    def stress(w):
        return grad(w) + grad(w).T + 3 * div(w) * sympy.eye(2)

    w, free = (
        State("w", SQUARE, components=2, boundary={SQUARE.left: 0}),
        SQUARE.boundary.where(x1 > 0),
    )
    u, gap = Control("u", free, components=2), w - shift
    equations = [-div(stress(gap)), on(free, stress(gap) * SQUARE.normal - u - shift)]
    misfit = gap - div(stress(shift))
    cost = dot(misfit, misfit) / 2 + on(free, dot(u, u) / 2 + dot(stress(shift) * SQUARE.normal, w))
    return Problem(SQUARE, equations, cost), list(-shift)


CASES = {
    "interval": (lambda: radiating(aonn.Interval(0, 1 + A)), 1, 1e-7),
    "holed": (lambda: radiating(SQUARE - aonn.Disc((0.5, 0.5), A / 2)), 3, 1e-5),
    "triangle": (lambda: radiating(aonn.Polygon([(0, 0), (1, 0.2), (A, 1)])), 3, 2e-5),
    "cube": (lambda: radiating(aonn.Cuboid((0, 0, 0), (1, 1, 1))), 2, 3e-4),
    "moving layers": (lambda: layered(x1 - A, sympy.exp(x2)), 2, 1e-5),
    "inclusion": (lambda: layered(A**2 - (x1 - 0.5) ** 2 - (x2 - 0.5) ** 2, 1 + x1), 2, 1e-3),
    "dirichlet control": (lambda: steered(aonn.Disc((0, 0), 1)), 2, 1e-4),
    "region": (spot, 3, 1e-4),
    "traction": (loaded, 2, 1e-5),
    "corner": (lambda: (get_problem("corner"), exact_solution("corner")["u"]), 3, 3e-3),
}


@pytest.mark.parametrize("name", CASES)
def test_the_control_converges_to_the_closed_form(name):
    state, levels, limit = CASES[name]
    problem, control = state()
    assert climb(problem, levels, control)[-1] < limit

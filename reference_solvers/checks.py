"""Evidence that a discrete problem is the intended one, and that its gradient is right."""

from typing import Any

import numpy as np

from reference_solvers.backend import dolfin, ufl
from reference_solvers.forms.discrete import DiscreteProblem, Iterate, Reduced, joined
from reference_solvers.forms.model import Model
from reference_solvers.forms.spaces import assign
from reference_solvers.optimisation.reduced import ReducedCost

# Errors are integrated by another rule than the solver's, at whose points they are untypical.
ERROR_DEGREE = 8


def taylor_orders(reduced: Reduced, varied: int | None = None) -> dict[str, Any]:
    """The order of |J(u + t h) - J(u) - t (gradient, h)| as t halves: 2 if the gradient is right.

    J is the tracking cost alone, since the control's quadratic cost would show order 2 by itself.
    h moves all controls, or only the one whose index is `varied`.
    """
    problem = reduced.problem
    random, bases, directions = np.random.default_rng(0), [], []
    for index, control in enumerate(problem.controls):
        x = control.points.coordinates()
        waves = random.uniform(1, 3, (2, x.shape[1], control.layout[1]))
        bases.append(2 + np.sin(x @ waves[0]))
        directions.append((1 + np.cos(x @ waves[1])) * (varied in (None, index)))
    base, direction = joined(bases), joined(directions)
    at_base = reduced.evaluate(base)
    slope = problem.inner(at_base.sensitivity, direction)
    remainders = [
        abs(reduced.evaluate(base + step * direction).tracking - at_base.tracking - step * slope)
        for step in 0.1 / 2.0 ** np.arange(4)
    ]
    return {"remainders": remainders, "orders": (-np.diff(np.log2(remainders))).tolist()}


def exact_stationarity(problem: DiscreteProblem, model: Model) -> dict[str, Any]:
    """The projected gradient at the exact control, relative to that control's norm."""
    exact = ReducedCost(problem).evaluate(problem.points.sample(model.exact["control"]).ravel())
    gap = problem.norm(exact.control - problem.recover(exact.sensitivity))
    return {"stationarity": gap / problem.norm(exact.control)}


def printed_update(problem: DiscreteProblem, optimum: np.ndarray) -> dict[str, float]:
    """Where the paper's update for Test 5 ends when every equation is solved exactly.

    It takes 500 steps u <- P(u - c (alpha u + p + mu sign(u))) from zero, with c = 10 * 0.985^k.
    """
    u = np.zeros_like(optimum)
    reduced = ReducedCost(problem)
    for step in 10 * 0.985 ** np.arange(500):
        slope = problem.alpha * u + reduced.evaluate(u).sensitivity + problem.sparsity * np.sign(u)
        u = np.clip(u - step * slope, problem.lower, problem.upper)
    area = float(problem.weights.sum())
    return {
        "error": problem.norm(u - optimum) / problem.norm(optimum),
        "zero_share": float(problem.weights[u == 0].sum()) / area,
        "optimal_zero_share": float(problem.weights[optimum == 0].sum()) / area,
    }


def exact_errors(problem: DiscreteProblem, model: Model, iterate: Iterate) -> dict[str, float]:
    """Relative L2 errors of the state, adjoint and recovered control, for Tests 1 to 3."""
    functions = [dolfin.Function(problem.states.space) for _ in range(2)]
    assign(functions[0], iterate.state)
    assign(functions[1], iterate.adjoint)
    state, multiplier = (problem.states.split(function)[0] for function in functions)
    control = -multiplier / model.alpha
    if model.radius is None:
        control = ufl.max_value(model.lower, ufl.min_value(control, dolfin.Constant(model.upper)))
    else:
        control *= model.radius / ufl.max_value(model.radius, ufl.sqrt(ufl.dot(control, control)))
    computed = {"state": state, "adjoint": multiplier, "control": control}

    # One form with switches, since compiling a form takes far longer than assembling it.
    switches = dolfin.Constant(np.zeros(2 * len(computed)))
    parts = [
        part for name, exact in model.exact.items() for part in (computed[name] - exact, exact)
    ]
    squares = ufl.as_vector([ufl.inner(part, part) for part in parts])
    form = ufl.dot(switches, squares) * problem.points.dx(degree=ERROR_DEGREE)
    norms = []
    for row in np.eye(len(parts)):
        switches.assign(dolfin.Constant(row))
        norms.append(dolfin.assemble(form) ** 0.5)
    return {name: norms[2 * k] / norms[2 * k + 1] for k, name in enumerate(model.exact)}

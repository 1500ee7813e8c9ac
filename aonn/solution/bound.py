"""A bound on the control's error from the residuals alone.

Let the state equation be linear and coercive, with a solution operator of norm at most C, and the
cost convex. The recovered control is then the exact optimum for an adjoint that is off by at most
C |r_adjoint| + Q C^2 |r_state|, and strong convexity gives, in L2,

    |u - u*| <= B (C |r_adjoint| + Q C^2 |r_state|) / alpha,

where B bounds the control's coefficient in the equation and Q the cost's curvature in the state.
"""

import math

import numpy as np
import sympy

from aonn.problem.problem import Problem
from aonn.problem.sampling.quadrature import Quadrature
from aonn.problem.statement.symbols import labels_of
from aonn.solution.approximation import Approximation
from aonn.solution.estimate import ErrorEstimate
from aonn.solution.integrals import Pointwise, control_norms, with_control
from aonn.symbolic import jets


def _is_linear_quadratic(problem: Problem) -> bool:
    """One linear equation with an isotropic principal part, and a cost quadratic in the state."""
    system, labels = problem.system, labels_of([*problem.states, problem.control])
    if len(system.state) > 1 or system.channels.second != ("L",) or problem.states[0].extended:
        return False
    if system.surfaces or len(problem.controls) > 1 or problem.domain.timed:
        return False
    equation, y = system.state[0], problem.states[0].symbols[0]
    slopes = [equation.diff(s) for s in jets.jets_in(equation, labels)]
    curvature = problem.cost.diff(y).diff(y)
    return (
        not jets.jets_in(sympy.Tuple(*slopes, curvature), labels)
        and not jets.jets_in(problem.cost.diff(y), problem.control.labels)
        and not any(map(jets.derivative_order, jets.jets_in(problem.cost, labels)))
    )


def _diffusion_and_reaction(problem: Problem) -> tuple[sympy.Expr, sympy.Expr]:
    """a and c - div(b) / 2, for the first equation as -div(a grad y) + b . grad y + c y."""
    equation, label = problem.system.state[0], problem.states[0].labels[0]
    diagonal = [k * 2 for k in jets.AXES[: problem.domain.space.dimension]]
    axes = ["L"] if problem.system.channels.second == ("L",) else diagonal
    a = -sympy.Add(*(equation.diff(jets.jet_symbol(label, k)) for k in axes)) / len(axes)
    reaction = equation.diff(jets.jet_symbol(label))
    for k, x in enumerate(problem.domain.space.x, 1):
        reaction -= (equation.diff(jets.jet_symbol(label, str(k))) + a.diff(x)).diff(x) / 2
    return a, reaction


def bound_error(fields: Approximation, mu: np.ndarray) -> ErrorEstimate:
    """Norms and the coefficients' extremes come from a quadrature rule, not training points."""
    problem = fields.problem
    system, is_bound = problem.system, _is_linear_quadratic(problem)
    a, reaction = _diffusion_and_reaction(problem)
    if not is_bound or reaction.has(sympy.DiracDelta):
        is_bound, reaction = False, sympy.S.Zero
    states = [s for state in problem.states for s in state.symbols]
    groups = [
        system.state,
        system.adjoint,
        [row.diff(u) for row in system.state for u in system.control],
        [row.diff(y) for row, y in zip(system.adjoint, states, strict=True)],
        [alpha for place in system.places for patch in place.patches for alpha in patch.alpha],
        [a, reaction, problem.domain.eigenvalue_bound()],
    ]
    points, weights, _ = Quadrature(problem)(mu.astype(np.float64))
    rows = with_control(system, [row for group in groups for row in group])
    table = Pointwise(fields, rows)(points).split([len(group) for group in groups])
    state, adjoint = (math.sqrt(float(own.square().sum(0) @ weights)) for own in table[:2])
    # The figure is a guide only for controls on the boundary, whose equations it does not see.
    actuation = float(table[2].norm(dim=0).max()) if system.control else 1.0
    alpha = float(table[4].nan_to_num(math.inf).min())
    diffusion, reactions, eigenvalue = table[5]
    sign = diffusion[0].sign()
    coercivity = float((sign * diffusion).min() * eigenvalue[0] + (sign * reactions).min())
    curvature = float(table[3].abs().max())
    if is_bound:
        # The adjoint row's slope in y is the cost's curvature, which must not be negative.
        is_convex = bool(table[3].min() >= 0)
        is_bound = is_convex and coercivity > 0 and bool((sign * diffusion).min() > 0)
    if not is_bound:
        coercivity = float(diffusion.abs().mean() * eigenvalue[0]) or float(eigenvalue[0])
    error = actuation * (adjoint / coercivity + curvature * state / coercivity**2) / alpha
    return ErrorEstimate(error, is_bound, float(control_norms(fields, mu)[0]), state, adjoint)

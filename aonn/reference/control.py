"""The control's own cost, and the control that is optimal for a given sensitivity."""

from collections.abc import Callable

import numpy as np
import sympy
import torch

from aonn.problem.graph import Program
from aonn.problem.optimality import split_cost
from aonn.problem.sampling import named
from aonn.problem.statement import Problem

Rows = tuple[sympy.Expr, ...]


def cost_terms(problem: Problem) -> tuple[sympy.Expr, Rows, Rows]:
    """(tracking, alpha, beta), where cost = tracking + sum(alpha u^2 / 2 + beta |u|)."""
    smooth, beta = split_cost(problem.cost, problem.control.symbols)
    control = problem.control.symbols
    zero = dict.fromkeys(control, sympy.S.Zero)
    tracking = smooth.xreplace(zero) + sum(u * smooth.diff(u).xreplace(zero) for u in control)
    return tracking, tuple(smooth.diff(u, 2) for u in control), beta


def recovery(problem: Problem) -> Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    """The map from x (n, d), mu (n, D) and s (n, components) to P(soft(-s, beta) / alpha).

    The sensitivity s is the gradient of the tracking cost. In the five tests it is the adjoint.
    """
    _, alpha, beta = cost_terms(problem)
    slopes = problem.control.symbols  # the control's symbols stand for s
    shrunk = [
        (sympy.Max(-s - b, 0) + sympy.Min(-s + b, 0) if b != 0 else -s) / a
        for s, a, b in zip(slopes, alpha, beta, strict=True)
    ]
    program = Program(problem.admissible.project(shrunk))

    def recover(x: np.ndarray, mu: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
        values = named(problem, torch.from_numpy(np.hstack([x, mu]).T))
        values.update(zip(problem.control.labels, torch.from_numpy(sensitivity.T), strict=True))
        return program(values).numpy().T

    return recover

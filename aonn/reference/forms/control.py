"""A control's own cost, and the control that is optimal for a given sensitivity."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.problem.optimality.system import price_of, split_cost
from aonn.problem.problem import Problem
from aonn.problem.sampling.points import named
from aonn.problem.sampling.solids import Solids
from aonn.problem.statement.symbols import Field, symbols_of
from aonn.symbolic.graph import Program

# From x (n, d), mu (n, D) and values (n, components) to such values.
Pointwise = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def with_groups(problem: Problem, points: Tensor, program: Program) -> dict[str, Tensor]:
    """The rows of `points` by name, and the groups of a file for which the program asks."""
    return named(problem, points) | Solids(problem).groups(points, program.names)


def tracking_of(cost: sympy.Expr, controls: Sequence[Field]) -> sympy.Expr:
    """The cost without its terms alpha u^2 / 2 and beta |u|."""
    symbols = symbols_of(controls)
    smooth, zero = split_cost(cost, symbols)[0], dict.fromkeys(symbols, sympy.S.Zero)
    return smooth.xreplace(zero) + sum(u * smooth.diff(u).xreplace(zero) for u in symbols)


def recovery(problem: Problem) -> Pointwise:
    """The map from x, mu and s to P(soft(-s, beta) / alpha), for a problem with one control.

    The sensitivity s is the gradient of the tracking cost. In the five tests it is the adjoint.
    """
    control = problem.control
    shrunk = [
        (sympy.Max(-s - b, 0) + sympy.Min(-s + b, 0) if b != 0 else -s) / a
        for s, a, b in zip(control.symbols, *price_of(problem.cost, control.symbols), strict=True)
    ]
    return _projected(problem, control, shrunk)


def projection(problem: Problem, control: Field) -> Pointwise:
    """The map from x, mu and values of a control to the nearest admissible ones."""
    return _projected(problem, control, control.symbols)


def _projected(problem: Problem, control: Field, formulas: Sequence[sympy.Expr]) -> Pointwise:
    """In the `formulas`, the control's symbols stand for the map's last argument."""
    program = Program(problem.set_of(control).project(formulas))

    def evaluate(x: np.ndarray, mu: np.ndarray, given: np.ndarray) -> np.ndarray:
        values = with_groups(problem, torch.from_numpy(np.hstack([x, mu]).T), program)
        values.update(zip(control.labels, torch.from_numpy(given.T), strict=True))
        return program(values).numpy().T

    return evaluate

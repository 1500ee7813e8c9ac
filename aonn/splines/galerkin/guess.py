"""Coefficients from which Newton's method starts, if a statement says where to."""

from collections.abc import Mapping

import sympy
import torch
from torch import Tensor

from aonn.problem.sampling.points import named
from aonn.splines.galerkin.equations import Equations, Homotopy
from aonn.symbolic.graph import Program


def near(equations: Equations, formulas: Mapping[str, sympy.Expr]) -> Tensor:
    """Splines that take the base near the `formulas` of some components, by a lumped projection.

    Where a formula has no value, the base is left as it is.
    """
    system, like = equations.system, equations.grid.like
    coefficients = torch.zeros_like(equations.masses)
    base = equations.values(coefficients, Homotopy()).inside
    wanted = Program(formulas.values())(named(system.problem, equations.points)).to(like)
    for label, values in zip(formulas, wanted, strict=True):
        gap = torch.where(values.isfinite(), values - base[label], 0)
        unknown = system.labels.index(label)
        coefficients[:, unknown] = equations.lumped(unknown, gap)
    return coefficients

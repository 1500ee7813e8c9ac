"""Numbers over a stretch of time, from their values at the instants of a rule."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.geometry.parts import END, START
from aonn.problem.problem import Problem
from aonn.problem.sampling.points import at_origin, named
from aonn.problem.statement.statement import Number
from aonn.solution.times import span_of
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import as_plane, breaks_in


@runtime_checkable
class HasSteps(Protocol):
    """A solution whose integrals are over space, at a time that is among their numbers."""

    problem: Problem

    def time_rule(self, mu: np.ndarray, cuts: np.ndarray) -> tuple[np.ndarray, ...]:
        """Times and weights at parameters (D,), for functions that are smooth between `cuts`."""


def over_time(
    solution: HasSteps,
    number: Number,
    mu: np.ndarray,
    at_instants: Callable[[np.ndarray, np.ndarray], Tensor],
) -> Tensor:
    """(m, k): the integrals of what is given `at_instants`, for rows of `mu` and times (n,)."""
    problem, kind = solution.problem, number.part.kind
    if kind in (START, END):
        return at_instants(np.arange(len(mu)), span_of(problem, mu)[int(kind == END)])
    planes = map(as_plane, breaks_in(sympy.Tuple(number.integrand, *number.part.conditions)))
    switches = (own[1] for own in planes if own and own[0] == problem.domain.dimension - 1)
    known = (own for own in switches if own.free_symbols <= {*problem.parameters})
    cuts = Program(known)(named(problem, at_origin(problem, mu))).T.numpy()
    times, weights = zip(*map(solution.time_rule, mu, cuts), strict=True)
    rows = np.arange(len(mu)).repeat([len(own) for own in times])
    terms = (
        at_instants(rows, np.concatenate(times))
        * torch.from_numpy(np.concatenate(weights))[:, None]
    )
    return terms.new_zeros((len(mu), terms.shape[1])).index_add_(0, torch.from_numpy(rows), terms)

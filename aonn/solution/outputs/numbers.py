"""The values of the numbers in an output, at many parameters."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.errors import AonnError
from aonn.problem.sampling.membership import Membership
from aonn.problem.sampling.points import at_origin
from aonn.problem.statement.statement import AT, MEAN, Number, named
from aonn.solution.arguments import describe_values
from aonn.solution.outputs.integrands import Integrands
from aonn.solution.outputs.sampling import HasFields, Sampler
from aonn.symbolic.graph import Program


class Integrates(HasFields, Protocol):
    def integrals(
        self, integrands: Integrands, mu: np.ndarray, numbers: Mapping[str, Tensor]
    ) -> np.ndarray:
        """(m, integrands), at parameters (m, D). Any `numbers` in them are each (m,)."""


def values_of(
    solution: Integrates, numbers: Mapping[str, Number], mu: np.ndarray, times: np.ndarray | None
) -> dict[str, Tensor]:
    """Each (m,) by name. In time, values at points are taken at the `times` (m,)."""
    found: dict[str, Tensor] = {}
    for name, number in numbers.items():
        if name in found:
            continue
        held = {s.name: found[s.name] for s in number.integrand.free_symbols if s.name in found}
        if number.kind == AT:
            alike = {
                k: own
                for k, own in numbers.items()
                if own.kind == AT and own.integrand == number.integrand
            }
            found |= _at_points(solution, alike, mu, times, held)
        else:
            found[name] = _over_part(solution, number, mu, held)
    return found


def _over_part(
    solution: Integrates, number: Number, mu: np.ndarray, held: Mapping[str, Tensor]
) -> Tensor:
    problem = solution.problem
    integrands = Integrands(problem, number.part, [number.integrand, sympy.S.One])
    integral, size = solution.integrals(integrands, mu, held).T
    for values in mu[size == 0]:
        raise AonnError(f"{number.part} is empty{describe_values(problem, values)}")
    return torch.from_numpy(integral / size if number.kind == MEAN else integral)


def _at_points(
    solution: Integrates,
    numbers: Mapping[str, Number],
    mu: np.ndarray,
    times: np.ndarray | None,
    held: Mapping[str, Tensor],
) -> dict[str, Tensor]:
    """For `numbers` that have the same integrand."""
    problem, count = solution.problem, len(numbers)
    d, points = problem.domain.space.dimension, at_origin(problem, mu)
    places = Program(c for number in numbers.values() for c in number.point)(named(problem, points))
    if problem.domain.timed:
        if times is None:
            raise AonnError(f"{problem.name} depends on time, so aonn.at needs t=")
        points[d] = torch.from_numpy(times)
    points = points.tile(count)
    points[:d] = places.view(count, d, -1).transpose(0, 1).flatten(1)
    inside = Membership(problem)
    for point in points.T[~inside(points)]:
        x, where = point[:d].tolist(), describe_values(problem, point[problem.domain.dimension :])
        raise AonnError(
            f"the point ({', '.join(f'{c:g}' for c in x)}) is outside the domain{where}"
        )
    sampler = Sampler(solution, [next(iter(numbers.values())).integrand])
    values = sampler(inside.clamped(points), {name: own.tile(count) for name, own in held.items()})
    return dict(zip(numbers, values.view(count, -1), strict=True))

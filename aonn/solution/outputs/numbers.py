"""The values of the numbers in an output, at many parameters."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Protocol

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.errors import AonnError
from aonn.geometry.parts import AXIS, START
from aonn.problem.sampling.membership import Membership
from aonn.problem.sampling.points import at_origin
from aonn.problem.statement.statement import AT, MEAN, Number, named
from aonn.problem.statement.symbols import symbols_of
from aonn.solution.arguments import describe_values
from aonn.solution.outputs.in_time import HasSteps, over_time
from aonn.solution.outputs.integrands import Integrands
from aonn.solution.outputs.sampling import HasFields, Sampler
from aonn.symbolic.expressions import TIME
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import only_where


class Integrates(HasFields, Protocol):
    def integrals(
        self, integrands: Integrands, mu: np.ndarray, numbers: Mapping[str, Tensor]
    ) -> np.ndarray:
        """(m, integrands), at parameters (m, D). Any `numbers` in them are each (m,)."""


class Evaluation:
    """Of some `numbers` by name, at parameters (m, D) and in time at any `times` (m,)."""

    def __init__(
        self,
        solution: Integrates,
        numbers: Mapping[str, Number],
        mu: np.ndarray,
        times: np.ndarray | None,
    ) -> None:
        self._solution, self._numbers, self._mu, self._times = solution, numbers, mu, times
        self._problem, self._found = solution.problem, dict[str, Tensor]()

    def held_by(self, expressions: Collection[sympy.Expr]) -> dict[str, Tensor]:
        """Each (m,) by name."""
        names = {symbol.name for symbol in sympy.Tuple(*expressions).free_symbols}
        return {name: self._value(name) for name in self._numbers if name in names}

    def _value(self, name: str) -> Tensor:
        if name not in self._found:
            number = self._numbers[name]
            if number.instant and self._times is None:
                what = "aonn.at" if number.kind == AT else f"aonn.{number.kind} over {number.part}"
                span = "" if number.kind == AT else ", or a part of the span"
                raise AonnError(f"{self._problem.name} depends on time, so {what} needs t={span}")
            self._found |= (
                self._at_points(number) if number.kind == AT else {name: self._over_part(number)}
            )
        return self._found[name]

    def _over_part(self, number: Number) -> Tensor:
        if (
            isinstance(self._solution, HasSteps)
            and self._problem.domain.timed
            and not number.instant
        ):
            both = over_time(self._solution, number, self._mu, partial(self._at_instants, number))
        else:
            both = self._integrals(number)
        integral, size = both.T
        for values in self._mu[size.numpy() == 0]:
            raise AonnError(f"{number.part} is empty{describe_values(self._problem, values)}")
        return integral / size if number.kind == MEAN else integral

    def _at_instants(self, number: Number, rows: np.ndarray, times: np.ndarray) -> Tensor:
        inner = Evaluation(self._solution, self._numbers, self._mu[rows], times)
        held = (
            k
            for k, own in self._numbers.items()
            if number.integrand.has(sympy.Symbol(k, real=True))
        )
        inner._found = {k: self._value(k)[rows] for k in held if not self._numbers[k].instant}
        return inner._integrals(number)

    def _integrals(self, number: Number) -> Tensor:
        """(m, 2): of the integrand and of 1."""
        solution, problem, part = self._solution, self._problem, number.part
        expressions = [number.integrand, sympy.S.One]
        if not (isinstance(solution, HasSteps) and problem.domain.timed):
            self._require_plain(number)
            held = self.held_by(expressions)
        elif part.kind == AXIS:
            confined = [only_where(own, part.condition) for own in expressions]
            return Sampler(solution, confined)(self._origins(), self.held_by(expressions)).T
        else:
            schedules, origins = symbols_of(problem.schedules), self._origins()
            held = dict(
                zip(map(str, schedules), Sampler(solution, schedules)(origins, {}), strict=True)
            )
            held |= self.held_by(expressions) | {TIME.name: origins[problem.domain.space.dimension]}
        return torch.from_numpy(
            solution.integrals(Integrands(problem, part, expressions), self._mu, held)
        )

    def _require_plain(self, number: Number) -> None:
        """Without steps, an integral in time is taken in one go."""
        inner = (self._numbers.get(symbol.name) for symbol in number.integrand.free_symbols)
        if number.part.kind == START or any(own and own.instant for own in (number, *inner)):
            remedy = 'integrate fields over the span or span.end, or solve with method="elements"'
            raise AonnError(f"networks give no integral at single instants; {remedy}")

    def _origins(self) -> Tensor:
        """(d + D, m), with any times."""
        points = at_origin(self._problem, self._mu)
        if self._times is not None:
            points[self._problem.domain.space.dimension] = torch.from_numpy(self._times)
        return points

    def _at_points(self, first: Number) -> dict[str, Tensor]:
        """All that have the same integrand as the `first`."""
        problem, held = self._problem, self.held_by([first.integrand])
        every = self._numbers.items()
        numbers = {
            k: own for k, own in every if own.kind == AT and own.integrand == first.integrand
        }
        d, count, points = problem.domain.space.dimension, len(numbers), self._origins()
        places = Program(c for number in numbers.values() for c in number.point)(
            named(problem, points)
        )
        points = points.tile(count)
        points[:d] = places.view(count, d, -1).transpose(0, 1).flatten(1)
        inside = Membership(problem)
        for point in points.T[~inside(points)]:
            x = ", ".join(f"{c:g}" for c in point[:d].tolist())
            where = describe_values(problem, point[problem.domain.dimension :])
            raise AonnError(f"the point ({x}) is outside the domain{where}")
        sampler = Sampler(self._solution, [first.integrand])
        values = sampler(
            inside.clamped(points), {name: own.tile(count) for name, own in held.items()}
        )
        return dict(zip(numbers, values.view(count, -1), strict=True))

"""Expressions of the fields and their derivatives, at points."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import sympy
import torch
from torch import Tensor

from aonn.problem.problem import Problem
from aonn.problem.sampling.solids import Solids
from aonn.problem.statement.statement import named
from aonn.runtime.chunks import spans
from aonn.solution.approximation import Values
from aonn.symbolic import jets
from aonn.symbolic.graph import Program

_POINTS_AT_ONCE = 16384


class HasFields(Protocol):
    problem: Problem

    def fields_at(self, points: Tensor, names: list[str], *, traced: bool) -> Values:
        """Each (components, n), at float64 CPU `points` (d + D, n). A control is zero off its part.

        If they are to be `traced`, autograd follows them.
        """

    def slopes_at(self, points: Tensor, names: set[str]) -> Values:
        """Those of the named first derivatives that it has a faster way to than autograd."""


class Sampler:
    def __init__(self, solution: HasFields, expressions: Sequence[sympy.Expr]) -> None:
        self._solution, self._program = solution, Program(expressions)
        stated, problem = sympy.Tuple(*expressions), solution.problem
        self.fields = [field for field in problem.fields if jets.jets_in(stated, field.labels)]
        wanted = (s for field in self.fields for s in jets.jets_in(stated, field.labels))
        self._wanted = {symbol.name: jets.split(symbol) for symbol in wanted}

    def __call__(self, points: Tensor, others: Mapping[str, Tensor]) -> Tensor:
        """(expressions, n), at `points` (d + D, n). `others` has any further symbols, each (n,)."""
        problem, parts = self._solution.problem, [points.new_zeros((len(self._program.outputs), 0))]
        for rows in spans(0, points.shape[1], _POINTS_AT_ONCE):
            own = points[:, rows]
            values = named(problem, own) | Solids(problem).groups(own, self._program.names)
            values |= {name: value[rows] for name, value in others.items()} | self._jets(own)
            parts.append(self._program(values))
        return torch.cat(parts, 1)

    def _jets(self, points: Tensor) -> Values:
        found = self._solution.slopes_at(
            points, {k for k, (_, axes) in self._wanted.items() if len(axes) == 1}
        )
        wanted = {name: jet for name, jet in self._wanted.items() if name not in found}
        labels, traced = {label for label, _ in wanted.values()}, any(a for _, a in wanted.values())
        if not (fields := [field for field in self.fields if labels.intersection(field.labels)]):
            return found
        with torch.inference_mode(False), torch.set_grad_enabled(traced):
            x, mu = points.clone().tensor_split([self._solution.problem.domain.dimension])
            x = x.clone().requires_grad_(traced)
            own = self._solution.fields_at(
                torch.cat([x, mu]), [f.name for f in fields], traced=traced
            )
            values = {k: v for f in fields for k, v in zip(f.labels, own[f.name], strict=True)}
            return found | {
                k: _derivative(values[label], x, axes).detach()
                for k, (label, axes) in wanted.items()
            }


def _derivative(value: Tensor, x: Tensor, axes: str) -> Tensor:
    for axis in axes:
        if not value.requires_grad:
            return torch.zeros_like(value)
        (gradient,) = torch.autograd.grad(
            value.sum(), x, retain_graph=True, create_graph=len(axes) > 1, materialize_grads=True
        )
        value = gradient[jets.AXES.index(axis)]
    return value

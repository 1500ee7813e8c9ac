"""Collocation points with everything about them that training does not change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy
import torch
from torch import Tensor

from aonn.networks.basis import Basis
from aonn.problem.graph import Program
from aonn.problem.jets import Channels
from aonn.problem.sampling import named
from aonn.problem.statement import Problem

CHUNK = 2000


def spans(start: int, stop: int, size: int = CHUNK) -> Iterator[slice]:
    """Cover start..stop by nearly equal slices of at most `size`."""
    pieces = -((start - stop) // size)
    for k in range(pieces):
        yield slice(
            start + (stop - start) * k // pieces, start + (stop - start) * (k + 1) // pieces
        )


def _derivative(value: Tensor, x: Tensor) -> Tensor:
    if not value.requires_grad:
        return torch.zeros_like(x)
    return torch.autograd.grad(value.sum(), x, create_graph=True, materialize_grads=True)[0]


def expression_jets(
    problem: Problem, expressions: Sequence[sympy.Expr], points: Tensor, channels: Channels
) -> Tensor:
    """(expressions, channels, n): each expression with its spatial derivatives."""
    d, count = channels.dimension, len(channels.names())
    result = points.new_empty((len(expressions), count, points.shape[1]))
    for row, expression in zip(result, expressions, strict=True):
        program = Program([expression])
        for part in spans(0, points.shape[1], 8 * CHUNK):
            with torch.enable_grad():
                x = points[:d, part].clone().requires_grad_()
                value = program(named(problem, [*x, *points[d:, part]]))[0]
                gradient = _derivative(value, x)
                hessian = [_derivative(entry, x) for entry in gradient]
            second = [
                torch.stack([hessian[i - 1][j - 1] for i, j in pairs]).sum(0)
                for _, pairs in channels.second_order(count)
            ]
            row[:, part] = torch.stack([value, *gradient, *second]).detach()
    return result


@dataclass
class Sample:
    """`points` (d + D, n), and the jets (count, channels, n) of features, shapes and lifts.

    The lift of a state extends its Dirichlet data into the domain. It is absent where it is zero.
    """

    points: Tensor
    features: Tensor
    shapes: Tensor
    lifts: dict[str, Tensor]

    @classmethod
    def build(cls, problem: Problem, basis: Basis, points: Tensor, like: Tensor) -> Sample:
        """Prepare float64 CPU `points`, then move to the device and dtype of `like`."""

        def jets(expressions: Sequence[sympy.Expr]) -> Tensor:
            return expression_jets(problem, expressions, points, problem.system.channels).to(like)

        lifts = {
            state.name: jets(state.boundary)
            for state in problem.states
            if state.boundary and not state.extended and any(g != 0 for g in state.boundary)
        }
        return cls(points.to(like), jets(basis.features), jets(basis.shapes), lifts)

    def __len__(self) -> int:
        return self.points.shape[1]

    def __getitem__(self, part: slice | Tensor) -> Sample:
        lifts = {name: lift[..., part] for name, lift in self.lifts.items()}
        return Sample(self.points[:, part], self.features[..., part], self.shapes[..., part], lifts)

"""Collocation points with everything about them that training does not change."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from torch import Tensor

from aonn.neural.networks.basis import Basis
from aonn.problem.problem import Problem
from aonn.problem.sampling.points import named
from aonn.runtime.devices import chunk_factor
from aonn.symbolic.forward import program_jets
from aonn.symbolic.graph import Program

CHUNK = 2000


def spans(start: int, stop: int, size: int = CHUNK) -> Iterator[slice]:
    """Cover start..stop by nearly equal slices of at most `size`."""
    pieces = -((start - stop) // size)
    for k in range(pieces):
        yield slice(
            start + (stop - start) * k // pieces, start + (stop - start) * (k + 1) // pieces
        )


def expression_jets(problem: Problem, program: Program, points: Tensor) -> Tensor:
    """(expressions, channels, n): each expression with its spatial derivatives."""
    channels = problem.system.channels
    result = points.new_empty((len(program.outputs), len(channels.names()), points.shape[1]))
    size = 8 * CHUNK * chunk_factor(points.device)
    for part in spans(0, points.shape[1], size) if program.outputs else ():
        result[..., part] = program_jets(program, named(problem, points[:, part]), channels)
    return result


@dataclass
class Sample:
    """`points` (d + D, n), and the jets (count, channels, n) of features, shapes and lifts.

    The lift of a state extends its Dirichlet data into the domain. It is absent where it is zero.
    `trends` (n,) are the basis's, by the name of their field.
    """

    points: Tensor
    features: Tensor
    shapes: Tensor
    lifts: dict[str, Tensor]
    trends: dict[str, Tensor]

    @classmethod
    def build(cls, problem: Problem, basis: Basis, points: Tensor, like: Tensor) -> Sample:
        """Prepare float64 CPU `points`, then move to the device and dtype of `like`."""
        lifts = {
            field.name: expression_jets(problem, Program(field.lift), points).to(like)
            for field in problem.unknowns
            if field.lift
        }
        jets, count = expression_jets(problem, basis.program, points).to(like), len(basis.features)
        points = points.to(like)
        trends = basis.trend_values(named(problem, points))
        return cls(points, jets[:count], jets[count:], lifts, trends)

    def __len__(self) -> int:
        return self.points.shape[1]

    def __getitem__(self, part: slice | Tensor) -> Sample:
        lifts = {name: lift[..., part] for name, lift in self.lifts.items()}
        trends = {name: trend[part] for name, trend in self.trends.items()}
        jets = self.features[..., part], self.shapes[..., part]
        return Sample(self.points[:, part], *jets, lifts, trends)

"""Collocation points with everything about them that training does not change."""

from __future__ import annotations

from dataclasses import dataclass

from torch import Tensor

from aonn.neural.networks.basis import Basis
from aonn.problem.problem import Problem
from aonn.problem.sampling.points import named
from aonn.solution.approximation import Lift, expression_jets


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
        lifts = Lift(problem, like).nonzero_jets(points)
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

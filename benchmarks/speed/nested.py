"""The paper's recipe as the paper computes it: derivatives by nested autograd."""

import torch
from torch import Tensor

from aonn.neural.methods.aonn import AONN
from aonn.neural.optimizers.least_squares import LeastSquares
from aonn.problem.sampling.points import named
from aonn.solution.approximation import Traced


class NestedLeastSquares(LeastSquares):
    """For one scalar network, in a Laplacian or a plain fit. All else is precomputed."""

    def __init__(self, method: AONN, objective: LeastSquares) -> None:
        super().__init__(objective.residuals, objective.sample, objective.known)
        self._problem, self._model = method.problem, method.model

    def loss_and_gradient(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        (network,), d = self.residuals.networks, self._problem.domain.dimension
        weights = weights.clone().requires_grad_()
        x = [row.clone().requires_grad_(network.order > 0) for row in self.sample.points[:d]]
        points = [*x, *self.sample.points[d:]]
        value = self._model.values(points, [network.name], Traced({network.name: weights}))[
            network.name
        ][0]
        values = named(self._problem, points) | self.known | {network.name: value}
        if network.order:
            slopes = torch.autograd.grad(value.sum(), x, create_graph=True)
            values[f"{network.name}:L"] = sum(
                torch.autograd.grad(slope.sum(), axis, create_graph=True)[0]
                for slope, axis in zip(slopes, x, strict=True)
            )
        loss = self.residuals.values(values).square().sum(0).mean()
        return loss.detach(), torch.autograd.grad(loss, weights)[0] / 2


class NestedAONN(AONN):
    def prepare(self, seed: int, like: Tensor) -> None:
        super().prepare(seed, like)
        interior, plain = self.places[0], self.places[0].objective
        interior.objective = lambda rows, batch: NestedLeastSquares(self, plain(rows, batch))

"""A loss, the networks that are trained on it, and their optimiser."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from aonn.neural.methods.batches import Batch
from aonn.neural.methods.collocation import Collocation
from aonn.neural.networks.model import Model
from aonn.neural.optimizers import Optimizer
from aonn.neural.optimizers.least_squares import Blocks, Objective
from aonn.neural.optimizers.residuals import Residuals


class Block(NamedTuple):
    """Rows on a sample."""

    place: Collocation
    residuals: Residuals


class Subproblem:
    """All `blocks` train the same networks. `events` lists what the optimiser recovered from."""

    def __init__(
        self,
        name: str,
        model: Model,
        blocks: Sequence[Block],
        optimizer: Optimizer,
        events: list[str],
    ) -> None:
        self.name, self.blocks, self.optimizer = name, blocks, optimizer
        self._model, self._events = model, events
        self._fields = [network.name for network in blocks[0].residuals.networks]
        self.sizes = blocks[0].residuals.sizes
        self._batches: list[Batch] = []

    @property
    def weights(self) -> Tensor:
        """Those of its networks, end to end."""
        return torch.cat([self._model.weights[name] for name in self._fields])

    def draw(self, size: int, number: int) -> list[Batch]:
        """A batch for each block, with `size` points in the interior."""
        return [place.draw(rows, self.weights, size, number) for place, rows in self.blocks]

    def objective(self, batches: Sequence[Batch]) -> Objective:
        pairs = zip(self.blocks, batches, strict=True)
        losses = [place.objective(rows, batch) for (place, rows), batch in pairs]
        return losses[0] if len(losses) == 1 else Blocks(losses)

    def fit(self, steps: int, size: int, number: int) -> float:
        """Take `steps` steps on the batch of that `number`. Gives the root-mean-square loss."""
        self._batches = self.draw(size, number)
        outcome = self.optimizer.minimise(self.objective(self._batches), self.weights, steps)
        return self._keep(*outcome)

    def follow(self) -> float:
        """One cheap step on the last batch, after the data there has changed a little."""
        return self._keep(*self.optimizer.follow(self.objective(self._batches), self.weights))

    def _keep(self, weights: Tensor, loss: float, event: str | None) -> float:
        self._model.weights.update(zip(self._fields, weights.split(self.sizes), strict=True))
        if event:
            self._events.append(f"{self.name}: {event}")
        return loss

    def operations(self, steps: int, follow_ups: int, size: int) -> float:
        """Their arithmetic by a fixed model of cost, in which all points cost the same."""
        rows, points = self.blocks[0].residuals, sum(place.count(size) for place, _ in self.blocks)
        step = self.optimizer.step_operations(rows, points)
        return steps * step + follow_ups * self.optimizer.follow_operations(rows, points)

"""The mean square of residuals on a sample, with its gradient and Gauss-Newton matrix.

Everything works in chunks of points, so memory does not grow with the sample. Under
torch.distributed each rank takes a share of the points, and the results are summed.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate

import torch
from torch import Tensor

from aonn.neural.networks.ansatz import FieldPass, chunk_size
from aonn.neural.networks.sample import Sample
from aonn.neural.optimizers.product import add_product
from aonn.neural.optimizers.residuals import Direction, Residuals
from aonn.runtime import distributed
from aonn.runtime.chunks import spans
from aonn.runtime.devices import chunk_factor
from aonn.symbolic.graph import Program

# Whole cache lines, and no power of two, at which the rows of a Jacobian would share cache sets.
GRAM_CHUNK = 1552


class _Chunk:
    """The networks' passes over some of the points, and the values of all symbols there."""

    def __init__(self, objective: "LeastSquares", weights: Tensor, part: slice) -> None:
        self._residuals, sample = objective.residuals, objective.sample[part]
        pieces = zip(self._residuals.networks, weights.split(self._residuals.sizes), strict=True)
        self.passes = [FieldPass(network, piece, sample) for network, piece in pieces]
        self._values = {name: column[part] for name, column in objective.known.items()}
        self._like = sample.points[0]

    def evaluate(self, program: Program) -> Tensor:
        for network, field in zip(self._residuals.networks, self.passes, strict=True):
            if (program.names & network.symbols.keys()) - self._values.keys():
                self._values |= network.named(field.jets())
        return program(self._values, self._like)

    @cached_property
    def partials(self) -> Tensor:
        return self.evaluate(self._residuals.partials)

    def scaled(self, values: Tensor, partial: int | None) -> Tensor:
        return values if partial is None else values * self.partials[partial]

    def seed(self, network: int, terms: list[tuple[Direction, Tensor]]) -> Tensor:
        """The seed for a weighted sum of one network's directions."""
        seed = self._like.new_zeros(self.passes[network].shape)
        for direction, factor in terms:
            for component, channel, partial in direction.entries:
                seed[component, channel] += self.scaled(factor, partial)
        return seed

    def pullback(self, rows: Tensor) -> Tensor:
        """J^T rows."""
        pieces = []
        for network, field in enumerate(self.passes):
            terms = [
                (direction, self.scaled(rows[r], partial))
                for direction in self._residuals.directions
                if direction.network == network
                for r, partial in direction.rows.items()
            ]
            pieces.append(field.gradient(self.seed(network, terms)))
        return torch.cat(pieces)


class LeastSquares:
    """loss(weights) = mean over the points of the sum of the squared rows.

    `known` holds an (n,) tensor for each symbol of the rows that no network provides. `weights`
    is the networks' weights end to end.
    """

    def __init__(self, residuals: Residuals, sample: Sample, known: Mapping[str, Tensor]) -> None:
        self.residuals, self.sample = residuals, sample
        self.known = {name: known[name] for name in residuals.names if name in known}
        self._sides, self._count = residuals.sides, len(sample) // residuals.sides
        self._offsets = [0, *accumulate(residuals.sizes)]

    def _parts(self, weights: Tensor, size: int | None = None) -> Iterator[slice]:
        size = size or chunk_size(self.residuals.networks, weights)
        for part in spans(*distributed.share(self._count), size // self._sides):
            yield slice(self._sides * part.start, self._sides * part.stop)

    def _mean(self, total: Tensor) -> Tensor:
        return distributed.total(total).div_(self._count)

    def _summed(self, table: Tensor) -> Tensor:
        """(..., n) over the two sides, if there are two."""
        return table if self._sides == 1 else table.unflatten(-1, (-1, self._sides)).sum(-1)

    def _repeated(self, rows: Tensor) -> Tensor:
        return rows if self._sides == 1 else rows.repeat_interleave(self._sides, 1)

    @property
    def shape(self) -> tuple[int, int]:
        """That of `rows`."""
        start, stop = distributed.share(self._count)
        return self.residuals.rows, stop - start

    def __len__(self) -> int:
        return self._count

    def rows(self, weights: Tensor) -> Tensor:
        """The residuals (rows, n) on this rank's points."""
        chunks = (_Chunk(self, weights, part) for part in self._parts(weights))
        return self._summed(torch.cat([c.evaluate(self.residuals.values) for c in chunks], 1))

    def inner(self, rows: Tensor, others: Tensor) -> Tensor:
        """The mean inner products (a, b) of residuals stacked as (a, rows, n) and (b, rows, n)."""
        return self._mean(rows.flatten(1) @ others.flatten(1).T)

    def mean_square(self, rows: Tensor) -> Tensor:
        return self._mean(rows.square().sum())

    def loss(self, weights: Tensor) -> Tensor:
        return self.mean_square(self.rows(weights))

    def loss_and_gradient(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The loss, and half its gradient: J^T r / n."""
        totals = weights.new_zeros(len(weights) + 1)
        for part in self._parts(weights):
            chunk = _Chunk(self, weights, part)
            rows = self._summed(chunk.evaluate(self.residuals.values))
            totals[0] += rows.square().sum()
            totals[1:] += chunk.pullback(self._repeated(rows))
        totals = self._mean(totals)
        return totals[0], totals[1:]

    def pullback(self, weights: Tensor, rows: Tensor) -> Tensor:
        """J(weights)^T rows / n, for `rows` laid out as the method of that name returns them."""
        gradient, parts = torch.zeros_like(weights), list(self._parts(weights))
        pieces = self._repeated(rows).split([part.stop - part.start for part in parts], 1)
        for part, piece in zip(parts, pieces, strict=True):
            gradient += _Chunk(self, weights, part).pullback(piece)
        return self._mean(gradient)

    def gram(self, weights: Tensor, dtype: torch.dtype) -> Tensor:
        """J^T J / n in `dtype`. Only its lower triangle is valid."""
        directions, sizes = self.residuals.directions, self.residuals.sizes
        gram = weights.new_zeros((len(weights), len(weights)), dtype=dtype)
        needed = math.ceil(len(self.sample) / GRAM_CHUNK)
        length = GRAM_CHUNK * min(chunk_factor(weights.device), needed)
        buffers = [gram.new_empty((sizes[d.network], length)) for d in directions]
        for part in self._parts(weights, length):
            chunk = _Chunk(self, weights, part)
            ones = weights.new_ones(part.stop - part.start)
            jacobians = [buffer[:, : len(ones)] for buffer in buffers]
            for direction, jacobian in zip(directions, jacobians, strict=True):
                seed = chunk.seed(direction.network, [(direction, ones)])
                chunk.passes[direction.network].jacobian(seed, jacobian)
            jacobians = list(map(self._summed, jacobians))
            for a, b in self.residuals.coupled():
                first, second = directions[a], directions[b]
                slopes = [(first.rows[r], second.rows[r]) for r in first.rows if r in second.rows]
                factor = None
                if slopes != [(None, None)]:
                    terms = [chunk.scaled(chunk.scaled(ones, i), j) for i, j in slopes]
                    factor = torch.stack(terms).sum(0).to(dtype)
                block = gram[self._span(first), self._span(second)]
                add_product(block, jacobians[a], jacobians[b], factor, triangle=a == b)
        return self._mean(gram)

    def _span(self, direction: Direction) -> slice:
        return slice(*self._offsets[direction.network : direction.network + 2])


class Blocks:
    """The sum of several such losses over the same networks, each on a sample of its own.

    It has the same methods. Its residuals are one row, in which each block's are scaled so that
    the sum of all squares is the loss.
    """

    def __init__(self, blocks: Sequence[LeastSquares]) -> None:
        self.blocks = blocks

    def rows(self, weights: Tensor) -> Tensor:
        return torch.cat([b.rows(weights).flatten() / math.sqrt(len(b)) for b in self.blocks])[None]

    def inner(self, rows: Tensor, others: Tensor) -> Tensor:
        return distributed.total(rows.flatten(1) @ others.flatten(1).T)

    def mean_square(self, rows: Tensor) -> Tensor:
        return distributed.total(rows.square().sum())

    def loss(self, weights: Tensor) -> Tensor:
        return self.mean_square(self.rows(weights))

    def loss_and_gradient(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        losses, gradients = zip(*(b.loss_and_gradient(weights) for b in self.blocks), strict=True)
        return torch.stack(losses).sum(), torch.stack(gradients).sum(0)

    def pullback(self, weights: Tensor, rows: Tensor) -> Tensor:
        pieces = rows[0].split([math.prod(block.shape) for block in self.blocks])
        gradients = [
            block.pullback(weights, piece.view(block.shape) * math.sqrt(len(block)))
            for block, piece in zip(self.blocks, pieces, strict=True)
        ]
        return torch.stack(gradients).sum(0)

    def gram(self, weights: Tensor, dtype: torch.dtype) -> Tensor:
        first, *others = self.blocks
        gram = first.gram(weights, dtype)
        for block in others:
            gram += block.gram(weights, dtype)
        return gram


Objective = LeastSquares | Blocks

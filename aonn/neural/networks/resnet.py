"""The paper's sine ResNet, with spatial derivatives propagated forward beside the values.

Tensors are (units, channels, points). All weights live in one flat vector, layer by layer, each
layer's matrix followed by its bias.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from aonn.symbolic.jets import Channels


class _Activation(NamedTuple):
    """What the backward pass needs of one sine layer."""

    before: Tensor
    sine: Tensor
    cosine: Tensor
    products: list[Tensor]


def _affine(matrix: Tensor, bias: Tensor, jets: Tensor) -> Tensor:
    result = (matrix @ jets.flatten(1)).view(-1, *jets.shape[1:])
    result[:, 0].add_(bias[:, None])
    return result


def _sine(z: Tensor, channels: Channels) -> tuple[Tensor, _Activation]:
    """(sin z)_i = cos z z_i, and (sin z)_ij = cos z z_ij - sin z z_i z_j."""
    sine, cosine = z[:, 0].sin(), z[:, 0].cos()
    result = z * cosine[:, None]
    result[:, 0] = sine
    products = []
    for k, ((i, j), *others) in channels.second_order(z.shape[1]):
        products.append(z[:, i] * z[:, j])
        for i, j in others:
            products[-1].addcmul_(z[:, i], z[:, j])
        result[:, k].addcmul_(sine, products[-1], value=-1)
    return result, _Activation(z, sine, cosine, products)


def _sine_transposed(seed: Tensor, activation: _Activation, channels: Channels) -> Tensor:
    z, sine, cosine, products = activation
    delta = seed * cosine[:, None]
    for k in range(1, z.shape[1]):
        delta[:, 0].addcmul_(seed[:, k] * z[:, k], sine, value=-1)
    for (k, pairs), product in zip(channels.second_order(z.shape[1]), products, strict=True):
        delta[:, 0].addcmul_(delta[:, k], product, value=-1)
        bent = seed[:, k] * sine
        for i, j in pairs:
            delta[:, i].addcmul_(bent, z[:, j], value=-2 if i == j else -1)
            if i != j:
                delta[:, j].addcmul_(bent, z[:, i], value=-1)
    return delta


@dataclass(frozen=True)
class SineResNet:
    """`blocks` of two dense sine layers plus the block's input, then a linear layer.

    The first block's input is padded with zeros to the `width`.
    """

    inputs: int
    width: int
    blocks: int
    outputs: int

    @cached_property
    def layout(self) -> list[tuple[int, int, int]]:
        """(offset, rows, columns) of each layer."""
        sizes = [self.inputs, *[self.width] * (2 * self.blocks), self.outputs]
        layout, offset = [], 0
        for columns, rows in pairwise(sizes):
            layout.append((offset, rows, columns))
            offset += rows * (columns + 1)
        return layout

    @property
    def size(self) -> int:
        offset, rows, columns = self.layout[-1]
        return offset + rows * (columns + 1)

    def layers(self, weights: Tensor) -> list[tuple[Tensor, Tensor]]:
        """Views of each layer's matrix and bias."""
        return [
            (weights[at : at + m * n].view(m, n), weights[at + m * n : at + m * (n + 1)])
            for at, m, n in self.layout
        ]

    def initial_weights(self, generator: torch.Generator, frequency: float | None) -> Tensor:
        """Float64 weights on the CPU: PyTorch's default for dense layers if `frequency` is None.

        Otherwise the first layer is scaled by it, the phases are spread, and the output is zero.
        """
        weights = torch.rand(self.size, generator=generator, dtype=torch.float64, device="cpu")
        layers = self.layers(weights.mul_(2).sub_(1))
        for k, (matrix, bias) in enumerate(layers):
            spread = matrix.shape[1] ** -0.5
            if frequency is None:
                gains = spread, spread
            elif k == len(layers) - 1:
                gains = 0.0, 0.0
            else:
                gains = (frequency if k == 0 else 2.0) * spread, 1.5
            matrix *= gains[0]
            bias *= gains[1]
        return weights

    def values(self, weights: Tensor, features: Tensor) -> Tensor:
        """Outputs (outputs, n) for features (inputs, n). Autograd can differentiate this."""
        *hidden, (matrix, bias) = self.layers(weights)
        stream = torch.nn.functional.pad(features, (0, 0, 0, self.width - self.inputs))
        for k, (w, b) in enumerate(hidden):
            features = torch.addmm(b[:, None], w, features).sin()
            if k % 2:
                stream = features = features + stream
        return torch.addmm(bias[:, None], matrix, features)


class Pass:
    """One pass of the features' jets through a network, and derivatives by its weights.

    A `seed` has the shape of the outputs, and stands for the scalar sum(seed * outputs) at
    each point.
    """

    def __init__(
        self, net: SineResNet, weights: Tensor, features: Tensor, channels: Channels
    ) -> None:
        self._net, self._layers, self._channels = net, net.layers(weights), channels
        self._inputs = [features.contiguous()]
        self._activations = []
        for k, layer in enumerate(self._layers[:-1]):
            jets, activation = _sine(_affine(*layer, self._inputs[-1]), channels)
            if k % 2:
                jets[: len(self._inputs[-2])].add_(self._inputs[-2])
            self._inputs.append(jets)
            self._activations.append(activation)

    def outputs(self) -> Tensor:
        return _affine(*self._layers[-1], self._inputs[-1])

    def _backward(self, seed: Tensor) -> Iterator[tuple[int, Tensor, Tensor]]:
        """Each layer's offset, its input, and the derivative by its pre-activation."""
        delta, skipped = seed, None
        for k in reversed(range(len(self._layers))):
            yield self._net.layout[k][0], self._inputs[k], delta
            if k == 0:
                return
            back = self._layers[k][0].T @ delta.flatten(1)
            if k % 2 == 0:
                skipped = back if skipped is None else back.add_(skipped)
            back = back.view(-1, *seed.shape[1:])
            delta = _sine_transposed(back, self._activations[k - 1], self._channels)

    def gradient(self, seed: Tensor) -> Tensor:
        """The derivative by the weights, summed over the points."""
        pieces = []
        for _, inputs, delta in self._backward(seed):
            pieces += [delta[:, 0].sum(1), (delta.flatten(1) @ inputs.flatten(1).T).flatten()]
        return torch.cat(pieces[::-1])

    def jacobian(self, seed: Tensor, out: Tensor) -> None:
        """Write each point's derivative by the weights into `out` (weights, points)."""
        for at, inputs, delta in self._backward(seed):
            m, n = len(delta), len(inputs)
            inputs, delta = inputs.to(out.dtype), delta.to(out.dtype)
            block = out[at : at + m * n].unflatten(0, (m, n))
            torch.mul(delta[:, None, 0], inputs[None, :, 0], out=block)
            for k in range(1, delta.shape[1]):
                block.addcmul_(delta[:, None, k], inputs[None, :, k])
            out[at + m * n : at + m * (n + 1)] = delta[:, 0]

"""A field as a network: lift + scale * sum_k shape_k N_k, which holds Dirichlet data exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from aonn.neural.networks.kernel import FusedPass, find_kernel
from aonn.neural.networks.resnet import Pass, SineResNet
from aonn.neural.networks.sample import Sample
from aonn.problem.statement.symbols import Field
from aonn.runtime.chunks import CHUNK, spans
from aonn.runtime.devices import chunk_factor
from aonn.symbolic.jets import Channels, derivative_order, jet_symbol, symbol_places
from aonn.symbolic.leibniz import leibniz, leibniz_transposed

# For the mere values of a network with fewer weights, plain PyTorch is quick enough.
_WORTH_COMPILING = 600
# Where no layer need fit the cache, this many points make the cost of a call negligible.
_LONG_CHUNK = 8 * CHUNK


@dataclass(frozen=True)
class FieldNetwork:
    """The network of one field, carrying derivatives up to `order`. Its weights are kept apart.

    `span` is the start and the stop of its shapes among the basis's, or None for all of them.
    `seen` has the indices of its features, or None for all of them.
    """

    field: Field
    net: SineResNet
    scale: float
    channels: Channels
    order: int
    span: tuple[int, int] | None = None
    seen: tuple[int, ...] | None = None

    def inputs(self, features: Tensor) -> Tensor:
        return features if self.seen is None else torch.stack([features[k] for k in self.seen])

    def own(self, shapes: Tensor) -> Tensor:
        return shapes if self.span is None else shapes[slice(*self.span)]

    @property
    def name(self) -> str:
        return self.field.name

    @cached_property
    def symbols(self) -> dict[str, tuple[int, int]]:
        return symbol_places(self.field.labels, self.channels.names(self.order))

    def order_of(self, names: set[str]) -> int | None:
        """The highest order of this field's derivatives among `names`, if it occurs at all."""
        own = map(jet_symbol, names & self.symbols.keys())
        return max(map(derivative_order, own), default=None)

    def values(self, weights: Tensor, features: Tensor, shapes: Tensor, *, traced: bool) -> Tensor:
        """(components, n) without the lift, from features (F, n) and shapes (S, n)."""
        features = self.inputs(features)
        if kernel := None if traced else find_kernel(self.channels, 0, weights):
            outputs = FusedPass(kernel, self.net, weights, features[:, None]).outputs()[:, 0]
        else:
            outputs = self.net.values(weights, features)
        outputs = self.scale * outputs
        if self.field.boundary is None:
            return outputs
        return (outputs.unflatten(0, (self.field.components, -1)) * self.own(shapes)).sum(1)

    def fuses(self, like: Tensor) -> bool:
        return find_kernel(self.channels, self.order, like) is not None

    def jets(self, weights: Tensor, sample: Sample) -> Tensor:
        """The field's jets (components, channels, n) on any number of points."""
        fuse = self.order > 0 or self.net.size > _WORTH_COMPILING
        size = chunk_size([self], weights) if fuse else _LONG_CHUNK * chunk_factor(weights.device)
        parts = spans(0, len(sample), size)
        return torch.cat([FieldPass(self, weights, sample[p], fuse=fuse).jets() for p in parts], 2)

    def named(self, jets: Tensor) -> dict[str, Tensor]:
        return {name: jets[at] for name, at in self.symbols.items()}


def chunk_size(networks: Sequence[FieldNetwork], like: Tensor) -> int:
    """Plain PyTorch on a CPU is fastest when a layer fits the cache. All else wants long chunks."""
    in_cache = like.device.type == "cpu" and not all(n.fuses(like) for n in networks)
    return CHUNK if in_cache else _LONG_CHUNK * chunk_factor(like.device)


class FieldPass:
    """A field on a chunk of points. A `seed` has the shape of its jets."""

    def __init__(
        self, network: FieldNetwork, weights: Tensor, sample: Sample, *, fuse: bool = True
    ) -> None:
        self._network = network
        count = len(network.channels.names(network.order))
        self.shape = (network.field.components, count, len(sample))
        is_free = network.field.boundary is None
        self._shapes = None if is_free else network.own(sample.shapes)[:, :count]
        self._lift = sample.lifts[network.name][:, :count] if network.name in sample.lifts else None
        self._scale = network.scale * sample.trends.get(network.name, 1.0)
        features = network.inputs(sample.features[:, :count])
        kernel = find_kernel(network.channels, network.order, weights) if fuse else None
        self._pass = (
            FusedPass(kernel, network.net, weights, features)
            if kernel
            else Pass(network.net, weights, features, network.channels)
        )

    def jets(self) -> Tensor:
        jets = self._pass.outputs()
        if self._shapes is not None:
            by_component = jets.unflatten(0, (self.shape[0], -1))
            jets = leibniz(self._shapes, by_component, self._network.channels)
        jets *= self._scale
        return jets if self._lift is None else jets.add_(self._lift)

    def _inner(self, seed: Tensor) -> Tensor:
        seed = seed * self._scale
        if self._shapes is None:
            return seed
        return leibniz_transposed(self._shapes, seed, self._network.channels)

    def gradient(self, seed: Tensor) -> Tensor:
        return self._pass.gradient(self._inner(seed))

    def jacobian(self, seed: Tensor, out: Tensor) -> None:
        self._pass.jacobian(self._inner(seed), out)

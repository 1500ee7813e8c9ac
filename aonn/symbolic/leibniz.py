"""The product rule on jets, which are arrays with an axis for the channels."""

from torch import Tensor

from aonn.symbolic.jets import Channels


def leibniz(shapes: Tensor, outputs: Tensor, channels: Channels) -> Tensor:
    """Leibniz's rule for shapes (S, C, n) and outputs (K, S, C, n), summed over S."""
    jets = outputs * shapes[:, :1]
    jets[:, :, 1:].addcmul_(outputs[:, :, :1], shapes[:, 1:])
    for k, pairs in channels.second_order(shapes.shape[1]):
        for i, j in pairs:
            jets[:, :, k].addcmul_(outputs[:, :, i], shapes[:, j], value=2 if i == j else 1)
            if i != j:
                jets[:, :, k].addcmul_(outputs[:, :, j], shapes[:, i])
    return jets.sum(1) if len(shapes) > 1 else jets[:, 0]


def leibniz_transposed(shapes: Tensor, seed: Tensor, channels: Channels) -> Tensor:
    """The transpose of `leibniz` as a map of the outputs, from (K, C, n) to (K * S, C, n)."""
    seed = seed[:, None]
    result = seed * shapes[:, :1]
    result[:, :, 0] = (seed * shapes).sum(2)
    for k, pairs in channels.second_order(shapes.shape[1]):
        for i, j in pairs:
            result[:, :, i].addcmul_(seed[:, :, k], shapes[:, j])
            result[:, :, j].addcmul_(seed[:, :, k], shapes[:, i])
    return result.flatten(0, 1)

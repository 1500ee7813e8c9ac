"""An optional fused CPU kernel for the ResNet.

It computes what `resnet.py` does, several times faster, for float64 with a Laplacian channel.
"""

import ctypes
import functools
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor

from aonn.neural.networks.resnet import SineResNet
from aonn.runtime import native
from aonn.runtime.threads import team_starter
from aonn.symbolic.jets import Channels

_SOURCE = Path(__file__).with_name("kernel.c")
_FORWARD, _GRADIENT = 0, 1
_JACOBIAN = {torch.float32: 2, torch.float64: 3}


@functools.cache
def _typed(library: ctypes.CDLL) -> Callable[..., int]:
    number, pointer = ctypes.c_long, ctypes.c_void_p
    library.resnet.argtypes = [
        *[number] * 6, pointer, pointer, number, number, pointer, number, pointer, number, number,
        pointer,
    ]  # fmt: skip
    return library.resnet


def start_kernel(channels: Channels, order: int, like: Tensor) -> native.Build | None:
    """Have the kernel compiled in the background, so that `find_kernel` waits less."""
    fits = like.dtype == torch.float64 and (order < 2 or channels.second == ("L",))
    if not (fits and native.allowed(like)):
        return None
    defines = f"-DCHANNELS={len(channels.names(order))}", f"-DLAPLACIAN={int(order > 1)}"
    timed = ("-DTIMED=1",) if channels.timed and order > 1 else ()
    return native.build(_SOURCE, (*defines, *timed))


def find_kernel(channels: Channels, order: int, like: Tensor) -> Callable[..., int] | None:
    """The kernel for these derivatives on this device and dtype, if there is one."""
    build = start_kernel(channels, order, like)
    library = None if build is None else build.result()
    return None if library is None else _typed(library)


class FusedPass:
    """One pass through a network, with the interface of `resnet.Pass`.

    It keeps no tape: going forward again inside the cache is cheaper than reading one back.
    """

    def __init__(
        self, kernel: Callable[..., int], net: SineResNet, weights: Tensor, features: Tensor
    ) -> None:
        if weights.shape != (net.size,) or len(features) != net.inputs or net.inputs > net.width:
            raise ValueError("the weights or the features do not fit the network")
        self._kernel, self._net, self._weights = kernel, net, weights.contiguous()
        self._features = features if features.stride(2) == 1 else features.contiguous()

    def _call(self, mode: int, seed: Tensor | None, result: Tensor, stride: int) -> Tensor:
        net, features = self._net, self._features
        seed = None if seed is None else seed.contiguous()
        shares = len(result) if mode == _GRADIENT else torch.get_num_threads()
        failed = self._kernel(
            *(mode, net.inputs, net.width, 2 * net.blocks, net.outputs, net.size),
            *(self._weights.data_ptr(), features.data_ptr(), *features.stride()[:2]),
            *(None if seed is None else seed.data_ptr(), features.shape[2]),
            *(result.data_ptr(), stride, shares, team_starter()),
        )
        if failed:
            raise MemoryError("the network kernel could not allocate its work space")
        return result

    def outputs(self) -> Tensor:
        result = self._weights.new_empty((self._net.outputs, *self._features.shape[1:]))
        return self._call(_FORWARD, None, result, result.shape[2])

    def gradient(self, seed: Tensor) -> Tensor:
        shares = self._weights.new_empty((torch.get_num_threads(), self._net.size))
        return self._call(_GRADIENT, seed, shares, 0).sum(0)

    def jacobian(self, seed: Tensor, out: Tensor) -> None:
        self._call(_JACOBIAN[out.dtype], seed, out, out.stride(0))

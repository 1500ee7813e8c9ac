"""An optional fused CPU kernel for the ResNet, built on first use with the system's C compiler.

It computes what `resnet.py` does, several times faster, for float64 with a Laplacian channel.
Without a compiler, or with AONN_KERNEL=0 in the environment, plain PyTorch does the work.
"""

import ctypes
import functools
import hashlib
import os
import platform
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import torch
from torch import Tensor

from aonn.devices import cpu_info
from aonn.networks.resnet import SineResNet
from aonn.problem.jets import Channels

_SOURCE = Path(__file__).with_name("kernel.c")
_FLAGS = ("-O2", "-std=gnu11", "-ffp-contract=fast", "-shared", "-fPIC")
_OPTIONAL_FLAGS = (("-march=native", "-fopenmp"), ("-march=native",), ())
_FORWARD, _GRADIENT = 0, 1
_JACOBIAN = {torch.float32: 2, torch.float64: 3}


def _processor() -> str:
    """What -march=native depends on, since a home directory may serve several machines."""
    return platform.machine() + (cpu_info("flags", "Features") or platform.node())


def _compile(compiler: str, defines: list[str], target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        built = Path(scratch) / target.name
        for optional in _OPTIONAL_FLAGS:
            command = [compiler, *_FLAGS, *optional, *defines, str(_SOURCE), "-o", str(built)]
            if subprocess.run(command, capture_output=True, check=False).returncode == 0:
                built.replace(target)
                return


@functools.cache
def _build(channels: int, laplacian: bool) -> Callable[..., int] | None:
    compiler = shutil.which(os.environ.get("CC", "cc"))
    if compiler is None:
        return None
    defines = [f"-DCHANNELS={channels}", f"-DLAPLACIAN={int(laplacian)}"]
    try:
        key = _SOURCE.read_text() + repr((_FLAGS, defines, _processor()))
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "aonn"
        target = cache / f"kernel-{hashlib.sha256(key.encode()).hexdigest()[:16]}.so"
        if not target.exists():
            _compile(compiler, defines, target)
        function = ctypes.CDLL(str(target)).resnet
    except (OSError, RuntimeError):
        return None
    number, pointer = ctypes.c_long, ctypes.c_void_p
    function.argtypes = [*[number] * 6, pointer, pointer, number, number]
    function.argtypes += [pointer, number, pointer, number, number]
    return function


def find_kernel(channels: Channels, order: int, like: Tensor) -> Callable[..., int] | None:
    """The kernel for these derivatives on this device and dtype, if there is one."""
    usable = like.device.type == "cpu" and like.dtype == torch.float64 and type(like) is Tensor
    if (
        not usable
        or os.environ.get("AONN_KERNEL") == "0"
        or (order > 1 and channels.second != ("L",))
    ):
        return None
    return _build(len(channels.names(order)), order > 1)


def build_kernels(channels: Channels, orders: set[int], like: Tensor) -> None:
    """Compile side by side what `find_kernel` would otherwise compile one after another."""
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda order: find_kernel(channels, order, like), orders))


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
        failed = self._kernel(
            *(mode, net.inputs, net.width, 2 * net.blocks, net.outputs, net.size),
            *(self._weights.data_ptr(), features.data_ptr(), *features.stride()[:2]),
            *(None if seed is None else seed.data_ptr(), features.shape[2]),
            *(
                result.data_ptr(),
                stride,
                len(result) if mode == _GRADIENT else torch.get_num_threads(),
            ),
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

"""The product that builds J^T J. PyTorch has none that computes just one triangle."""

import ctypes
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor

from aonn.runtime import native
from aonn.runtime.chunks import spans
from aonn.runtime.devices import chunk_factor
from aonn.runtime.threads import team_starter

_SOURCE = Path(__file__).with_name("product.c")
_DEFINES = {torch.float32: ("-DREAL=float",), torch.float64: ("-DREAL=double",)}
# Rows at a time in plain PyTorch. Of a triangle, narrow panels compute less that is not needed.
_TRIANGLE_PANEL, _FULL_PANEL = 256, 1024


def start_product(like: Tensor) -> native.Build | None:
    """Have the C kernel for this device and dtype compiled in the background, if there is one."""
    # On one thread the kernel would lose to a BLAS on several.
    if not (native.allowed(like) and team_starter()):
        return None
    return native.build(_SOURCE, _DEFINES[like.dtype])


def find_product(like: Tensor) -> Callable[..., int] | None:
    """The C kernel for this device and dtype. There is none for processors without AVX2."""
    build = start_product(like)
    return getattr(build and build.result(), "add_product", None)


def add_product(
    block: Tensor, left: Tensor, right: Tensor, factor: Tensor | None, *, triangle: bool
) -> None:
    """block += left diag(factor) right^T. With `triangle`, only the lower one is valid after."""
    kernel, length = find_product(block), left.shape[1]
    if kernel is None:
        height = (_TRIANGLE_PANEL if triangle else _FULL_PANEL) * chunk_factor(block.device)
        for panel in spans(0, len(left), height):
            stop = panel.stop if triangle else len(right)
            rows = left[panel] if factor is None else left[panel] * factor
            block[panel, :stop].addmm_(rows, right[:stop].T)
        return
    operands = [left, right] if factor is None else [left, right, factor]
    if (
        block.shape != (len(left), len(right))
        or any(t.shape[-1] != length for t in operands)
        or any(t.dtype != block.dtype or t.stride(-1) != 1 for t in (block, *operands))
    ):
        raise ValueError("the operands of the product do not fit together")
    number, pointer = ctypes.c_long, ctypes.c_void_p
    if kernel(
        *(pointer(block.data_ptr()), number(block.stride(0))),
        *(pointer(left.data_ptr()), number(left.stride(0)), number(len(left))),
        *(pointer(right.data_ptr()), number(right.stride(0)), number(len(right))),
        pointer(None if factor is None else factor.data_ptr()),
        *(number(length), number(triangle), number(torch.get_num_threads()), team_starter()),
    ):
        raise MemoryError("the product kernel could not allocate its work space")

"""A second device for a machine without a GPU. Tests get it from the fixture `simulated`.

    def test_something(simulated):
        aonn.solve(problem, device="cuda")            # or tensor.to(simulated.device)
        assert simulated.transfers.total() < 100      # Counters by operation, as is `operations`

Its tensors wrap CPU tensors, so every aten operation works, and rounds as it does on the CPU. As
on CUDA, an operation may not mix devices, except that it may copy between them, and may take CPU
indices and CPU scalars. NumPy cannot see its memory.

`operations` counts what would launch work, so no views. `transfers` counts each copy from or to
the host, and each time that the host must wait to learn a number or a shape.
"""

import functools
from collections import Counter

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map_only

NAME = "simulated"
_CPU = torch.device("cpu")
_COPIES = {"copy_", "_to_copy", "_copy_from"}
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
# Beside the pointwise operations, these take a CPU tensor without axes as a number.
_FILLS = {"fill", "fill_", "masked_fill", "masked_fill_", "index_fill", "index_fill_"}
_WAITS = {"_local_scalar_dense", "equal", "_linalg_check_errors", "nonzero", "masked_select"}
# On CUDA these read a status code back, to raise an error if they have failed.
_WAITS |= {"_linalg_eigh", "_linalg_svd", "linalg_eig", "linalg_pinv", "linalg_lstsq"}
_WAITS |= {"_unique2", "unique_dim", "unique_consecutive", "bincount"}
_FREE = {"empty", "empty_strided", "empty_like", "new_empty", "_unsafe_view"}
# What makes a tensor from no other, and so never reaches `__torch_dispatch__`.
_FACTORIES = (
    *("empty.memory_format", "empty_strided", "zeros", "ones", "full", "scalar_tensor"),
    *("arange", "arange.start", "arange.start_step", "linspace", "logspace", "eye", "eye.m"),
    *("tril_indices", "triu_indices", "randperm"),
)


class OnDevice(Tensor):
    """A tensor on the simulated device. `host` holds its numbers."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, host):
        tensor = Tensor._make_wrapper_subclass(
            cls,
            host.shape,
            strides=host.stride(),
            storage_offset=host.storage_offset(),
            dtype=host.dtype,
            device=simulated_device().device,
        )
        tensor.host = host
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return simulated_device().run(operation, *args, **(kwargs or {}))

    def __repr__(self):
        return f"OnDevice({self.host})"

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, *, force=False):
        if not force:
            raise TypeError(f"can't convert a {NAME} tensor to numpy; use Tensor.cpu() first")
        return self.detach().cpu().numpy()


class SimulatedDevice:
    def __init__(self):
        self.operations, self.transfers = Counter(), Counter()
        torch.utils.backend_registration._setup_privateuseone_for_python_backend(NAME)
        self.device = torch.device(NAME, 0)
        # The registrations last only as long as this object.
        self._library = torch.library.Library("aten", "IMPL")
        for name in _FACTORIES:
            packet, _, overload = name.partition(".")
            operation = getattr(getattr(torch.ops.aten, packet), overload or "default")
            self._library.impl(name, functools.partial(self.run, operation), "PrivateUse1")
        # torch.tensor(data, device=...) copies with `__torch_dispatch__` switched off.
        self._library.impl("_copy_from", self._copy_from, "PrivateUse1")

    def reset(self):
        self.operations.clear()
        self.transfers.clear()

    def _copy_from(self, source, target, non_blocking=False):
        return self.run(torch.ops.aten.copy_.default, target, source)

    def run(self, operation, *args, **kwargs):
        """Check and count an aten operation, and do it on the CPU."""
        name = operation.overloadpacket.__name__
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, Tensor)]
        strangers = [tensor for tensor in tensors if not isinstance(tensor, OnDevice)]
        leaves = kwargs.get("device") is not None and kwargs["device"].type != NAME
        if name in _COPIES:
            moves = bool(strangers) or leaves
        else:
            moves = _check_devices(operation, args, kwargs, strangers)
        if moves or name in _WAITS or _selects_by_mask(name, args):
            self.transfers[name] += 1
        elif not (operation.is_view or torch.Tag.inplace_view in operation.tags or name in _FREE):
            self.operations[name] += 1

        given = {id(t.host if isinstance(t, OnDevice) else t): t for t in tensors}
        args, kwargs = tree_map_only(OnDevice, lambda tensor: tensor.host, (args, kwargs))
        if kwargs.get("device") is not None and not leaves:
            kwargs["device"] = _CPU
        result = operation(*args, **kwargs)

        def wrap(host):
            if operation._schema.is_mutable and id(host) in given:
                return _reshaped(given[id(host)])
            return host if leaves else OnDevice(host)

        return tree_map_only(Tensor, wrap, result)


def _check_devices(operation, args, kwargs, strangers):
    """Raise an error where CUDA would. Returns whether indices are copied to the device."""
    name, indices = operation.overloadpacket.__name__, []
    if name in _INDEXING and isinstance(args[0], OnDevice):
        indices = [t for t in strangers if any(t is index for index in args[1])]
    takes_numbers = torch.Tag.pointwise in operation.tags or name in _FILLS | _INDEXING
    written = [kwargs.get("out"), args[0] if name.endswith("_") or name in _INDEXING else None]
    for tensor in strangers:
        number = takes_numbers and tensor.ndim == 0 and not any(tensor is t for t in written)
        if not (tensor.device == _CPU and (number or any(tensor is t for t in indices))):
            raise RuntimeError(
                f"Expected all tensors to be on the same device, but {operation} got "
                f"{NAME} and {tensor.device}"
            )
    if kwargs.get("generator") is not None:
        raise RuntimeError(f"Expected a generator on the same device, but {operation} got a CPU's")
    return bool(indices)


def _selects_by_mask(name, args):
    return name == "index" and any(i is not None and i.dtype == torch.bool for i in args[1])


def _reshaped(tensor):
    """`tensor` after an operation in place, which may have given its numbers another shape."""
    if isinstance(tensor, OnDevice):
        host = tensor.host
        if (host.shape, host.stride()) != (tensor.shape, tensor.stride()):
            tensor.data = OnDevice(host)
    return tensor


@functools.cache
def simulated_device():
    """torch takes one such back end for the life of a process."""
    return SimulatedDevice()

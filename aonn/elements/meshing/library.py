"""Netgen and NGSolve, which are imported only when a mesh needs them."""

import contextlib
import importlib
import importlib.util
import os
from collections.abc import Iterator
from types import ModuleType

from aonn.errors import AonnError

_STREAMS = 1, 2  # The descriptors of the standard output and the standard error.


class MeshingError(AonnError):
    """No sound mesh was found."""


class Unfollowed(MeshingError):
    """No mesh can be made to follow the zeros of a level."""


def available() -> bool:
    """Whether NGSolve is installed. This imports nothing."""
    try:
        return all(importlib.util.find_spec(name) for name in ("netgen", "ngsolve"))
    except ImportError:
        return False


def imported(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except (ImportError, OSError) as error:
        raise AonnError(
            f"finite elements need NGSolve to make a mesh, and it cannot be imported ({error}); "
            "install it with `pip install ngsolve`, or choose another method"
        ) from error


def require() -> None:
    """Import NGSolve, or raise an AonnError that says how to get it."""
    imported("netgen.occ")
    imported("ngsolve")


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """Netgen's failures as a MeshingError, without what its C++ code prints about them."""
    meshing, occ = imported("netgen.meshing"), imported("netgen.occ")
    with contextlib.ExitStack() as restoring, open(os.devnull, "wb") as nowhere:
        for stream in _STREAMS:
            with contextlib.suppress(OSError):
                kept = os.dup(stream)
                restoring.callback(os.close, kept)
                restoring.callback(os.dup2, kept, stream)
                os.dup2(nowhere.fileno(), stream)
        try:
            yield
        except (RuntimeError, meshing.NgException, occ.OCCException) as error:
            raise MeshingError(f"Netgen reports {str(error).strip()!r}") from error

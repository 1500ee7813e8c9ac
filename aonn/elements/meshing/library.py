"""Netgen and NGSolve, which are imported only when a mesh needs them."""

import importlib
import importlib.util
from types import ModuleType

from aonn.errors import AonnError


class MeshingError(AonnError):
    """No sound mesh was found."""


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

"""Neural solvers for parametric optimal control of PDEs, verified against finite elements."""

import importlib
import importlib.util
from typing import TYPE_CHECKING

from aonn.provenance import VERSION

# Importing torch takes seconds, which `aonn --help` must not. So a public name is imported when it
# is first used. It is listed three times: here for editors, in `_HOMES`, and in `__all__`.
if TYPE_CHECKING:
    from aonn.errors import AonnError, AonnWarning, DivergedError, StatementError
    from aonn.problem.admissible import Ball, Box
    from aonn.problem.calculus import div, dot, grad, laplace
    from aonn.problem.domains import Cuboid, Disc, Interval, Rectangle, Region, Sphere
    from aonn.problem.measured import Measured
    from aonn.problem.statement import Hints, Problem
    from aonn.problem.symbols import Control, OnBoundary, Parameter, State
    from aonn.reference.verify import verify
    from aonn.solution.base import Solution
    from aonn.solution.fields import Fields
    from aonn.solution.loading import load
    from aonn.training.solve import solve

_HOMES = {
    "aonn.errors": ("AonnError", "AonnWarning", "DivergedError", "StatementError"),
    "aonn.problem.admissible": ("Ball", "Box"),
    "aonn.problem.calculus": ("div", "dot", "grad", "laplace"),
    "aonn.problem.domains": ("Cuboid", "Disc", "Interval", "Rectangle", "Region", "Sphere"),
    "aonn.problem.measured": ("Measured",),
    "aonn.problem.statement": ("Hints", "Problem"),
    "aonn.problem.symbols": ("Control", "OnBoundary", "Parameter", "State"),
    "aonn.reference.verify": ("verify",),
    "aonn.solution.base": ("Solution",),
    "aonn.solution.fields": ("Fields",),
    "aonn.solution.loading": ("load",),
    "aonn.training.solve": ("solve",),
}

__version__ = VERSION

__all__ = [
    "AonnError",
    "AonnWarning",
    "Ball",
    "Box",
    "Control",
    "Cuboid",
    "Disc",
    "DivergedError",
    "Fields",
    "Hints",
    "Interval",
    "Measured",
    "OnBoundary",
    "Parameter",
    "Problem",
    "Rectangle",
    "Region",
    "Solution",
    "Sphere",
    "State",
    "StatementError",
    "div",
    "dot",
    "grad",
    "laplace",
    "load",
    "solve",
    "verify",
]

# A type checker that saw this would accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(home), name)
                return globals()[name]
        if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"aonn.{name}"):
            return importlib.import_module(f"aonn.{name}")
        raise AttributeError(f"module 'aonn' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})

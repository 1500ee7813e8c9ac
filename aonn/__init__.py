"""Neural solvers for parametric optimal control of PDEs, verified against finite elements."""

import importlib
import importlib.util
from typing import TYPE_CHECKING

from aonn.provenance import VERSION

# Importing torch takes seconds, which `aonn --help` must not. So a public name is imported when it
# is first used. It is listed three times: here for editors, in `_HOMES`, and in `__all__`.
if TYPE_CHECKING:
    from aonn.errors import AonnError, AonnWarning, DivergedError, StatementError
    from aonn.loading import load
    from aonn.problem.admissible import Ball, Box
    from aonn.problem.calculus import div, dn, dot, dt, grad, laplace
    from aonn.problem.data import Hints
    from aonn.problem.expressions import Parameter
    from aonn.problem.measured import Measured
    from aonn.problem.parts import Part
    from aonn.problem.polygon import Polygon
    from aonn.problem.shapes import Cuboid, Disc, Interval, Rectangle, Region, Sphere
    from aonn.problem.statement import Problem
    from aonn.problem.symbols import Control, OnBoundary, State
    from aonn.problem.terms import on
    from aonn.reference.verify import verify
    from aonn.solution.base import Solution
    from aonn.solution.fields import Fields
    from aonn.training.solve import solve

_HOMES = {
    "aonn.errors": ("AonnError", "AonnWarning", "DivergedError", "StatementError"),
    "aonn.problem.admissible": ("Ball", "Box"),
    "aonn.problem.calculus": ("div", "dn", "dot", "dt", "grad", "laplace"),
    "aonn.problem.data": ("Hints",),
    "aonn.problem.expressions": ("Parameter",),
    "aonn.problem.measured": ("Measured",),
    "aonn.problem.parts": ("Part",),
    "aonn.problem.polygon": ("Polygon",),
    "aonn.problem.shapes": ("Cuboid", "Disc", "Interval", "Rectangle", "Region", "Sphere"),
    "aonn.problem.statement": ("Problem",),
    "aonn.problem.symbols": ("Control", "OnBoundary", "State"),
    "aonn.problem.terms": ("on",),
    "aonn.reference.verify": ("verify",),
    "aonn.solution.base": ("Solution",),
    "aonn.solution.fields": ("Fields",),
    "aonn.loading": ("load",),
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
    "Part",
    "Polygon",
    "Problem",
    "Rectangle",
    "Region",
    "Solution",
    "Sphere",
    "State",
    "StatementError",
    "div",
    "dn",
    "dot",
    "dt",
    "grad",
    "laplace",
    "load",
    "on",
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

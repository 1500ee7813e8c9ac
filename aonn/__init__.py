"""Neural solvers for parametric optimal control of PDEs, verified against finite elements."""

import importlib
import importlib.util
from typing import TYPE_CHECKING

from aonn.provenance import VERSION

# Importing torch takes seconds, which `aonn --help` must not. So a public name is imported when it
# is first used. It is listed three times: here for editors, in `_HOMES`, and in `__all__`.
if TYPE_CHECKING:
    from aonn.errors import AonnError, AonnWarning, DivergedError, StatementError
    from aonn.geometry.parts import Part
    from aonn.geometry.polygon import Polygon
    from aonn.geometry.shapes import Cuboid, Disc, Interval, Rectangle, Region, Sphere
    from aonn.loading import load
    from aonn.problem.problem import Problem
    from aonn.problem.statement.admissible import Ball, Box
    from aonn.problem.statement.measured import Measured
    from aonn.problem.statement.statement import Hints
    from aonn.problem.statement.symbols import Control, OnBoundary, State
    from aonn.problem.statement.terms import on
    from aonn.reference.verify import verify
    from aonn.solution.base import Solution
    from aonn.solution.fields import Fields
    from aonn.solving import solve
    from aonn.symbolic.calculus import div, dn, dot, dt, grad, laplace
    from aonn.symbolic.expressions import Parameter

_HOMES = {
    "aonn.errors": ("AonnError", "AonnWarning", "DivergedError", "StatementError"),
    "aonn.problem.statement.admissible": ("Ball", "Box"),
    "aonn.symbolic.calculus": ("div", "dn", "dot", "dt", "grad", "laplace"),
    "aonn.problem.statement.statement": ("Hints",),
    "aonn.symbolic.expressions": ("Parameter",),
    "aonn.problem.statement.measured": ("Measured",),
    "aonn.geometry.parts": ("Part",),
    "aonn.geometry.polygon": ("Polygon",),
    "aonn.geometry.shapes": ("Cuboid", "Disc", "Interval", "Rectangle", "Region", "Sphere"),
    "aonn.problem.problem": ("Problem",),
    "aonn.problem.statement.symbols": ("Control", "OnBoundary", "State"),
    "aonn.problem.statement.terms": ("on",),
    "aonn.reference.verify": ("verify",),
    "aonn.solution.base": ("Solution",),
    "aonn.solution.fields": ("Fields",),
    "aonn.loading": ("load",),
    "aonn.solving": ("solve",),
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

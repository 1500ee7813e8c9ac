"""Neural solvers for parametric optimal control of PDEs, verified against finite elements."""

import importlib
import importlib.util
from typing import TYPE_CHECKING

from aonn.provenance import VERSION

# Importing torch takes seconds, which `aonn --help` must not. So a public name is imported when it
# is first used. It is listed for editors, to whom `as` means an export, and again in `_HOMES`.
if TYPE_CHECKING:
    from aonn.errors import AonnError as AonnError
    from aonn.errors import AonnWarning as AonnWarning
    from aonn.errors import DivergedError as DivergedError
    from aonn.errors import StatementError as StatementError
    from aonn.geometry.extrusion import Extrusion as Extrusion
    from aonn.geometry.files.reading import read_domain as read_domain
    from aonn.geometry.outline import Outline as Outline
    from aonn.geometry.parts import Part as Part
    from aonn.geometry.polygon import Polygon as Polygon
    from aonn.geometry.shapes import Cuboid as Cuboid
    from aonn.geometry.shapes import Disc as Disc
    from aonn.geometry.shapes import Interval as Interval
    from aonn.geometry.shapes import Rectangle as Rectangle
    from aonn.geometry.shapes import Region as Region
    from aonn.geometry.shapes import Sphere as Sphere
    from aonn.harness.methods.bench import benchmark as benchmark
    from aonn.harness.methods.bench import benchmarks as benchmarks
    from aonn.harness.scoring.submission import score as score
    from aonn.loading import load as load
    from aonn.problem.problem import Problem as Problem
    from aonn.problem.statement.admissible import Ball as Ball
    from aonn.problem.statement.admissible import Box as Box
    from aonn.problem.statement.measured import Measured as Measured
    from aonn.problem.statement.numbers import at as at
    from aonn.problem.statement.numbers import delta as delta
    from aonn.problem.statement.numbers import integral as integral
    from aonn.problem.statement.numbers import mean as mean
    from aonn.problem.statement.numbers import once as once
    from aonn.problem.statement.statement import Hints as Hints
    from aonn.problem.statement.symbols import Control as Control
    from aonn.problem.statement.symbols import OnBoundary as OnBoundary
    from aonn.problem.statement.symbols import Scalar as Scalar
    from aonn.problem.statement.symbols import State as State
    from aonn.problem.statement.terms import on as on
    from aonn.reference.verify import verify as verify
    from aonn.solution.base import Solution as Solution
    from aonn.solution.fields import Fields as Fields
    from aonn.solving import solve as solve
    from aonn.symbolic.calculus import div as div
    from aonn.symbolic.calculus import dn as dn
    from aonn.symbolic.calculus import dot as dot
    from aonn.symbolic.calculus import dt as dt
    from aonn.symbolic.calculus import grad as grad
    from aonn.symbolic.calculus import laplace as laplace
    from aonn.symbolic.expressions import Parameter as Parameter

_HOMES = {
    "aonn.errors": ("AonnError", "AonnWarning", "DivergedError", "StatementError"),
    "aonn.problem.statement.admissible": ("Ball", "Box"),
    "aonn.symbolic.calculus": ("div", "dn", "dot", "dt", "grad", "laplace"),
    "aonn.problem.statement.statement": ("Hints",),
    "aonn.symbolic.expressions": ("Parameter",),
    "aonn.problem.statement.measured": ("Measured",),
    "aonn.geometry.extrusion": ("Extrusion",),
    "aonn.geometry.files.reading": ("read_domain",),
    "aonn.geometry.outline": ("Outline",),
    "aonn.geometry.parts": ("Part",),
    "aonn.geometry.polygon": ("Polygon",),
    "aonn.geometry.shapes": ("Cuboid", "Disc", "Interval", "Rectangle", "Region", "Sphere"),
    "aonn.problem.problem": ("Problem",),
    "aonn.problem.statement.symbols": ("Control", "OnBoundary", "Scalar", "State"),
    "aonn.problem.statement.numbers": ("at", "delta", "integral", "mean", "once"),
    "aonn.problem.statement.terms": ("on",),
    "aonn.reference.verify": ("verify",),
    "aonn.solution.base": ("Solution",),
    "aonn.solution.fields": ("Fields",),
    "aonn.loading": ("load",),
    "aonn.solving": ("solve",),
    "aonn.harness.methods.bench": ("benchmark", "benchmarks"),
    "aonn.harness.scoring.submission": ("score",),
}

__version__ = VERSION

# A type checker that saw this would accept any misspelt name, and could not read `__all__`.
if not TYPE_CHECKING:
    __all__ = sorted(name for names in _HOMES.values() for name in names)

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

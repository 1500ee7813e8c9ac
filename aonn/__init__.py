"""Neural solvers for parametric optimal control of PDEs, verified against finite elements."""

from aonn.errors import AonnError, AonnWarning, DivergedError, StatementError
from aonn.problem.admissible import Ball, Box
from aonn.problem.calculus import div, dot, grad, laplace
from aonn.problem.domains import Cuboid, Disc, Interval, Rectangle, Region, Sphere
from aonn.problem.statement import Hints, Problem
from aonn.problem.symbols import Control, OnBoundary, Parameter, State
from aonn.provenance import VERSION
from aonn.reference.verify import verify
from aonn.solution.base import Solution
from aonn.solution.fields import Fields
from aonn.solution.loading import load
from aonn.training.solve import solve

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

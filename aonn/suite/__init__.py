"""The benchmark problems, stated on the public API.

Each test's module has `problem()`. Those with a known solution also have `exact()`, which only
scoring may call: it gives one expression per component for each field's name.
"""

from importlib import import_module
from pathlib import Path

import sympy

from aonn.choices import TESTS
from aonn.errors import require_choice
from aonn.problem.files import problem_from_file
from aonn.problem.problem import Problem
from aonn.suite import boundaries, ordinary, transient, unseen

ORDINARY = tuple(ordinary.PROBLEMS)
BOUNDARIES = tuple(boundaries.PROBLEMS)
TIME = tuple(transient.PROBLEMS)
_MODULES = {"ordinary": ordinary, "unseen": unseen, "boundaries": boundaries, "time": transient}
# The problems that are stated as a user would, by the name of their suite.
SUITES = {name: tuple(module.PROBLEMS) for name, module in _MODULES.items()}
_HOMES = {name: module for module in _MODULES.values() for name in module.PROBLEMS}
IN_SUITES = tuple(_HOMES)

Exact = dict[str, list[sympy.Expr]]


def get_problem(name: str) -> Problem:
    require_choice("problem", name, (*TESTS, *IN_SUITES))
    if name in IN_SUITES:
        return _HOMES[name].problem(name)
    return import_module(f"aonn.suite.{name}").problem()


def find_problem(source: str) -> Problem:
    """A benchmark by its name, or the problem that a Python file states."""
    if source.endswith(".py"):
        return problem_from_file(Path(source))
    require_choice("problem", source, (*TESTS, *IN_SUITES, "a .py file"))
    return get_problem(source)


def exact_solution(name: str) -> Exact | None:
    """The closed-form solution of a benchmark, if it has one."""
    require_choice("problem", name, (*TESTS, *IN_SUITES))
    if name in IN_SUITES:
        return _HOMES[name].exact(name)
    module = import_module(f"aonn.suite.{name}")
    return module.exact() if hasattr(module, "exact") else None

"""The benchmark problems by name, stated on the public API.

A solver takes a statement from here, and nothing from the modules below: `benchmarks` pairs each
problem with its truth, and a manufactured statement has its answer beside it.
"""

from importlib import import_module
from pathlib import Path

import sympy

from aonn.choices import TESTS
from aonn.errors import require_choice
from aonn.problem.files import problem_from_file
from aonn.problem.problem import Problem
from aonn.suite import boundaries, engineering, ordinary, transient, unseen

_MODULES = {
    "ordinary": ordinary,
    "unseen": unseen,
    "boundaries": boundaries,
    "time": transient,
    "engineering": engineering,
}
# The problems that are stated as a user would, by the name of their suite.
SUITES = {name: tuple(module.PROBLEMS) for name, module in _MODULES.items()}
_STATEMENTS = {name: own for module in _MODULES.values() for name, own in module.PROBLEMS.items()}
IN_SUITES = tuple(_STATEMENTS)
NAMES = (*TESTS, *IN_SUITES)

Exact = dict[str, list[sympy.Expr]]  # A formula for each component, by the field's name.


def get_problem(name: str) -> Problem:
    require_choice("problem", name, NAMES)
    if name in TESTS:
        return import_module(f"aonn.suite.{name}").problem()
    problem = _STATEMENTS[name]()
    problem.name = name
    return problem


def find_problem(source: str) -> Problem:
    """A benchmark by its name, or the problem that a Python file states."""
    if source.endswith(".py"):
        return problem_from_file(Path(source))
    require_choice("problem", source, (*NAMES, "a .py file"))
    return get_problem(source)

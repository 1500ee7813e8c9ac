"""Finding the problem that a command line names: a benchmark, or the user's Python file."""

import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from aonn import limits
from aonn.errors import AonnError
from aonn.problem.problem import Problem
from aonn.symbolic.mistakes import NotSymbolicError, explain


@contextmanager
def names_in(path: Path) -> Iterator[dict[str, Any]]:
    """Run the file. Meanwhile it may import its neighbours, and its errors name their line."""
    if not path.is_file():
        raise AonnError(f"{path} does not exist")
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        yield runpy.run_path(str(path), run_name=path.stem)
    except Exception as error:
        if isinstance(error, AonnError) and not isinstance(error, NotSymbolicError):
            raise
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise AonnError(f"{path}{''.join(lines[-1:])}: {_cause(error)}") from error
    finally:
        sys.path.remove(folder)


def problem_from_file(path: Path) -> Problem:
    """Run the file, and take its `problem`: a Problem, or a function that gives one."""
    with names_in(path) as names:
        stated = [value for value in names.values() if isinstance(value, Problem)]
        problem = names.get("problem", stated[0] if len(stated) == 1 else None)
        problem = problem() if callable(problem) else problem
    if not isinstance(problem, Problem):
        raise AonnError(f"{path} must define `problem = aonn.Problem(...)`")
    if problem.name == "problem":
        problem.name = path.name
    return problem


def _cause(error: Exception) -> str:
    if isinstance(error, NotSymbolicError):
        return error.faults[0]
    if isinstance(error, RecursionError):
        return f"recursion too deep; an expression may be nested {limits.EXPRESSION_DEPTH} deep"
    return explain(error) or f"{type(error).__name__}: {error}"

"""The problems on which elements are measured, by name and in groups."""

from functools import partial
from pathlib import Path

from aonn.choices import TESTS
from aonn.problem.problem import Problem
from aonn.suite import SUITES, find_problem, get_problem
from aonn.suite.benchmarks import Benchmark, get_benchmark
from benchmarks.elements import manufactured, shapes

_EXAMPLES = {
    name: partial(find_problem, str(Path(__file__).parents[2] / "examples" / f"{name}.py"))
    for name in ("clamp", "platen")
}
_STATED = shapes.PROBLEMS | _EXAMPLES
GROUPS = {
    "suites": (*TESTS, *SUITES["ordinary"], *SUITES["unseen"], *SUITES["boundaries"]),
    "manufactured": tuple(manufactured.BENCHMARKS),
    "shapes": (*shapes.PROBLEMS, *_EXAMPLES),
}


def problem_of(name: str) -> Problem:
    if name in manufactured.BENCHMARKS:
        return manufactured.BENCHMARKS[name]().problem
    return _STATED[name]() if name in _STATED else get_problem(name)


def benchmark_of(name: str) -> Benchmark:
    if name in manufactured.BENCHMARKS:
        return manufactured.BENCHMARKS[name]()
    return get_benchmark(name, problem_of(name))

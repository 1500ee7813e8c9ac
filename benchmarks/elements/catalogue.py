"""The problems on which elements are measured, by name and in groups."""

from aonn.choices import TESTS
from aonn.problem.problem import Problem
from aonn.suite import SUITES, get_problem
from aonn.suite.benchmarks import Benchmark, get_benchmark
from benchmarks.elements import manufactured, shapes

_STATED = shapes.PROBLEMS
GROUPS = {
    "suites": (*TESTS, *SUITES["ordinary"], *SUITES["unseen"], *SUITES["boundaries"]),
    "manufactured": tuple(manufactured.BENCHMARKS),
    "shapes": tuple(shapes.PROBLEMS),
}


def problem_of(name: str) -> Problem:
    if name in manufactured.BENCHMARKS:
        return manufactured.BENCHMARKS[name]().problem
    return _STATED[name]() if name in _STATED else get_problem(name)


def benchmark_of(name: str) -> Benchmark:
    if name in manufactured.BENCHMARKS:
        return manufactured.BENCHMARKS[name]()
    return get_benchmark(name, problem_of(name))

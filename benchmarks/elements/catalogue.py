"""The problems on which elements are measured, by name and in groups."""

from functools import partial
from pathlib import Path

from aonn.choices import PAPER_TESTS
from aonn.problem.problem import Problem
from aonn.suite import SUITES, find_problem, get_problem
from aonn.suite.benchmarks import Benchmark, get_benchmark
from benchmarks.elements import manufactured, shapes, untuned

_EXAMPLES = {
    name: partial(find_problem, str(Path(__file__).parents[2] / "examples" / f"{name}.py"))
    for name in ("clamp", "platen")
}
GROWING = {f"holes-{n * n}": partial(shapes.perforated, n * n, n, 0.2 / n) for n in (3, 10, 25)}
_MOULD = partial(find_problem, str(Path(__file__).parents[2] / "examples" / "mould.py"))
_STATED = {"mould": _MOULD} | GROWING | shapes.PROBLEMS | _EXAMPLES | untuned.PROBLEMS
GROUPS = {
    "suites": (
        *PAPER_TESTS,
        "test6",
        *SUITES["ordinary"],
        *SUITES["unseen"],
        *SUITES["boundaries"],
    ),
    "manufactured": tuple(manufactured.BENCHMARKS),
    "shapes": (*shapes.PROBLEMS, *_EXAMPLES),
    "untuned": tuple(untuned.PROBLEMS),
}


def problem_of(name: str) -> Problem:
    if name in manufactured.BENCHMARKS:
        return manufactured.BENCHMARKS[name]().problem
    return _STATED[name]() if name in _STATED else get_problem(name)


def benchmark_of(name: str) -> Benchmark:
    if name in manufactured.BENCHMARKS:
        return manufactured.BENCHMARKS[name]()
    return get_benchmark(name, problem_of(name))

"""A benchmark is a problem, its scoring parameters and its truth. No solver may import this."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from aonn.errors import AonnError, brief
from aonn.problem.problem import Problem
from aonn.problem.serialise import same_signature
from aonn.suite import (
    NAMES,
    Exact,
    boundaries,
    find_problem,
    get_problem,
    ordinary,
    test1,
    test2,
    test3,
    test6,
    transient,
)
from aonn.suite import scoring_parameters as at
from aonn.suite.scoring_parameters import Mu

GRID = 256
SMALL_CONTROL = 1.0  # Of Tests 4 and 5, whose controls vanish on a part of the parameter box.


@dataclass(frozen=True)
class ClosedForm:
    """A control's formula holds on its part only. A box is compared on `grid` points a side."""

    formulas: Callable[[], Exact]
    grid: int = GRID


@dataclass(frozen=True)
class StoredReferences:
    """The finite element solutions of this `test` that ship with the package."""

    test: str


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A problem under the `name` that it was asked for by: one of ours, or a file's path.

    Attributes:
        parameters: Where it is scored.
        truth: None stands for finite element solves of the statement, which are made on demand.
        small_control: The error of a control with a smaller L2 norm is absolute.
    """

    name: str
    problem: Problem
    parameters: tuple[Mu, ...]
    truth: ClosedForm | StoredReferences | None
    small_control: float


class _Scoring(NamedTuple):
    """What a `Benchmark` has beside its problem. Stating all problems at once would be slow."""

    truth: ClosedForm | StoredReferences | None = None
    parameters: Callable[[Problem], Sequence[Mu]] = at.ends_and_between
    small_control: float = 0.0


_TEST4 = _Scoring(StoredReferences("test4"), lambda _: at.STORED["test4"], SMALL_CONTROL)
# The other problems of the suites have the defaults.
_SCORING = {
    "test1": _Scoring(ClosedForm(test1.exact)),
    # Every third parameter is one of the paper's eight.
    "test2": _Scoring(ClosedForm(test2.exact), partial(at.along, np.linspace(0, 1, 22))),
    "test3": _Scoring(ClosedForm(test3.exact), partial(at.along, np.linspace(0, 1, 25))),
    "test4": _TEST4,
    "test5": _Scoring(StoredReferences("test5"), lambda _: at.STORED["test5"], SMALL_CONTROL),
    "test6": _Scoring(ClosedForm(test6.exact, grid=64), partial(at.at_random, 100)),
    **{
        name: _Scoring(StoredReferences(name), partial(at.drawn, count))
        for name, count in at.SAMPLED.items()
    },
    "cheap": _Scoring(ClosedForm(partial(ordinary.cheap_exact, "cheap"))),
    "cheap-range": _Scoring(ClosedForm(partial(ordinary.cheap_exact, "cheap-range"))),
    "small-units": _Scoring(ClosedForm(partial(ordinary.units_exact, "small-units"))),
    "large-units": _Scoring(ClosedForm(partial(ordinary.units_exact, "large-units"))),
    "plate": _TEST4,
    "robin": _Scoring(ClosedForm(boundaries.robin_exact)),
    "corner": _Scoring(ClosedForm(boundaries.corner_exact)),
    "graetz": _Scoring(parameters=lambda _: at.GRAETZ),
    "radiating": _Scoring(ClosedForm(partial(transient.exact, "radiating"))),
    "schedule": _Scoring(ClosedForm(partial(transient.exact, "schedule"))),
    "semilinear": _Scoring(ClosedForm(partial(transient.exact, "semilinear"))),
    # Each of its references takes a minute or two.
    "moving": _Scoring(parameters=partial(at.along, (0, 0.41, 1))),
}
_OF_A_FILE = _Scoring(parameters=at.diagonal_and_one)


def get_benchmark(name: str, problem: Problem | None = None) -> Benchmark:
    """One of ours, or that of a user's file. With a `problem`, none is sought under the name."""
    problem = problem or find_problem(name)
    scoring = _SCORING.get(name, _Scoring()) if name in NAMES else _OF_A_FILE
    parameters = tuple(scoring.parameters(problem)) if problem.parameters else ((),)
    return Benchmark(name, problem, parameters, scoring.truth, scoring.small_control)


def benchmark_of(test: object) -> Benchmark:
    """For a name, a file or a `Problem`. A changed statement does not get its namesake's truth."""
    if isinstance(test, Problem):
        name = test.name
        if name in NAMES and not same_signature(test.signature(), get_problem(name).signature()):
            name += " (your own)"
        return get_benchmark(name, test)
    if not isinstance(test, str | os.PathLike):
        raise AonnError(f"a test is a benchmark's name, a Problem or a .py file, not {brief(test)}")
    return get_benchmark(os.fspath(test))


def exact_solution(name: str) -> Exact | None:
    truth = _SCORING.get(name, _Scoring()).truth
    return truth.formulas() if isinstance(truth, ClosedForm) else None

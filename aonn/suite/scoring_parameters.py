"""The parameters at which problems are scored: fixed lists, and rules for a parameter box."""

import itertools
from collections.abc import Sequence

import numpy as np

from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import from_unit

Mu = tuple[float, ...]

TEST4_GRID = tuple(
    (radius, heat)
    for radius in (0.05, 0.1833333, 0.3166667, 0.45)
    for heat in (0.5, 1.1666667, 1.8333333, 2.5)
)
TEST4_SHOWN = (0.3, 2.5)  # Where the paper compares the methods.
TEST4_OFF_GRID = (
    *((0.07, 2.2), (0.13, 1.55), (0.22, 2.1), (0.25, 1.4), (0.27, 0.85), (0.38, 2.2)),
    *((0.1, 1.08), (0.35, 1.25), (0.42, 1.45), (0.44, 2.05)),  # small controls or narrow gaps
)
TEST5_PANELS = tuple((mu,) for mu in (0.0, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032, 0.064, 0.128))
TEST5_BETWEEN = tuple((mu,) for mu in (0.024, 0.048, 0.08, 0.095, 0.11))
# The package has a reference solution for each of these.
STORED: dict[str, tuple[Mu, ...]] = {
    "test4": (*TEST4_GRID, TEST4_SHOWN, *TEST4_OFF_GRID),
    "test5": tuple(sorted(TEST5_PANELS + TEST5_BETWEEN)),
}
# And for each of these tests, a reference's values at so many `drawn` parameters.
SAMPLED = {"test7": 30, "test8": 30, "test9": 30}
_DECIMALS = 4
GRAETZ = (*itertools.product((6.0, 20.0), (1.0, 3.0)), (12.0, 2.5))  # The last has a published J.


def _placed(problem: Problem, unit: np.ndarray) -> list[Mu]:
    return [tuple(row) for row in from_unit(problem, unit).tolist()]


def along(shares: Sequence[float] | np.ndarray, problem: Problem) -> list[Mu]:
    """At these `shares` of the way from the box's lowest corner to its highest."""
    return _placed(problem, np.outer(shares, np.ones(len(problem.parameters))))


def at_random(count: int, problem: Problem) -> list[Mu]:
    return _placed(problem, np.random.default_rng(0).random((count, len(problem.parameters))))


def drawn(count: int, problem: Problem) -> list[Mu]:
    """At random, and rounded so that every machine gets the same."""
    return [tuple(round(value, _DECIMALS) for value in mu) for mu in at_random(count, problem)]


def ends_and_between(problem: Problem) -> list[Mu]:
    """The box's corners, and a few places inside that no regular grid has."""
    if len(problem.parameters) == 1:
        return along((0, 0.17, 0.41, 0.66, 1), problem)
    corners = list(itertools.product((0, 1), repeat=len(problem.parameters)))
    return _placed(problem, np.array(corners)) + at_random(2, problem)


def diagonal_and_one(problem: Problem) -> list[Mu]:
    """Four places, however many parameters there are."""
    return along((0, 0.5, 1), problem) + at_random(1, problem)

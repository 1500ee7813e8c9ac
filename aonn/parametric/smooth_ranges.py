"""The boxes of the parameters within which the data neither jumps nor bends along one of them."""

import itertools
from collections.abc import Iterator

import numpy as np
import sympy
from scipy.optimize import brentq

from aonn.parametric.polynomial import Range
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import from_unit
from aonn.problem.sampling.points import at_origin, named
from aonn.symbolic.graph import Program

_BESIDE = 1e-10  # A range stops so far from a jump: far more than the error of its place.
_SAMPLES = 1000  # Along a parameter, between which kinks are sought.
_MOST_KINKS = 8  # Of one function. More are left to the snapshots, as each costs a mesh.


def smooth_ranges(problem: Problem) -> list[Range]:
    ranges = [Range.whole(len(problem.parameters))]
    for axis, jumps in enumerate(problem.features.in_parameters.jumps):
        for place in (*jumps, *_kinks(problem, axis)):
            ranges = [part for own in ranges for part in _cut(own, axis, place)]
    return ranges


def _cut(within: Range, axis: int, place: float) -> tuple[Range, ...]:
    is_inside = within.low[axis] + 2 * _BESIDE < place < within.high[axis] - 2 * _BESIDE
    return within.split(axis, place, _BESIDE) if is_inside else (within,)


def _kinks(problem: Problem, axis: int) -> Iterator[float]:
    """Where a modulus, a maximum or a minimum of that parameter alone changes its branch."""
    for function in problem.features.functions:
        if function.free_symbols == {problem.parameters[axis]}:
            places = [place for own in _switches(function) for place in _zeros(problem, own)]
            yield from places if len(places) <= _MOST_KINKS else ()


def _switches(function: sympy.Expr) -> list[sympy.Expr]:
    if isinstance(function, sympy.Max | sympy.Min):
        return [first - second for first, second in itertools.combinations(function.args, 2)]
    return list(function.args) if isinstance(function, sympy.Abs) else []


def _zeros(problem: Problem, level: sympy.Expr) -> list[float]:
    """The places at which a function of one parameter changes its sign."""
    program = Program([level])

    def values(places: np.ndarray) -> np.ndarray:
        mu = from_unit(problem, np.outer(places, np.ones(len(problem.parameters))))
        return program(named(problem, at_origin(problem, mu)))[0].numpy()

    places = np.linspace(0, 1, _SAMPLES)
    changes = np.flatnonzero(np.diff(values(places) > 0))
    return [brentq(lambda own: values(own)[0], *places[k : k + 2], xtol=1e-14) for k in changes]

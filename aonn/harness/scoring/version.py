"""The number by which two scores of a benchmark are known to be comparable."""

import hashlib
from dataclasses import dataclass

import numpy as np
import sympy
import torch

from aonn.problem.optimality.system import price_of
from aonn.problem.problem import Problem
from aonn.problem.sampling.points import box_points, named
from aonn.problem.statement.symbols import symbols_of
from aonn.reference import stored
from aonn.suite.benchmarks import Benchmark, ClosedForm, StoredReferences
from aonn.symbolic.graph import Program

RULES = 1  # Raise it when the scoring points, the measures or a solved reference's values change.
_DIGITS = 9  # Further ones may differ between machines.
_ROUNDING = 1e-12  # Of the largest in a list. A smaller number may be zero on another machine.
_PROBES = 8
_BYTES = 3


@dataclass(frozen=True)
class Subject:
    """A test, with its `version`, and words for its `truth` and its `statement`."""

    test: str
    version: int | None
    truth: str
    statement: list[str]


def _rounded(values: object) -> list[str]:
    numbers = np.ravel(np.array(values, dtype=np.float64))
    noise = _ROUNDING * np.abs(numbers).max(initial=0)
    return [f"{value:.{_DIGITS}g}" if abs(value) > noise else "0" for value in numbers]


def _probed(problem: Problem, expressions: list[sympy.Expr]) -> list[list[str]]:
    program, known = Program(expressions), named(problem, box_points(problem, _PROBES))
    others = dict.fromkeys(program.names, torch.ones(_PROBES, dtype=torch.float64, device="cpu"))
    table = program(others | known, known["x1"]).nan_to_num(0, 0, 0)
    return [_rounded(row.tolist()) for row in table]


def version_of(benchmark: Benchmark) -> int:
    """A digest of the statement's mathematics, the scoring parameters and the truth."""
    problem, truth = benchmark.problem, benchmark.truth
    facts = [RULES, benchmark.small_control, [_rounded(own) for own in problem.signature()]]
    facts.append([_rounded(column) for column in np.transpose(benchmark.parameters)])
    # A price may be too small to show in the signature, and still decide the solution.
    prices = (price_of(cost, symbols_of(problem.controls))[0] for _, cost in problem.costs)
    facts.append(_probed(problem, [alpha for own in prices for alpha in own]))
    if isinstance(truth, ClosedForm):
        formulas = [value for own in truth.formulas().values() for value in own]
        facts += [truth.grid, _probed(problem, formulas)]
    elif isinstance(truth, StoredReferences):
        facts.append(stored.checksum(truth.test))
    return int.from_bytes(hashlib.sha256(repr(facts).encode()).digest()[:_BYTES])

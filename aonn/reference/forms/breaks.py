"""The times at which a statement's data jumps or bends. No step in time may cross one."""

import numpy as np
import sympy
import torch

from aonn.problem.problem import Problem
from aonn.reference.forms.outline import Values, numbers
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import breaks_in

_SAMPLES = 4096  # Over the span, between which a level's changes of sign are sought.
_BISECTIONS = 45  # They take such an interval to the rounding of the span.
_COINCIDENT = 1e-9  # Of the span. Two times that are closer are one.


def time_breaks(problem: Problem, values: Values) -> list[float]:
    """In order, from the start to the end."""
    domain, t = problem.domain, problem.domain.x[-1]
    start, end = numbers([domain.lower[-1], domain.upper[-1]], values)
    parts = (part.condition for part, _ in problem.placed_terms())
    levels = breaks_in(sympy.Tuple(*problem.expressions(), *parts))
    in_time = [f for f in (level.xreplace(values) for level in levels) if f.free_symbols == {t}]
    breaks, gap = [start], _COINCIDENT * (end - start)
    for root in sorted(root for level in in_time for root in _roots(level, t.name, start, end)):
        if breaks[-1] + gap < root < end - gap:
            breaks.append(root)
    return [*breaks, end]


def _roots(level: sympy.Expr, name: str, start: float, end: float) -> list[float]:
    program = Program([level])

    def is_positive(times: np.ndarray) -> np.ndarray:
        return program({name: torch.from_numpy(times)})[0].numpy() > 0

    times = np.linspace(start, end, _SAMPLES)
    changes = np.flatnonzero(np.diff(is_positive(times)))
    low, high = times[changes], times[changes + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        before = is_positive(middle) == is_positive(low)
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high.tolist()

"""What defines a shape, as numbers at chosen values of the parameters."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy
import torch
from scipy.stats import qmc

from aonn.errors import StatementError, at_values
from aonn.symbolic.expressions import Parameter
from aonn.symbolic.graph import Program, unsupported

Values: TypeAlias = Mapping[str, float]
"""One value for each parameter, by its name."""

PROBES = 256  # Parameters at which a shape is looked at, beside the corners of their box.


class Probes(NamedTuple):
    """The `values` (m, expressions), at the parameters `at`, which are (m,) by name."""

    at: dict[str, np.ndarray]
    values: np.ndarray

    def refuse(self, bad: np.ndarray, fault: str) -> None:
        """Raise the `fault` for the first probe that is `bad` (m,)."""
        if bad.any():
            values = (row[int(bad.argmax())] for row in self.at.values())
            raise StatementError([fault + at_values(self.at, values)])


def probe(expressions: Sequence[sympy.Expr], what: str, count: int = PROBES) -> Probes:
    """At `count` parameters inside their box, and at its corners unless those are more."""
    varying = sympy.Tuple(*(e for e in expressions if not e.is_Number))
    parameters = sorted(varying.atoms(Parameter), key=str)
    if varying.free_symbols - set(parameters) or any(map(unsupported, varying)):
        raise StatementError([f"{what} must be numbers, or expressions in parameters"])
    unit = np.zeros((1, 0))
    if parameters:
        unit = qmc.Sobol(len(parameters), scramble=False).random(count)
    if parameters and 2 ** len(parameters) <= count:
        corners = list(itertools.product((0.0, 1.0), repeat=len(parameters)))
        unit = np.concatenate([corners, unit])
    pairs = zip(parameters, unit.T, strict=True)
    at = {p.name: p.low + (p.high - p.low) * shares for p, shares in pairs}
    return Probes(at, Numbers(expressions).table(at, len(unit)))


class Numbers:
    """Evaluates expressions in the parameters. Most are plain numbers, and cost nothing."""

    def __init__(self, expressions: Sequence[sympy.Expr]) -> None:
        self._varies = np.array([not e.is_Number for e in expressions], dtype=bool)
        self._fixed = np.array([float(e) if e.is_Number else np.nan for e in expressions])
        self._program = Program(e for e in expressions if not e.is_Number)

    def table(self, at: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """(count, expressions), for parameters (count,) by name."""
        table = np.tile(self._fixed, (count, 1))
        if self._varies.any():
            rows = {name: torch.from_numpy(at[name]) for name in self._program.names}
            like = torch.from_numpy(np.zeros(count))
            table[:, self._varies] = self._program(rows, like).numpy().T
        return table

    def __call__(self, values: Values) -> np.ndarray:
        return self.table({name: np.array([float(v)]) for name, v in values.items()}, 1)[0]


def extreme(expressions: Iterable[sympy.Expr], sign: int) -> sympy.Expr:
    """The largest for `sign` 1 and the least for -1, without SymPy's comparing of all pairs."""
    distinct = list(dict.fromkeys(expressions))
    kept = [e for e in distinct if not e.is_Number]
    if numbers := [e for e in distinct if e.is_Number]:
        kept.append(max(numbers, key=lambda number: sign * float(number)))
    join = sympy.Max if sign > 0 else sympy.Min
    return kept[0] if len(kept) == 1 else join(*kept, evaluate=False)

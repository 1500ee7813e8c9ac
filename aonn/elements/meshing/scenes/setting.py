"""A problem's parameters at one place, and its expressions as numbers there."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.problem.statement.statement import Statement
from aonn.symbolic.expressions import COORDINATES
from aonn.symbolic.graph import Program

Values = dict[str, Tensor]  # Of the parameters, by name.


def values_at(problem: Statement, place: np.ndarray) -> Values:
    """Unlike `from_unit`, this goes on beyond the unit cube."""
    values = {}
    for p, share in zip(problem.parameters, place.tolist(), strict=True):
        value = p.low * (p.high / p.low) ** share if p.log else p.low + (p.high - p.low) * share
        values[p.name] = torch.from_numpy(np.array([p.high if share == 1 else value]))
    return values


class Formulas:
    """Expressions in the parameters, and perhaps in the coordinates."""

    def __init__(self, expressions: Iterable[sympy.Basic]) -> None:
        self._program = Program(expressions)
        self.names = self._program.names

    def __call__(self, values: Values) -> np.ndarray:
        """(expressions,), if they hold no coordinate."""
        return self._program(values, torch.from_numpy(np.zeros(1))).numpy()[:, 0]

    def at(self, values: Values, points: np.ndarray) -> np.ndarray:
        """(expressions, n), at `points` (n, d)."""
        rows = torch.from_numpy(np.ascontiguousarray(points.T))
        named = {x.name: row for x, row in zip(COORDINATES, rows, strict=False)}
        return self._program(values | named, rows[0]).numpy()


@dataclass(frozen=True, eq=False)
class Setting:
    """The `values` of the parameters, and the domain's bounding box at them.

    size: the length that is 1 to the CAD kernel.
    """

    values: Values
    lower: np.ndarray
    upper: np.ndarray
    size: float

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def middle(self) -> np.ndarray:
        return (self.lower + self.upper) / 2

    @property
    def sides(self) -> np.ndarray:
        return self.upper - self.lower

    @property
    def rounding(self) -> float:
        """The least length that coordinates resolve here, with a margin for arithmetic."""
        return 64 * float(np.spacing(np.abs([self.lower, self.upper]).max()))

    def scaled(self, points: np.ndarray) -> np.ndarray:
        """In the CAD kernel's coordinates, in which the box is centred at 0."""
        return (points - self.middle) / self.size

    def unscaled(self, points: np.ndarray) -> np.ndarray:
        return self.middle + self.size * points[..., : self.dimension]

    def section(self, along: int) -> Setting:
        """The plane setting across one axis of space."""
        axes = other_axes(along)
        return Setting(self.values, self.lower[axes], self.upper[axes], self.size)


def other_axes(along: int) -> list[int]:
    """The two that make a right-handed frame with it."""
    return [(along + 1) % 3, (along + 2) % 3]

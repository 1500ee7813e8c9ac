"""A solver's coefficients as functions of the parameters: size(mu) sum_k amplitude_k K_k(mu)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy
import torch
from torch import Tensor

from aonn.problem.problem import Problem
from aonn.problem.sampling.points import named
from aonn.symbolic.bsplines import Space
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program, decode, encode

# The names of its weights: (snapshots, inputs) and (snapshots, terms, functions).
CENTRES, AMPLITUDES = "polish.centres", "polish.amplitudes"
_SLACK = 1e-6  # Keeps the derivative alive at an end of a range that is passed by rounding.


@dataclass(frozen=True)
class RadialKernel:
    """The radial function (1 + (distance / reach)^2)^(power / 2)."""

    reach: float
    power: int = -1

    def __call__(self, first: Tensor, second: Tensor) -> Tensor:
        """(a, b), for inputs (a, F) and (b, F)."""
        squares = first.square().sum(1)[:, None] + second.square().sum(1) - 2 * first @ second.T
        base = 1 + squares.clamp(min=0) / self.reach**2
        return base.sqrt() * base ** ((self.power - 1) // 2)

    def to_dict(self) -> dict[str, Any]:
        return {"reach": self.reach, "power": self.power}


@dataclass(frozen=True)
class GridKernel:
    """Splines on the unit cube. Beyond it they keep the values that they have on its faces."""

    space: Space

    def __call__(self, inputs: Tensor, centres: Tensor) -> Tensor:
        """(n, functions), for inputs (n, F)."""
        shares = inputs.new_ones((inputs.shape[0], 1))
        for k, axis in enumerate(self.space.axes):
            column = inputs[:, k].clamp(-_SLACK, 1 + _SLACK)
            dense = column.new_zeros((axis.count, column.shape[0])).scatter(0, *axis.at(column))
            shares = (shares[:, :, None] * dense.T[:, None]).flatten(1)
        return shares

    def to_dict(self) -> dict[str, Any]:
        return {"breaks": self.space.to_list()}


@dataclass(frozen=True, eq=False)
class Interpolant:
    """The `kernel` takes the `inputs`, and each term has one of the `sizes`.

    Both are expressions in the parameters.
    """

    problem: Problem
    sizes: Expressions
    inputs: Expressions
    kernel: RadialKernel | GridKernel
    weights: dict[str, Tensor]

    @classmethod
    def constant(cls, problem: Problem, coefficients: Tensor) -> Interpolant:
        """The same `coefficients` (terms, ...) at all parameters."""
        weights = {
            CENTRES: coefficients.new_zeros((1, 0)),
            AMPLITUDES: coefficients.flatten(1)[None],
        }
        return cls(problem, (sympy.S.One,) * len(coefficients), (), GridKernel(Space(())), weights)

    @cached_property
    def _program(self) -> Program:
        return Program([*self.sizes, *self.inputs])

    def __call__(self, points: Tensor, traced: Mapping[str, Tensor] | None = None) -> Tensor:
        """(n, terms, functions) at the parameters of points (d + D, n)."""
        weights = traced or self.weights
        table = self._program(named(self.problem, points.to(weights[CENTRES]))).T
        sizes, inputs = table[:, : len(self.sizes)], table[:, len(self.sizes) :]
        shares = self.kernel(inputs, weights[CENTRES])
        return (sizes[:, :, None] * torch.tensordot(shares, weights[AMPLITUDES], 1)).to(points)

    def to_dict(self) -> dict[str, Any]:
        expressions = {"sizes": encode(self.sizes), "inputs": encode(self.inputs)}
        return expressions | {"kernel": self.kernel.to_dict()}

    @classmethod
    def from_dict(
        cls, problem: Problem, stored: dict[str, Any], weights: dict[str, Tensor]
    ) -> Interpolant:
        kernel: RadialKernel | GridKernel
        if "breaks" in stored["kernel"]:
            kernel = GridKernel(Space.from_list(stored["kernel"]["breaks"]))
        else:
            kernel = RadialKernel(float(stored["kernel"]["reach"]), int(stored["kernel"]["power"]))
        sizes, inputs = (decode(stored[key], problem.parameters) for key in ("sizes", "inputs"))
        centres = weights[CENTRES]
        if (
            kernel(centres[:1], centres).shape != (1, len(centres))
            or centres.shape[1:] != (len(inputs),)
            or weights[AMPLITUDES].shape[:-1] != (len(centres), len(sizes))
        ):
            raise ValueError("the weights of the polish do not fit its parameters")
        return cls(problem, sizes, inputs, kernel, weights)

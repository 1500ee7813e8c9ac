"""All that files of format 1 need beyond what today's do. Nothing else asks for their format.

Their records have no estimate, so a solution of theirs measures its largest control when asked.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.parametric.interpolant import AMPLITUDES, Interpolant, RadialKernel
from aonn.problem.problem import Problem
from aonn.problem.sampling.points import named
from aonn.problem.statement.interfaces import interfaces
from aonn.problem.statement.symbols import labels_of
from aonn.solution.approximation import Approximation, Values, Weights, expression_jets
from aonn.storage import Manifest
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program, encode
from aonn.symbolic.jets import symbol_places
from aonn.symbolic.leibniz import leibniz

# The settings that it lacked, with the values that continue its runs as they began.
SETTINGS = dict(own_scales=False, may_couple=False, may_drop=False, effort=1.0, accuracy=None)
# Likewise, the entries of a stored model.
MODEL: dict[str, Any] = dict(trends={}, spans={}, regimes=[], silent=False, polish=None)
_LONG_RUN = 64  # Stretches of equal parameters that are this long share their coefficients.


def upgraded_checkpoint(manifest: Manifest) -> Manifest:
    """It had one round, which was under way."""
    if manifest["format"] > 1:
        return manifest
    return manifest | {"rounds": [], "models": {}, "seconds": manifest["history"][-1]["seconds"]}


def jump_levels(problem: Problem, shapes: Expressions) -> list[sympy.Expr]:
    """The levels from which its networks' `shapes` were built, even from one with a kink."""
    return [level for level in interfaces(problem) if sympy.Tuple(*shapes).has(abs(level))]


@dataclass(eq=False)
class PolynomialCorrected(Approximation):
    """Its polish: a `base` plus shape(x, mu) sum_m c_m(mu) T_m(x).

    T_m are products of Chebyshev polynomials on the domain's bounding box. With each entry of
    `degrees`, all lower ones are there too. The `coefficients` are sums of inverse multiquadrics.
    """

    base: Approximation
    degrees: tuple[tuple[int, ...], ...]
    shape: sympy.Expr
    coefficients: Interpolant

    def __post_init__(self) -> None:
        self.problem = self.base.problem
        self.weights = self.base.weights | self.coefficients.weights

    @cached_property
    def _shape(self) -> Program:
        return Program([self.shape])

    @cached_property
    def _box(self) -> Program:
        return Program([*self.problem.domain.lower, *self.problem.domain.upper])

    @cached_property
    def _derivatives(self) -> np.ndarray:
        """(d, M, M): row m holds the coefficients of T_m's derivative, on the box [-1, 1]^d."""
        table = np.array(self.degrees)
        single = np.polynomial.chebyshev.chebder(np.eye(table.max() + 2)).T
        same = table[:, None] == table
        return np.stack(
            [
                single[np.ix_(k, k)] * np.delete(same, axis, 2).all(2)
                for axis, k in enumerate(table.T)
            ]
        )

    def _polynomials(self, points: Tensor) -> Tensor:
        """(M, n): the values of T_m."""
        lower, upper = self._box(named(self.problem, points)).chunk(2)
        scaled = (2 * points[: len(lower)] - lower - upper) / (upper - lower)
        factors = []
        for x, degrees in zip(scaled, zip(*self.degrees, strict=True), strict=True):
            rows, twice = [torch.ones_like(x), x], 2 * x
            while len(rows) <= max(degrees):
                rows.append(twice * rows[-1] - rows[-2])
            factors.append(torch.stack([rows[k] for k in degrees]))
        first, *others = factors
        for other in others:
            first = first * other
        return first

    def _channel_maps(self, point: Tensor) -> Tensor:
        """(channels, M, M): maps from T's values to its jets, at the parameters of one `point`."""
        lower, upper = self._box(named(self.problem, point[:, None])).chunk(2)
        first = point.new_tensor(self._derivatives) * (2 / (upper - lower))[:, :, None]
        channels = self.problem.system.channels
        second = [
            torch.stack([first[i - 1] @ first[j - 1] for i, j in pairs]).sum(0)
            for _, pairs in channels.second_order(len(channels.names()))
        ]
        return torch.stack([torch.ones_like(first[0, 0]).diag(), *first, *second])

    def _runs(self, points: Tensor) -> tuple[Tensor, list[int]]:
        """The first point and the length of each stretch of points with equal parameters."""
        changes = points[self.problem.domain.dimension :].diff(dim=1).any(0).nonzero()[:, 0]
        ends = [0, *(changes + 1).tolist(), points.shape[1]]
        return points[:, ends[:-1]], np.diff(ends).tolist()

    def values(self, points: Tensor, names: Collection[str], traced: Weights | None) -> Values:
        added = self._shape(named(self.problem, points)) * self._sums(points, traced)
        fields, unknowns = self.base.values(points, names, traced), self.problem.unknowns
        parts = zip(unknowns, added.split([field.components for field in unknowns]), strict=True)
        return {f.name: fields[f.name] + part for f, part in parts if f.name in names}

    def _sums(self, points: Tensor, traced: Weights | None) -> Tensor:
        """(components, n), without the shape.

        Points with equal parameters share their coefficients, unless the result is to be `traced`
        by autograd, which must see each point's own.
        """
        polynomials = self._polynomials(points)
        if not traced and points.shape[1]:
            firsts, lengths = self._runs(points)
            if _LONG_RUN * len(lengths) <= points.shape[1]:
                pairs = zip(self.coefficients(firsts), polynomials.split(lengths, 1), strict=True)
                return torch.cat([c @ part for c, part in pairs], 1)
        return (self.coefficients(points, traced) * polynomials.T[:, None]).sum(2).T

    def jets(self, points: Tensor, needed: set[str]) -> Values:
        """Quick where parameters change seldom."""
        values, channels = self.base.jets(points, needed), self.problem.system.channels
        points = points.to(self.like)
        firsts, lengths = self._runs(points)
        parts = self._polynomials(points).split(lengths, 1)
        runs = zip(self.coefficients(firsts), firsts.T, parts, strict=True)
        plain = torch.cat([c @ self._channel_maps(point) @ part for c, point, part in runs], 2)
        shape = expression_jets(self.problem, self._shape, points)
        jets = leibniz(shape, plain.transpose(0, 1)[:, None], channels)
        places = symbol_places(labels_of(self.problem.unknowns), channels.names())
        return values | {k: values[k] + jets[places[k]] for k in values.keys() & places.keys()}

    def to_dict(self) -> dict[str, Any]:
        stored = self.coefficients.to_dict()
        reach = stored["kernel"]["reach"]
        return {"degrees": self.degrees, "inputs": stored["inputs"], "reach": reach}

    @classmethod
    def from_dict(
        cls, base: Approximation, stored: dict[str, Any], weights: Values, shape: sympy.Expr
    ) -> PolynomialCorrected:
        problem, degrees = base.problem, tuple(tuple(map(int, k)) for k in stored["degrees"])
        if (
            {len(entry) for entry in degrees} != {problem.domain.dimension}
            or not all(0 <= k < len(degrees) for entry in degrees for k in entry)
            or weights[AMPLITUDES].shape[-1:] != (len(degrees),)
        ):
            raise ValueError("the weights of the polish do not fit its polynomials")
        sizes = encode([sympy.S.One] * len(labels_of(problem.unknowns)))
        stored = stored | {"sizes": sizes, "kernel": RadialKernel(stored["reach"]).to_dict()}
        return cls(base, degrees, shape, Interpolant.from_dict(problem, stored, weights))

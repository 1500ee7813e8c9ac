"""The polish's term in solutions of format 1: shape(x, mu) sum_m c_m(mu) T_m(x).

T_m are products of Chebyshev polynomials on the domain's bounding box. The coefficients are sums
of inverse multiquadrics in the `inputs`, which are functions of the parameters alone.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.neural.networks.ansatz import leibniz
from aonn.neural.networks.sample import Sample
from aonn.problem.problem import Problem
from aonn.problem.sampling.points import named
from aonn.problem.statement.symbols import labels_of
from aonn.splines.correction import AMPLITUDES, CENTRES, RadialKernel
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program, decode, encode
from aonn.symbolic.jets import symbol_places

_LONG_RUN = 64


@dataclass(frozen=True)
class PolynomialCorrection:
    """With each entry of `degrees`, all lower ones are there too. The weights are kept apart."""

    problem: Problem
    degrees: tuple[tuple[int, ...], ...]
    inputs: Expressions
    reach: float
    shape: sympy.Expr

    @cached_property
    def labels(self) -> list[str]:
        """The components that it corrects."""
        return labels_of([*self.problem.states, *self.problem.adjoints])

    @cached_property
    def symbols(self) -> dict[str, tuple[int, int]]:
        return symbol_places(self.labels, self.problem.system.channels.names())

    @cached_property
    def _shape(self) -> Program:
        return Program([self.shape])

    @cached_property
    def _box(self) -> Program:
        return Program([*self.problem.domain.lower, *self.problem.domain.upper])

    @cached_property
    def _inputs(self) -> Program:
        return Program(self.inputs)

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

    def _coefficients(self, weights: Mapping[str, Tensor], points: Tensor) -> Tensor:
        """(n, components, M)."""
        inputs = self._inputs(named(self.problem, points.to(weights[CENTRES]))).T
        shares = RadialKernel(self.reach)(inputs, weights[CENTRES])
        return torch.tensordot(shares, weights[AMPLITUDES], 1).to(points)

    def _runs(self, points: Tensor) -> tuple[Tensor, list[int]]:
        """The first point and the length of each stretch of points with equal parameters."""
        changes = points[self.problem.domain.dimension :].diff(dim=1).any(0).nonzero()[:, 0]
        ends = [0, *(changes + 1).tolist(), points.shape[1]]
        return points[:, ends[:-1]], np.diff(ends).tolist()

    def values(
        self, weights: Mapping[str, Tensor], points: Tensor, *, traced: bool
    ) -> dict[str, Tensor]:
        """What is added to each component at points (d + D, n)."""
        added = self._shape(named(self.problem, points)) * self._sums(weights, points, traced)
        return dict(zip(self.labels, added, strict=True))

    def _sums(self, weights: Mapping[str, Tensor], points: Tensor, traced: bool) -> Tensor:
        """(components, n), without the shape.

        Points with equal parameters share their coefficients, unless the result is to be `traced`
        by autograd, which must see each point's own.
        """
        polynomials = self._polynomials(points)
        if not traced and points.shape[1]:
            firsts, lengths = self._runs(points)
            if _LONG_RUN * len(lengths) <= points.shape[1]:
                pairs = zip(
                    self._coefficients(weights, firsts), polynomials.split(lengths, 1), strict=True
                )
                return torch.cat([c @ part for c, part in pairs], 1)
        return (self._coefficients(weights, points) * polynomials.T[:, None]).sum(2).T

    def jets(self, weights: Mapping[str, Tensor], sample: Sample) -> dict[str, Tensor]:
        """What is added to each jet symbol. Quick where parameters change seldom."""
        firsts, lengths = self._runs(sample.points)
        parts = self._polynomials(sample.points).split(lengths, 1)
        runs = zip(self._coefficients(weights, firsts), firsts.T, parts, strict=True)
        plain = torch.cat([c @ self._channel_maps(point) @ part for c, point, part in runs], 2)
        channels = self.problem.system.channels
        jets = leibniz(sample.shapes[:1], plain.transpose(0, 1)[:, None], channels)
        return {name: jets[place] for name, place in self.symbols.items()}

    def to_dict(self) -> dict[str, Any]:
        return {"degrees": self.degrees, "inputs": encode(self.inputs), "reach": self.reach}

    @classmethod
    def from_dict(
        cls,
        problem: Problem,
        stored: dict[str, Any],
        weights: Mapping[str, Tensor],
        shape: sympy.Expr,
    ) -> PolynomialCorrection:
        degrees = tuple(tuple(map(int, entry)) for entry in stored["degrees"])
        inputs = decode(stored["inputs"], problem.parameters)
        correction = cls(problem, degrees, inputs, float(stored["reach"]), shape)
        slices = len(weights[CENTRES])
        if (
            {len(entry) for entry in degrees} != {problem.domain.dimension}
            or not all(0 <= k < len(degrees) for entry in degrees for k in entry)
            or weights[CENTRES].shape != (slices, len(inputs))
            or weights[AMPLITUDES].shape != (slices, len(correction.labels), len(degrees))
        ):
            raise ValueError("the weights of the polish do not fit its polynomials")
        return correction

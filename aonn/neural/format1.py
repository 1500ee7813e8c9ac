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
from aonn.runtime.chunks import spans
from aonn.solution.approximation import Approximation, Traced, Values
from aonn.storage import Manifest
from aonn.symbolic.bsplines import Orders
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program, encode
from aonn.symbolic.jets import symbol_places

# The settings that it lacked, with the values that continue its runs as they began.
SETTINGS = dict(own_scales=False, may_couple=False, may_drop=False, effort=1.0, accuracy=None)
# Likewise, the entries of a stored model.
MODEL: dict[str, Any] = dict(trends={}, spans={}, regimes=[], silent=False, polish=None)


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
    def _program(self) -> Program:
        return Program([self.shape, *self.problem.domain.lower, *self.problem.domain.upper])

    def _added(self, points: Tensor, traced: Traced | None) -> Tensor:
        """(components, n). Autograd follows x, and if it is `traced` the parameters too."""
        d, table = self.problem.domain.dimension, self._program(named(self.problem, points))
        lower, upper = table[1:].chunk(2)
        scaled = (2 * points[:d] - lower - upper) / (upper - lower)
        polynomials = table[0]
        for x, degrees in zip(scaled, zip(*self.degrees, strict=True), strict=True):
            rows = [torch.ones_like(x), x]
            while len(rows) <= max(degrees):
                rows.append(2 * x * rows[-1] - rows[-2])
            polynomials = polynomials * torch.stack([rows[k] for k in degrees])
        shared = traced.shared if traced else not points[d:].diff(dim=1).any()
        shared = shared and points.shape[1] > 0
        coefficients = self.coefficients(
            points[:, :1] if shared else points, traced and traced.weights
        )
        if shared:
            return coefficients[0] @ polynomials
        return (coefficients.permute(1, 2, 0) * polynomials).sum(1)

    def values(self, points: Tensor, names: Collection[str], traced: Traced | None) -> Values:
        fields, unknowns = self.base.values(points, names, traced), self.problem.unknowns
        parts = self._added(points, traced).split([field.components for field in unknowns])
        added = dict(zip((field.name for field in unknowns), parts, strict=True))
        return {name: fields[name] + added[name] for name in names}

    @torch.enable_grad()
    def jets(self, points: Tensor, needed: set[str]) -> Values:
        values, channels = self.base.jets(points, needed), self.problem.system.channels
        places = symbol_places(labels_of(self.problem.unknowns), channels.names())
        wanted, chunks = sorted(needed & places.keys()), []
        for part in spans(0, points.shape[1]):
            x = points[:, part].to(self.like, copy=True).requires_grad_()
            added, orders = self._added(x, None), channels.orders()
            terms = ((added[k], orders[channel]) for k, channel in map(places.__getitem__, wanted))
            chunks.append([sum(_derivative(f, x, o) for o in own) for f, own in terms])
        columns = zip(wanted, zip(*chunks, strict=True), strict=True)
        return values | {name: values[name] + torch.cat(column) for name, column in columns}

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


def _derivative(values: Tensor, points: Tensor, orders: Orders) -> Tensor:
    for axis in np.repeat(range(len(orders)), orders):
        values = torch.autograd.grad(values.sum(), points, create_graph=True)[0][axis]
    return values.detach()

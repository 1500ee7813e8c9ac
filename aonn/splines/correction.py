"""The Galerkin term in the states and adjoints: shape(x, mu) size(mu) sum_m c_m(mu) B_m(x).

B_m are splines on the domain's bounding box. The coefficients are splines too, or sums of radial
functions, of `inputs` that hold only parameters. A component may have several such terms.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.neural.networks.ansatz import leibniz
from aonn.neural.networks.sample import Sample, expression_jets, spans
from aonn.problem.problem import Problem
from aonn.problem.sampling.chart import Chart
from aonn.problem.sampling.points import named
from aonn.symbolic.bsplines import Orders, Space, picked
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program, decode, encode
from aonn.symbolic.jets import symbol_places

# Keys among a model's weights: (slices, inputs) and (slices, terms, functions).
CENTRES, AMPLITUDES = "polish.centres", "polish.amplitudes"
_COEFFICIENTS_AT_ONCE = 4_000_000
_SLACK = 1e-6  # Keeps the derivative alive at an end of a range that is passed by rounding.


class Term(NamedTuple):
    """A sum of splines, times a `shape`, that is added to the component `label`."""

    label: str
    shape: sympy.Expr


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
        shares = inputs.new_ones((len(inputs), 1))
        for axis, column in enumerate(inputs.T.clamp(-_SLACK, 1 + _SLACK)):
            indices, values = map(torch.stack, zip(*self.space.along(axis, column, 0), strict=True))
            dense = values.new_zeros((self.space.shape[axis], len(column))).scatter(
                0, indices, values
            )
            shares = (shares[:, :, None] * dense.T[:, None]).flatten(1)
        return shares

    def to_dict(self) -> dict[str, Any]:
        return {"breaks": self.space.to_list()}


@dataclass(frozen=True, eq=False)
class Correction:
    """`sizes` has an expression in the parameters for each term. The weights are kept apart."""

    problem: Problem
    space: Space
    chart: Chart
    terms: Sequence[Term]
    sizes: Expressions
    inputs: Expressions = ()
    kernel: RadialKernel | GridKernel = GridKernel(Space(()))

    @cached_property
    def _shapes(self) -> Program:
        return Program([term.shape for term in self.terms])

    @cached_property
    def _by_parameter(self) -> Program:
        return Program([*self.sizes, *self.inputs])

    def coefficients(self, weights: Mapping[str, Tensor], points: Tensor) -> Tensor:
        """(n, terms, functions) at the parameters of points (d + D, n)."""
        table = self._by_parameter(named(self.problem, points.to(weights[CENTRES]))).T
        sizes, inputs = table[:, : len(self.sizes)], table[:, len(self.sizes) :]
        shares = self.kernel(inputs, weights[CENTRES])
        return (sizes[:, :, None] * torch.tensordot(shares, weights[AMPLITUDES], 1)).to(points)

    def _runs(
        self, amplitudes: Tensor, points: Tensor, *, traced: bool
    ) -> Iterator[tuple[slice, Tensor, Tensor]]:
        """Stretches of the points, the first point of each set of parameters, and who has which.

        Points with equal parameters share their coefficients, unless the result is to be `traced`
        by autograd, which must see each point's own.
        """
        count = points.shape[1]
        starts = np.arange(count)
        if not traced:
            changed = points[self.problem.domain.dimension :].diff(dim=1).any(0)
            starts = np.flatnonzero(np.concatenate([[True], changed.cpu().numpy()]))
        ends = np.append(starts, count)
        most = max(_COEFFICIENTS_AT_ONCE // max(len(amplitudes), amplitudes[0].numel()), 1)
        for group in spans(0, len(starts), most):
            lengths = np.diff(ends[group.start : group.stop + 1])
            owner = torch.from_numpy(np.repeat(np.arange(len(lengths)), lengths))
            firsts = torch.from_numpy(starts[group]).to(points.device)
            yield slice(ends[group.start], ends[group.stop]), firsts, owner.to(points.device)

    def _sums(
        self, weights: Mapping[str, Tensor], points: Tensor, wanted: list[Orders], *, traced: bool
    ) -> Tensor:
        """(wanted, terms, n): derivatives of the sums of splines."""
        if not points.shape[1]:
            return points.new_zeros((len(wanted), len(self.terms), 0))
        unit, slopes = self.chart.on_cube(points)
        pieces = []
        for part, firsts, owner in self._runs(weights[AMPLITUDES], points, traced=traced):
            coefficients = self.coefficients(weights, points[:, firsts])
            offset = owner * coefficients.shape[2]
            flat = coefficients.transpose(0, 1).flatten(1)
            sums = []
            for orders in wanted:
                total = flat.new_zeros(())
                for index, value in self.space.terms(unit[:, part], orders):
                    total = torch.addcmul(total, picked(flat, offset + index), value)
                for axis in np.repeat(range(len(orders)), orders):
                    total = total / slopes[axis, part]
                sums.append(total)
            pieces.append(torch.stack(sums))
        return torch.cat(pieces, 2)

    def values(
        self, weights: Mapping[str, Tensor], points: Tensor, *, traced: bool
    ) -> dict[str, Tensor]:
        """What is added to each component at points (d + D, n)."""
        shapes = self._shapes(named(self.problem, points))
        (sums,) = self._sums(weights, points, [(0,) * len(self.space.shape)], traced=traced)
        added: dict[str, Tensor] = {}
        for term, values in zip(self.terms, shapes * sums, strict=True):
            added[term.label] = added.get(term.label, 0) + values
        return added

    def jets(self, weights: Mapping[str, Tensor], sample: Sample) -> dict[str, Tensor]:
        """What is added to each jet symbol."""
        channels, points = self.problem.system.channels, sample.points
        by_channel = channels.orders()
        sums = self._sums(weights, points, sum(by_channel, []), traced=False)  # noqa: RUF017
        parts = sums.split([len(orders) for orders in by_channel])
        shapes = expression_jets(self.problem, self._shapes, points)
        added: dict[str, Tensor] = {}
        by_term = torch.stack([part.sum(0) for part in parts], 1)
        for term, shape, plain in zip(self.terms, shapes, by_term, strict=True):
            jets = leibniz(shape[None], plain[None, None], channels)[0]
            for name, (_, channel) in symbol_places([term.label], channels.names()).items():
                added[name] = added.get(name, 0) + jets[channel]
        return added

    def to_dict(self) -> dict[str, Any]:
        return {
            "breaks": self.space.to_list(),
            "chart": self.chart.to_list(),
            "labels": [term.label for term in self.terms],
            "shapes": encode(term.shape for term in self.terms),
            "sizes": encode(self.sizes),
            "inputs": encode(self.inputs),
            "kernel": self.kernel.to_dict(),
        }

    @classmethod
    def from_dict(
        cls, problem: Problem, stored: dict[str, Any], weights: Mapping[str, Tensor]
    ) -> Correction:
        space = Space.from_list(stored["breaks"])
        kernel: RadialKernel | GridKernel
        if "breaks" in stored["kernel"]:
            kernel = GridKernel(Space.from_list(stored["kernel"]["breaks"]))
        else:
            kernel = RadialKernel(float(stored["kernel"]["reach"]), int(stored["kernel"]["power"]))
        shapes, sizes, inputs = (
            decode(stored[key], problem.parameters) for key in ("shapes", "sizes", "inputs")
        )
        terms = [Term(str(label), s) for label, s in zip(stored["labels"], shapes, strict=True)]
        slices = len(weights[CENTRES])
        if (
            len(space.breaks) != problem.domain.dimension
            or kernel(weights[CENTRES][:1], weights[CENTRES]).shape != (1, slices)
            or len(sizes) != len(terms)
            or weights[CENTRES].shape != (slices, len(inputs))
            or weights[AMPLITUDES].shape != (slices, len(terms), math.prod(space.shape))
        ):
            raise ValueError("the weights of the polish do not fit its splines")
        return cls(
            problem, space, Chart.from_list(problem, stored["chart"]), terms, sizes, inputs, kernel
        )

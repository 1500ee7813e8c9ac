"""The splines' term in the states and adjoints: shape(x, mu) sum_m c_m(mu) B_m(x).

B_m are splines on the domain's bounding box. A component may have several such terms.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.parametric.interpolant import AMPLITUDES, Interpolant
from aonn.problem.sampling.chart import Chart
from aonn.problem.sampling.points import named
from aonn.runtime.chunks import spans
from aonn.solution.approximation import Approximation, Traced, Values, expression_jets
from aonn.symbolic.bsplines import Orders, Space, picked, products
from aonn.symbolic.graph import Program, decode, encode
from aonn.symbolic.jets import symbol_places
from aonn.symbolic.leibniz import leibniz

_COEFFICIENTS_AT_ONCE = 4_000_000


class Term(NamedTuple):
    """A sum of splines, times a `shape`, that is added to the component `label`."""

    label: str
    shape: sympy.Expr


@dataclass(eq=False)
class Corrected(Approximation):
    """A `base`, plus the `terms` with these `coefficients`."""

    base: Approximation
    space: Space
    chart: Chart
    terms: Sequence[Term]
    coefficients: Interpolant

    def __post_init__(self) -> None:
        self.problem = self.base.problem
        self.weights = self.base.weights | self.coefficients.weights

    @cached_property
    def _shapes(self) -> Program:
        return Program([term.shape for term in self.terms])

    def _runs(
        self, points: Tensor, traced: Traced | None
    ) -> Iterator[tuple[slice, Tensor, Tensor]]:
        """Stretches of the points, one point for each set of parameters, and who has which.

        Neighbours with equal parameters share their coefficients. Autograd must see each point's
        own, unless all were made from one, and an exported program has no loop over the points.
        """
        count, amplitudes = points.shape[1], self.weights[AMPLITUDES]
        if traced and traced.shared:
            yield slice(None), points[:, :1], torch.zeros_like(points[0], dtype=torch.long)
            return
        if torch.compiler.is_compiling():
            yield slice(None), points, torch.arange(count, device=points.device)
            return
        starts = np.arange(count)
        if not traced:
            changed = points[self.problem.domain.dimension :].diff(dim=1).any(0)
            starts = np.flatnonzero(np.concatenate([[True], changed.cpu().numpy()]))
        ends = np.append(starts, count)
        most = max(_COEFFICIENTS_AT_ONCE // max(len(amplitudes), amplitudes[0].numel()), 1)
        for group in spans(0, len(starts), most):
            lengths = np.diff(ends[group.start : group.stop + 1])
            owner = torch.from_numpy(np.repeat(np.arange(len(lengths)), lengths))
            firsts = points[:, torch.from_numpy(starts[group]).to(points.device)]
            yield slice(ends[group.start], ends[group.stop]), firsts, owner.to(points.device)

    def _sums(self, points: Tensor, wanted: list[Orders], traced: Traced | None) -> Tensor:
        """(wanted, terms, n): derivatives of the sums of splines."""
        if not points.shape[1]:
            return points.new_zeros((len(wanted), len(self.terms), 0))
        unit, slopes = self.chart.on_cube(points)
        pieces = []
        for part, firsts, owner in self._runs(points, traced):
            coefficients = self.coefficients(firsts, traced and traced.weights)
            offset = owner * coefficients.shape[2]
            flat = coefficients.transpose(0, 1).flatten(1)
            sums = []
            for orders in wanted:
                total = flat.new_zeros(())
                for index, value in products(self.space.axes, unit[:, part], orders):
                    total = torch.addcmul(total, picked(flat, offset + index), value)
                for axis in np.repeat(range(len(orders)), orders):
                    total = total / slopes[axis, part]
                sums.append(total)
            pieces.append(torch.stack(sums))
        return torch.cat(pieces, 2)

    def values(self, points: Tensor, names: Collection[str], traced: Traced | None) -> Values:
        shapes = self._shapes(named(self.problem, points))
        (sums,) = self._sums(points, [(0,) * len(self.space.shape)], traced)
        added: Values = {}
        for term, values in zip(self.terms, shapes * sums, strict=True):
            added[term.label] = added.get(term.label, 0) + values
        fields = self.base.values(points, names, traced)
        for field in (field for field in self.problem.unknowns if field.name in names):
            fields[field.name] = fields[field.name] + torch.stack([added[k] for k in field.labels])
        return fields

    def jets(self, points: Tensor, needed: set[str]) -> Values:
        values, channels = self.base.jets(points, needed), self.problem.system.channels
        points, by_channel = points.to(self.like), channels.orders()
        sums = self._sums(points, [orders for own in by_channel for orders in own], None)
        parts = sums.split([len(own) for own in by_channel])
        by_term = torch.stack([part.sum(0) for part in parts], 1)
        shapes = expression_jets(self.problem, self._shapes, points)
        for term, shape, plain in zip(self.terms, shapes, by_term, strict=True):
            jets = leibniz(shape[None], plain[None, None], channels)[0]
            for name, (_, channel) in symbol_places([term.label], channels.names()).items():
                if name in values:
                    values[name] = values[name] + jets[channel]
        return values

    def to_dict(self) -> dict[str, Any]:
        """All but the base and the weights."""
        return {
            "breaks": self.space.to_list(),
            "chart": self.chart.to_list(),
            "labels": [term.label for term in self.terms],
            "shapes": encode(term.shape for term in self.terms),
            **self.coefficients.to_dict(),
        }

    @classmethod
    def from_dict(cls, base: Approximation, stored: dict[str, Any], weights: Values) -> Corrected:
        problem, space = base.problem, Space.from_list(stored["breaks"])
        shapes = decode(stored["shapes"], problem.parameters)
        terms = [Term(str(label), s) for label, s in zip(stored["labels"], shapes, strict=True)]
        fits = weights[AMPLITUDES].shape[1:] == (len(terms), math.prod(space.shape))
        if not fits or len(space.breaks) != problem.domain.dimension:
            raise ValueError("the weights of the polish do not fit its splines")
        chart = Chart.from_list(problem, stored["chart"])
        return cls(base, space, chart, terms, Interpolant.from_dict(problem, stored, weights))

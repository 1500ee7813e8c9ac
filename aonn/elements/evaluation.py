"""The fields of all expansions together, each at the parameters of its own range."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from aonn.elements.expansion import Expansion
from aonn.elements.fields import ExpansionFields, Finished, Query
from aonn.elements.time.fields import TimeFields
from aonn.solution.approximation import Traced, Values
from aonn.symbolic.graph import Program

_LIKE = "like"  # The weight that follows a module's dtype. All others stay in double precision.


class ElementFields:
    """`weights` holds doubles as integers, so that they follow a module's device alone."""

    def __init__(self, expansions: Sequence[Expansion]) -> None:
        self.problem = expansions[0].system.lagrangian.stated
        self._parts = list(
            map(TimeFields if self.problem.domain.timed else ExpansionFields, expansions)
        )
        self._ends = np.array([[own.range.low, own.range.high] for own in expansions])
        self._places = Program((p.normalised() + 1) / 2 for p in self.problem.parameters)
        self.weights = {_LIKE: torch.from_numpy(np.zeros(1))}
        for k, part in enumerate(self._parts):
            for name, array in part.arrays.items():
                own = np.ascontiguousarray(array)
                own = own.view(np.int64) if own.dtype == np.float64 else own
                self.weights[f"{k}/{name}"] = torch.from_numpy(own)

    def _tensors(self, part: int, traced: Traced) -> dict[str, Tensor]:
        held = ((k, traced.weights[f"{part}/{k}"], a) for k, a in self._parts[part].arrays.items())
        return {k: t.view(torch.float64) if a.dtype == np.float64 else t for k, t, a in held}

    def __call__(
        self,
        points: Tensor,
        names: list[str],
        traced: Traced,
        masked: bool = True,
        finished: Finished | None = None,
    ) -> Values:
        """The named fields as (components, n), at `points` (d + D, n).

        Points that have `finished` solutions must lie in one range.
        """
        fields = [field for name in names for field in self.problem.fields if field.name == name]
        dtype, points = points.dtype, points.double()
        mu = points[self.problem.domain.dimension :, : 1 if traced.shared else None]
        values = dict(zip((p.name for p in self.problem.parameters), mu, strict=True))
        places = self._places(values, points[0, : 1 if traced.shared else None]).T
        low, high = places.new_tensor(self._ends).unbind(1)
        nearest = (places[:, None] - places[:, None].clamp(low, high)).square().sum(2).argmin(1)

        found = {f.name: points.new_zeros((f.components, points.shape[1])) for f in fields}
        for k, part in enumerate(self._parts):
            is_own, tensors = nearest == k, self._tensors(k, traced)
            if torch.compiler.is_compiling():
                # An exported program cannot pick points, so it works all ranges out for all.
                own = places.where(is_own[:, None], (low[k] + high[k]) / 2)
                new = part(Query(points, own, tensors, masked), fields)
                found = {name: new[name].where(is_own, old) for name, old in found.items()}
            elif is_own.all():
                found = part(Query(points, places, tensors, masked, finished), fields)
            elif is_own.any():
                new = part(Query(points[:, is_own], places[is_own], tensors, masked), fields)
                for name, old in found.items():
                    old[:, is_own] = new[name]
        return {name: found[name].to(dtype) for name in names}

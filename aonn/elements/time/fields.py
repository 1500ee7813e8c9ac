"""An expansion's fields at any points and times."""

from collections.abc import Sequence

import torch
from torch import Tensor

from aonn.elements.expansion import Expansion
from aonn.elements.fields import ExpansionFields, Query
from aonn.elements.forms.integrand import Values
from aonn.elements.time.system import TimeSystem
from aonn.problem.statement.symbols import Field
from aonn.symbolic.expressions import TIME


class TimeFields(ExpansionFields):
    def __init__(self, expansion: Expansion) -> None:
        super().__init__(expansion)
        assert isinstance(expansion.system, TimeSystem)
        self._space = space = expansion.system.space
        method = space.method
        self.arrays |= {
            "edges": space.steps.edges,
            "continuous": method.continuous,
            "broken": method.broken,
        }

    def __call__(self, query: Query, fields: Sequence[Field]) -> Values:
        """A constant control follows from the fields at the start."""
        found = super().__call__(query, [own for own in fields if not own.constant])
        constants = [own for own in fields if own.constant]
        return found | super().__call__(query._replace(at_start=True), constants)

    def _known(self, query: Query) -> Values:
        return super()._known(query) | {TIME.name: query.points[self._space.mesh.dimension]}

    def _within_step(self, query: Query) -> tuple[Tensor, Tensor]:
        """(n,) twice: the step of each time, and its share of that."""
        edges, values = query.tensors["edges"], self._known(query)
        knots = self._space.steps.ordered(values, query.points[0])
        lengths = knots.diff(dim=0)
        interval = (values[TIME.name] > knots[1:-1]).sum(0)[None]
        place = interval + (values[TIME.name] - knots.gather(0, interval)) / lengths.gather(
            0, interval
        )
        step = torch.bucketize(place[0].detach().contiguous(), edges[1:-1])
        return step, (place[0] - edges[step]) / edges.diff()[step]

    def _coefficients(self, query: Query, basis: Tensor, field: int, index: Tensor) -> Tensor:
        if query.at_start:
            return super()._coefficients(query, basis, field, index)
        space, (step, share) = self._space, self._within_step(query)
        table = query.tensors["continuous" if space.evolving[field] else "broken"]
        weights = torch.stack([share**power for power in range(len(table))], 1) @ table
        nodes = space.stages * step[:, None] + torch.arange(len(table), device=step.device)
        own = super()._coefficients(
            query, basis, field, space.width * nodes[:, :, None] + index[:, None]
        )
        return (weights[:, :, None] * own).sum(1)

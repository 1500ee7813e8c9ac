"""Points and weights on the parts that only a span has: its end, its time axis, and instants."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from aonn.geometry.cylinder import final_face
from aonn.problem.sampling.points import at_origin, interior_points
from aonn.problem.sampling.quadrature import USUAL, Fineness, Lattice, Quadrature
from aonn.problem.sampling.surfaces import Lines, Patch, Points, Surface
from aonn.problem.statement.statement import Statement, named
from aonn.symbolic.graph import Program

_SEARCHED = 2048  # Points of the box, among which one of the domain is looked for.
_TIME_ORDER = 384
# By the dimension in space: the order of the rule over an instant, and the most points that are
# kept of it inside and on the boundary.
_SECTION_ORDER, _MOST_POINTS = {1: 12, 2: 6, 3: 4}, {1: 24, 2: 48, 3: 64}
_PROBES = 16


def _without_normals(d: int, points: Tensor, weights: Tensor, owner: Tensor) -> Points:
    return Points(points, torch.zeros_like(points[:d]), weights, owner, torch.zeros_like(owner))


class End(Surface):
    """The domain at the final time."""

    def __init__(self, problem: Statement) -> None:
        super().__init__(problem, [Patch(final_face(problem.domain))])

    def rule(self, mu: np.ndarray, order: int | None = None, fineness: Fineness = USUAL) -> Points:
        instants = at_origin(self.problem, mu)
        instants[self._d - 1] = self._box(named(self.problem, instants))[-1]
        return _without_normals(self._d, *Quadrature(self.problem, order, fineness).at(instants))


class TimeAxis(Surface):
    """What holds on it depends on time alone, so any line through the domain stands for it."""

    def __init__(self, problem: Statement) -> None:
        super().__init__(problem, [])

    def crossed(self, mu: np.ndarray, lines: Sequence[Lines], power: int = 2) -> Points:
        inside, _, owners = Lattice(self.problem, _SEARCHED)(mu)
        anchors = inside[:, np.searchsorted(owners.numpy(), np.arange(len(mu)))]
        times, weights = (torch.from_numpy(np.array(array)) for array in lines[-1][:2])
        owner, place = (weights > 0).nonzero(as_tuple=True)
        points = anchors[:, owner]
        points[self._d - 1] = times[owner, place]
        return _without_normals(self._d, points, weights[owner, place], owner)

    def rule(self, mu: np.ndarray, order: int | None = None, fineness: Fineness = USUAL) -> Points:
        return super().rule(mu, order or _TIME_ORDER, fineness)

    def sample(
        self, count: int, seed: int, *, tuned: bool = True, on_faces: float = 0.0
    ) -> tuple[Tensor, Tensor]:
        points = interior_points(self.problem, count, seed, tuned=tuned, on_faces=on_faces)
        return points, torch.zeros_like(points[0])


class Sections(Surface):
    """Whole instants, for the integrals over space that give a schedule's gradient.

    One has `sides` points: first one for the time axis, then a rule over the domain, and then one
    over the `boundary`. Their patches are 0, 1, and from 2 on. `acting` has a function for each
    patch from 1 on, which is zero where no point is needed.
    """

    def __init__(self, problem: Statement, boundary: Surface | None, acting: Program) -> None:
        super().__init__(problem, [])
        d = problem.domain.space.dimension
        self._boundary, self._acting, self._order = boundary, acting, _SECTION_ORDER[d]
        probes = self._rules(interior_points(problem, _PROBES, 0))
        counts = [int(rule.owner.bincount(minlength=1).max()) for rule in probes]
        self._counts = [min(count, _MOST_POINTS[d]) for count in counts]
        self.sides = 1 + sum(self._counts)

    def _rules(self, instants: Tensor) -> list[Points]:
        rules = [_without_normals(self._d, *Quadrature(self.problem, self._order).at(instants))]
        if self._boundary is not None:
            found = self._boundary.at(instants, self._order)
            rules.append(found._replace(patch=found.patch + 1))
        return [
            rule.taken(
                self._acting(named(self.problem, rule.points)).gather(0, rule.patch[None])[0] != 0
            )
            for rule in rules
        ]

    def weighted_sample(
        self, count: int, seed: int, *, tuned: bool, on_faces: float
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The points of `count` instants, their patches, and their weights."""
        instants = interior_points(self.problem, count, seed, tuned=tuned, on_faces=on_faces)
        # Rows: the coordinates and parameters, the patch, and the weight.
        blank = torch.cat([instants, instants.new_zeros((2, count))])[:, :, None]
        tables = [blank.clone()]
        tables[0][-1] = 1
        shifts = np.random.default_rng(seed).uniform(size=count)
        for rule, size in zip(self._rules(instants), self._counts, strict=True):
            table = blank.repeat(1, 1, size)
            columns = torch.cat([rule.points, rule.patch[None] + 1, rule.weights[None]])
            lengths = rule.owner.bincount(minlength=count).tolist()
            for k, own in enumerate(columns.split(lengths, 1)):
                kept = _thinned(own, size, shifts[k])
                table[:, k, : kept.shape[1]] = kept
            tables.append(table)
        joined = torch.cat(tables, 2).flatten(1)
        return joined[:-2], joined[-2], joined[-1]


def _thinned(columns: Tensor, size: int, shift: float) -> Tensor:
    """At most `size` of a rule's points, by systematic resampling. The last row has the weights."""
    if columns.shape[1] <= size:
        return columns
    passed = columns[-1].cumsum(0).numpy()
    kept = columns[:, np.searchsorted(passed, (np.arange(size) + shift) / size * passed[-1])]
    kept[-1] = passed[-1] / size
    return kept

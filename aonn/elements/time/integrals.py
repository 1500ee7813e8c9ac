"""Integrals over space at given times, and a rule that adds them up over the steps."""

from collections.abc import Mapping

import numpy as np
import sympy
import torch
from sympy.core.relational import Relational
from torch import Tensor

from aonn.elements.expansion import Expansion
from aonn.elements.integrals import Integral
from aonn.elements.time.system import TimeSystem
from aonn.errors import AonnError
from aonn.geometry.parts import END, REGION, START, Part
from aonn.problem.section import hull
from aonn.solution.outputs.integrands import Integrands
from aonn.symbolic.expressions import TIME
from aonn.symbolic.inequalities import only_where

_MORE_POINTS = 2  # In a step, beyond its stages.


def time_rule(expansion: Expansion, mu: np.ndarray, cuts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Times and weights at parameters (D,), by Gauss's rule between the steps' edges and `cuts`."""
    system = expansion.system
    assert isinstance(system, TimeSystem)
    edges = system.mesh.steps.times(mu[None])[0]
    edges = np.union1d(edges, cuts.clip(edges[0], edges[-1]))
    places, weights = np.polynomial.legendre.leggauss(system.stages + _MORE_POINTS)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + places)).ravel(), (halves * weights).ravel()


def _in_section(system: TimeSystem, integrands: Integrands) -> Integrands:
    """A condition on the time moves from the part into the expressions."""
    section = system.lagrangian.problem
    part = section.lifting.part(integrands.part)
    expressions = list(map(section.lifting.change, integrands.expressions))
    if part.kind in (START, END):
        part = Part.whole(REGION, part.dimension).where(part.condition)
    timed = [holds for holds in part.conditions if holds.has(TIME)]
    relations = sympy.Tuple(*timed).atoms(Relational)
    moves = any(own.has(TIME) and own.has(*part.x) for own in relations)
    if moves or (timed and len(part.conditions) > 1):
        raise AonnError(f"an output cannot be taken over {part}, whose edge moves in time")
    expressions = [only_where(own, sympy.And(*timed)) for own in expressions]
    pieces = tuple((key, hull(holds)) for key, holds in part.pieces)
    return Integrands(section, Part(part.dimension, pieces, part.label), expressions)


class InstantIntegral:
    def __init__(self, expansion: Expansion, integrands: Integrands) -> None:
        assert isinstance(expansion.system, TimeSystem)
        self._expansion, self._system = expansion, expansion.system
        self._integral = Integral(self._system.section, _in_section(self._system, integrands))
        self._count = len(integrands.expressions)

    def __call__(self, mu: np.ndarray, numbers: Mapping[str, Tensor]) -> np.ndarray:
        """(m, integrands), at parameters (m, D). The `numbers` have the time and any schedules."""
        space, total = self._system.space, np.empty((len(mu), self._count))
        distinct, which = np.unique(mu, axis=0, return_inverse=True)
        for index, own in enumerate(distinct[:, None]):
            vectors, (rows,) = self._expansion.vectors(own), np.nonzero(which.ravel() == index)
            given = {name: values[torch.from_numpy(rows)] for name, values in numbers.items()}
            sections = space.at(vectors[0], space.steps.places(own, given[TIME.name].numpy()))
            first = np.append(space.by_node(vectors)[0, 0], vectors[0, space.border])
            total[rows] = self._integral(mu[rows], sections.__getitem__, given, first[None])
        return total

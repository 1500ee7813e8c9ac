"""Steps in time, between knots that follow the data's switches and move with the parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.elements.mesh.mesh import Mesh
from aonn.parametric.polynomial import Range
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import corners, from_unit, scattered, to_unit
from aonn.problem.sampling.points import at_origin, named
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import as_plane, branches, breaks_in

_FIRST_STEPS = 4  # Over the whole span.
_PROBES = 16  # Corners of a range, and as many places inside, at which switches are compared.
_APART = 1e-8  # Of the span, between two knots.
_SAME = 1e-9  # Of the span. A jump that moves no further with the parameters stays where it is.


@dataclass(frozen=True, eq=False)
class Steps:
    """The `knots` are times: the start, any others, and the end.

    They may pass each other as the parameters change. The k-th in time lies at k among the `edges`.
    """

    problem: Problem
    knots: Expressions
    edges: np.ndarray
    dimension = 1

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def program(self) -> Program:
        """Of the knots."""
        return Program(self.knots)

    def ordered(self, values: Mapping[str, Tensor], like: Tensor) -> Tensor:
        """(knots, n): their times in rising order, within the span and never quite together."""
        times = self.program(values, like)
        start, end = times[0], times[-1]
        gaps = _APART * (end - start) * torch.arange(len(self.knots), device=like.device)[:, None]
        shifted = times.clamp(start, end).sort(0).values - gaps
        return torch.minimum(shifted.cummax(0).values, end - gaps[-1]) + gaps

    def times(self, mu: np.ndarray) -> np.ndarray:
        """(m, steps + 1): those of the edges, at parameters (m, D). If none moves, m is 1."""
        origins = at_origin(self.problem, mu if self.program.names else mu[:1])
        knots = self.ordered(named(self.problem, origins), origins[0]).T.numpy()
        return np.array([np.interp(self.edges, np.arange(len(own)), own) for own in knots])

    def places(self, mu: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Those of some `times` among the `edges`, at parameters (1, D)."""
        return np.interp(times, self.times(mu)[0], self.edges)

    @property
    def cells(self) -> np.ndarray:
        """(steps, 2): the numbers of their edges."""
        return np.arange(len(self))[:, None] + np.arange(2)

    @property
    def at_coarse_vertex(self) -> np.ndarray:
        """(steps,): whether each begins or ends at a knot."""
        return (self.edges[self.cells] % 1 == 0).any(1)

    def refined(self, times: np.ndarray, towards: np.ndarray) -> Steps:
        """As `Mesh.refined`."""
        steps = self
        while (marked := (times > 0) | ((towards > 0) & steps.at_coarse_vertex)).any():
            middles = steps.edges[steps.cells[marked]].mean(1)
            steps = replace(steps, edges=np.union1d(steps.edges, middles))
            times, towards = ((own - marked).repeat(1 + marked) for own in (times, towards))
        return steps


@dataclass(frozen=True, eq=False, kw_only=True)
class SpanMesh(Mesh):
    """A mesh in space, with `steps`. Its items are its cells, and then the steps."""

    steps: Steps

    @classmethod
    def over(cls, mesh: Mesh, steps: Steps) -> SpanMesh:
        return cls(**{own.name: getattr(mesh, own.name) for own in fields(Mesh)}, steps=steps)

    @cached_property
    def in_space(self) -> Mesh:
        return Mesh(**{own.name: getattr(self, own.name) for own in fields(Mesh)})

    @property
    def factors(self) -> tuple[Any, ...]:
        return self.in_space, self.steps

    def refined(self, times: np.ndarray, towards: np.ndarray | int = 0) -> SpanMesh:
        of_cells, of_steps = np.hsplit(np.array(np.broadcast_arrays(times, towards)), [len(self)])
        return self.over(self.in_space.refined(*of_cells), self.steps.refined(*of_steps))


def first_steps(problem: Problem, within: Range) -> Steps:
    """Each switch gets a knot, if it lies in the span anywhere `within` the range."""
    box = np.vstack([corners(problem, _PROBES, 0), scattered(problem, _PROBES, 0)])
    mu = from_unit(problem, within.at(to_unit(problem, box))) if box.size else np.zeros((1, 0))
    start, end = problem.domain.lower[-1], problem.domain.upper[-1]
    candidates = [start, end, *_switches(problem, mu)]
    times = Program(candidates)(named(problem, at_origin(problem, mu))).numpy()
    shares, kept = ((times - times[0]) / (times[1] - times[0])).clip(0, 1), [0, 1]
    for index in range(2, len(candidates)):
        if (np.abs(shares[kept] - shares[index]).max(1) > _APART).all():
            kept.append(index)
    lengths = np.diff(np.sort(shares[kept], 0), axis=0).max(1)
    counts = np.ceil(_FIRST_STEPS * (lengths - _APART)).astype(int).clip(1)
    edges = [k + np.arange(count) / count for k, count in enumerate(counts)]
    knots = start, *(candidates[k] for k in kept[2:]), end
    return Steps(problem, knots, np.hstack([*edges, len(counts)]))


def _switches(problem: Problem, mu: np.ndarray) -> list[sympy.Expr]:
    """Those that a formula gives, and then any other jumps that are the same at all `mu` (m, D)."""
    known = {problem.domain.x[-1], *problem.parameters}
    levels = (
        own for own in breaks_in(sympy.Tuple(*problem.expressions())) if own.free_symbols <= known
    )
    planes = (as_plane(branch) for level in sorted(levels, key=str) for branch in branches(level))
    stated = [plane[1] for plane in planes if plane]
    first, last = (problem.features.in_space(own).jumps[-1] for own in mu[[0, -1]])
    fixed = (share for share in first if np.isclose(share, last, 0, _SAME).any())
    start, end = problem.domain.lower[-1], problem.domain.upper[-1]
    return [*stated, *(start + share * (end - start) for share in fixed)]

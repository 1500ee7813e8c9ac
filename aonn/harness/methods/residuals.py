"""The residuals of the optimality system, for fields that are any functions in torch."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from aonn.errors import AonnError
from aonn.harness.methods import parts
from aonn.harness.methods.derivatives import Derivatives, Function
from aonn.harness.methods.parts import Formulas
from aonn.problem.problem import Problem
from aonn.problem.sampling.quadrature import Quadrature
from aonn.problem.sampling.surfaces import HAIR, Patch
from aonn.problem.statement.kinds import elements_only
from aonn.problem.statement.statement import at_point, named
from aonn.problem.statement.symbols import labels_of
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator

Functions = Mapping[str, Function]

_NEAR = 1e-4  # Of the domain's size. A point may miss its surface by this, as in single precision.
_ROUNDINGS = 100  # Two sides of an interface are so many roundings of a coordinate away from it.
_ORDER_OVER_SPACE = {1: 48, 2: 12, 3: 6}  # Of the rule that integrates over one instant.


class Rows(NamedTuple):
    """Residuals at n points. Each is (n,) for one component, and else (n, components).

    Attributes:
        state: Of the state equations, or of their conditions.
        adjoint: The same for the adjoint equations.
        control: Each control that lives there, less the one that is optimal for the adjoint.
    """

    state: Tensor
    adjoint: Tensor
    control: Tensor


class _Surface:
    """Some patches, and which of them each point is on."""

    def __init__(self, problem: Problem, name: str, patches: Sequence[Patch]) -> None:
        self._problem, self._name = problem, name
        self._size = Program([problem.domain.space.outer.size])
        self._tests = [
            Program([face.level, indicator(holds), *face.limits]) for face, holds, _ in patches
        ]

    def nearest(self, points: Tensor) -> Tensor:
        """(n,): the index of a patch for each of the `points` (d + D, n)."""
        symbols = named(self._problem, points.detach())
        near, distances = _NEAR * self._size(symbols)[0], []
        for test in self._tests:
            level, holds, *limits = test(symbols)
            beyond = sum((-limit).clamp(min=0) for limit in limits)
            distances.append(level.abs() + beyond + (1 - holds) * near / 2)
        least, index = torch.stack(distances).nan_to_num(torch.inf).min(0)
        if len(strays := (least > near).nonzero()):
            where = at_point(self._problem, points.detach()[:, strays[0, 0]])
            raise AonnError(
                f"{len(strays)} of the points do not lie on the {self._name}{where}; "
                f'draw them with sample(..., part="{self._name}")'
            )
        return index


class Residuals:
    """Points are (d + D, n), and each table of rows is (components, n)."""

    def __init__(self, problem: Problem) -> None:
        if kind := elements_only(problem):
            fault = (
                f"{problem.name} has {kind}, so its optimality system has no residuals at points"
            )
            raise AonnError(f"{fault}; learn from bench.dataset(...)")
        self._problem, self._dimension = problem, problem.domain.dimension
        self._inside = parts.formulas_of(problem.system)

    def __call__(self, points: Tensor, functions: Functions, part: str | None) -> Rows:
        if part == parts.BOUNDARY:
            tables = self._on_the_boundary(points, functions)
        elif part == parts.INTERFACE:
            tables = self._across_interfaces(points, functions)
        elif part == parts.TIME:
            tables = self._on_the_time_axis(points, functions)
        else:
            formulas = self._inside if part is None else self._at_instants[part]
            symbols = self._symbols(points, functions, formulas.names)
            tables = [program(symbols) for program in formulas]
        return Rows(*(table[0] if len(table) == 1 else table.T for table in tables))

    def _symbols(self, points: Tensor, functions: Functions, names: set[str]) -> dict[str, Tensor]:
        x, mu = points[: self._dimension].T, points[self._dimension :].T
        derivatives = Derivatives(self._problem, functions, x.contiguous(), mu.contiguous())
        return named(self._problem, points) | derivatives.named(names)

    def _by_patch(
        self,
        points: Tensor,
        functions: Functions,
        patch: Tensor,
        programs: Sequence[Sequence[Program]],
    ) -> list[Tensor]:
        """The tables of the `programs` of each point's `patch`."""
        present = patch.unique().tolist()
        names = set().union(*(program.names for k in present for program in programs[k]))
        symbols = self._symbols(points, functions, names)
        tables = [points.new_zeros((len(own.outputs), len(patch))) for own in programs[0]]
        for k in present:
            chosen = (patch == k).nonzero()[:, 0]
            there = {name: values[chosen] for name, values in symbols.items()}
            pairs = zip(tables, programs[k], strict=True)
            tables = [table.index_copy(1, chosen, own(there).to(table)) for table, own in pairs]
        return tables

    @cached_property
    def _at_instants(self) -> dict[str, Formulas]:
        problem = self._problem
        return {parts.START: parts.at_the_start(problem), parts.END: parts.at_the_end(problem)}

    @cached_property
    def _boundary(self) -> tuple[_Surface, list[Formulas]]:
        formulas = parts.on_the_boundary(self._problem)
        return _Surface(self._problem, parts.BOUNDARY, list(formulas)), list(formulas.values())

    def _on_the_boundary(self, points: Tensor, functions: Functions) -> list[Tensor]:
        surface, formulas = self._boundary
        return self._by_patch(points, functions, surface.nearest(points), formulas)

    @cached_property
    def _interfaces(self) -> tuple[_Surface, list[Formulas], list[Program]]:
        """Its patches come in pairs. The last list has the level and the normal of each."""
        place = parts.place_named(self._problem, parts.INTERFACE)
        assert place is not None and place.surface is not None
        patches, size = place.surface.patches, self._problem.domain.space.outer.size
        return (
            _Surface(self._problem, parts.INTERFACE, patches[::2]),
            list(map(parts.formulas_of, place.patches)),
            [Program([size, patch.face.level, *patch.face.normal]) for patch in patches],
        )

    def _across_interfaces(self, points: Tensor, functions: Functions) -> list[Tensor]:
        """The sums of the fluxes out of both sides, each taken a hair's breadth away."""
        surface, formulas, faces = self._interfaces
        hair = max(HAIR, _ROUNDINGS * torch.finfo(points.dtype).eps)
        pair, sides = surface.nearest(points), []
        for patch in (2 * pair, 2 * pair + 1):
            steps = torch.zeros_like(points)
            for k in patch.unique().tolist():
                table = faces[k](named(self._problem, points.detach()[:, patch == k]))
                steps[: self._dimension, patch == k] = (table[1] - hair * table[0]) * table[2:]
            sides.append(self._by_patch(points + steps, functions, patch, formulas))
        return [first + second for first, second in zip(*sides, strict=True)]

    @cached_property
    def _time_axis(self) -> tuple[Formulas, list[list[Program]]]:
        """The list has the controls' coupling inside, and then on each patch of the boundary."""
        problem = self._problem
        axis, boundary = (parts.place_named(problem, own) for own in (parts.TIME, parts.BOUNDARY))
        assert axis is not None
        sources = problem.system, *(boundary.patches if boundary else ())
        return parts.formulas_of(axis.patches[0]), [[parts.program_of(c.totals)] for c in sources]

    def _on_the_time_axis(self, points: Tensor, functions: Functions) -> list[Tensor]:
        """A control of time alone answers to its coupling, integrated over space."""
        problem, (formulas, couplings) = self._problem, self._time_axis
        instants = points.detach().cpu().double()
        order = _ORDER_OVER_SPACE[problem.domain.space.dimension]
        nodes, weights, owner = Quadrature(problem, order).at(instants)
        rules = [(nodes, weights, owner, torch.zeros_like(owner))]
        if (boundary := parts.place_named(problem, parts.BOUNDARY)) and boundary.surface:
            found = boundary.surface.at(instants, order)
            rules.append((found.points, found.weights, found.owner, found.patch + 1))
        nodes, weights, owner, patch = (torch.cat(own, -1) for own in zip(*rules, strict=True))
        owner, patch = owner.to(points.device), patch.to(points.device)
        (coupling,) = self._by_patch(nodes.to(points), functions, patch, couplings)
        totals = points.new_zeros((len(coupling), points.shape[1]))
        totals = totals.index_add(1, owner, coupling * weights.to(points))
        labels = labels_of([control.total() for control in problem.schedules])
        symbols = self._symbols(points, functions, formulas.names)
        symbols.update(zip(labels, totals, strict=True))
        return [program(symbols) for program in formulas]

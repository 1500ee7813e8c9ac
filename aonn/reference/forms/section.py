"""A statement in time as one in space, whose expressions also hold the time t and the rates y:t.

So the weak form and the mesh of a stationary problem serve for it. A part that changes with time
becomes its *hull*, a fixed part that holds it always, and its terms say when they count.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from aonn.geometry.parts import Part
from aonn.problem.optimality.evolution import rate
from aonn.problem.problem import Problem
from aonn.problem.sampling.patches import Patchwork
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.statement.statement import Hints, Term
from aonn.problem.statement.symbols import Dirichlet, Field, labels_of
from aonn.symbolic import jets
from aonn.symbolic.expressions import TIME, Expressions, Parameter
from aonn.symbolic.inequalities import indicator, jumps_in, only_where

Basic = TypeVar("Basic", bound=sympy.Basic)


def _changes(part: Part) -> bool:
    return any(holds.has(TIME) for _, holds in part.pieces)


def _hull(condition: Boolean) -> Boolean:
    """Conditions hold no negation, so dropping an inequality can only widen them."""
    return condition.xreplace({r: sympy.true for r in condition.atoms(Relational) if r.has(TIME)})


class Section(Problem):
    """`windows` has the true part of each control whose support is only a hull."""

    def __init__(self, problem: Problem) -> None:
        self._timed = problem
        self._table = {problem.domain.x[-1]: TIME} | {
            rate(problem, label): jets.jet_symbol(label, TIME.name)
            for label in labels_of(problem.states)
        }
        self.name, self.domain, self.hints = problem.name, problem.domain.space, Hints()
        self.parameters, self.controls = problem.parameters, problem.controls
        self.states = tuple(map(self._state, problem.states))
        self.equations = self._each(problem.equations)
        self.fluxes = tuple(map(self._each, problem.fluxes))
        costs = self._each((problem.cost, problem.final_cost, problem.time_cost))
        self.cost, self.final_cost, self.time_cost = costs
        self.conditions = tuple(self._conditions())
        self.boundary_costs = tuple(self._boundary_costs())
        self.dirichlet = {
            name: tuple(Dirichlet(self._part(part), self._each(values)) for part, values in own)
            for name, own in problem.dirichlet.items()
        }
        supports = {name: self._part(part) for name, part in problem.supports.items()}
        self.windows = {name: part for name, part in supports.items() if _changes(part)}
        self.supports = {
            name: replace(part, pieces=tuple((key, _hull(holds)) for key, holds in part.pieces))
            for name, part in supports.items()
        }
        self.admissible = problem.admissible.changed(self._lifted)
        self.sets = {name: own.changed(self._lifted) for name, own in problem.sets.items()}

    def with_time_as_parameter(self, start: float, end: float) -> Problem:
        """For whatever probes expressions with numbers. It binds them by their names."""
        probed = copy.copy(self)
        probed.parameters = (*self.parameters, Parameter(TIME.name, start, end, log=False))
        return probed

    @property
    def has_unmeshed_jump(self) -> bool:
        """Whether data jumps where the mesh or the continuous elements cannot follow."""
        timed = self._timed
        parts = (*timed.boundary_parts(), *timed.supports.values())
        marks = (self._lifted(indicator(holds)) for part in parts for _, holds in part.pieces)
        levels = jumps_in(sympy.Tuple(*self.terms(), *marks))
        switched = [self._part(term.part) for term in timed.conditions]
        cut = (holds for part in filter(_changes, switched) for _, holds in part.pieces)
        return (
            any(level.has(TIME) for level in levels)
            or any(holds.has(*self.domain.x) for holds in cut)
            or (bool(levels) and any(state.pointwise for state in self.states))
        )

    def _lifted(self, expression: Basic) -> Basic:
        return expression.xreplace(self._table)

    def _each(self, expressions: Expressions) -> Expressions:
        return tuple(map(self._lifted, expressions))

    def _part(self, part: Part) -> Part:
        pieces = tuple((key, self._lifted(holds)) for key, holds in part.pieces)
        return replace(part, dimension=self.domain.dimension, pieces=pieces)

    def _state(self, state: Field) -> Field:
        """Without the networks' lift."""
        zero = None if state.boundary is None else (sympy.S.Zero,) * state.components
        plain = Field(state.name, state.components, zero, initial=state.initial)
        return replace(plain, pointwise=state.pointwise)

    def _boundary_costs(self) -> Iterator[Term]:
        for stated, cost in self._timed.boundary_costs:
            part = self._part(stated)
            if not _changes(part):
                yield Term(part, self._lifted(cost))
                continue
            for face in self.domain.faces:
                if (holds := part.on_face(face)) is not sympy.false:
                    hull = replace(part, pieces=((face.key, _hull(holds)),))
                    yield Term(hull, only_where(self._lifted(cost), holds))

    def _conditions(self) -> Iterator[Term]:
        """Conditions that take turns on a piece of the boundary become one, by cases."""
        stated = self._timed.conditions
        if not any(_changes(self._part(part)) for part, _ in stated):
            yield from (Term(self._part(part), self._lifted(row)) for part, row in stated)
            return
        patchwork = Patchwork(self._timed)
        fixed = [part for part in self._timed.boundary_parts() if not _changes(self._part(part))]
        turns: dict[Part, list[Patch]] = {}
        for patch in patchwork.patches:
            tests = [(part.on_face(patch.face), part in patch.parts) for part in fixed]
            holds = sympy.And(*(test if is_in else ~test for test, is_in in tests)).to_nnf(False)
            piece = Part(self.domain.dimension, ((patch.face.key, holds),), patch.face.name)
            turns.setdefault(piece, []).append(patch)
        for piece, patches in turns.items():
            cases = [*(patch.condition for patch in patches[:-1]), sympy.true]
            for rows in zip(*(patchwork.terms(stated, patch) for patch in patches), strict=True):
                yield Term(piece, self._lifted(sympy.Piecewise(*zip(rows, cases, strict=True))))

"""A statement in time as one in space, whose expressions also hold the time t and the rates y:t.

So the weak form and the mesh of a stationary problem serve for it. A part that changes with time
becomes its *hull*, a fixed part that holds it always, and its terms say when they count.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from aonn.geometry.parts import Part
from aonn.problem.optimality.evolution import rate
from aonn.problem.problem import Problem
from aonn.problem.sampling.patches import Patchwork
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.statement.rewriting import Rewriting
from aonn.problem.statement.statement import Statement, Term
from aonn.problem.statement.symbols import Field, labels_of
from aonn.symbolic import jets
from aonn.symbolic.expressions import TIME, Parameter
from aonn.symbolic.inequalities import indicator, jumps_in, only_where


def _changes(part: Part) -> bool:
    return any(holds.has(TIME) for _, holds in part.pieces)


def hull(condition: Boolean) -> Boolean:
    """Conditions hold no negation, so dropping an inequality can only widen them."""
    return condition.xreplace({r: sympy.true for r in condition.atoms(Relational) if r.has(TIME)})


def _without_lift(state: Field) -> Field:
    zero = None if state.boundary is None else (sympy.S.Zero,) * state.components
    plain = Field(state.name, state.components, zero, initial=state.initial, guess=state.guess)
    return replace(plain, pointwise=state.pointwise)


class Section(Problem):
    """`windows` has the true part of each control whose support is only a hull."""

    accepted = True

    def __init__(self, problem: Problem) -> None:
        self._timed = problem
        table = {problem.domain.x[-1]: TIME} | {
            rate(problem, label): jets.jet_symbol(label, TIME.name)
            for label in labels_of(problem.states)
        }
        self.lifting = Rewriting(problem.domain.space, lambda e: e.xreplace(table))
        vars(self).update({name: getattr(problem, name) for name in Statement.__annotations__})
        self.states = tuple(map(_without_lift, problem.states))
        self.lifting.apply(self)
        parts = (*self.boundary_parts(), *self.supports.values())
        self._marks = [indicator(holds) for part in parts for _, holds in part.pieces]
        self._switched = [part for part, _ in self.conditions if _changes(part)]
        if self._switched:
            self.conditions = tuple(self._conditions_by_cases())
        self.costs = tuple(fixed for term in self.costs for fixed in self._on_hulls(term))
        self.windows = {name: part for name, part in self.supports.items() if _changes(part)}
        for name, part in self.windows.items():
            widened = tuple((key, hull(holds)) for key, holds in part.pieces)
            self.supports[name] = replace(part, pieces=widened)

    def with_time_as_parameter(self, start: float, end: float) -> Problem:
        """For whatever probes expressions with numbers. It binds them by their names."""
        probed = copy.copy(self)
        probed.parameters = (*self.parameters, Parameter(TIME.name, start, end, log=False))
        return probed

    @property
    def has_unmeshed_jump(self) -> bool:
        """Whether data jumps where the mesh or the continuous elements cannot follow."""
        levels = jumps_in(sympy.Tuple(*self.terms(), *self._marks))
        cut = (holds for part in self._switched for _, holds in part.pieces)
        return (
            any(level.has(TIME) for level in levels)
            or any(holds.has(*self.domain.x) for holds in cut)
            or (bool(levels) and any(state.pointwise for state in self.states))
        )

    def _on_hulls(self, term: Term) -> Iterator[Term]:
        part, integrand = term
        if not _changes(part):
            yield term
            return
        for face in self.domain.faces:
            if (holds := part.on_face(face)) is not sympy.false:
                widened = replace(part, pieces=((face.key, hull(holds)),))
                yield Term(widened, only_where(integrand, holds))

    def _conditions_by_cases(self) -> Iterator[Term]:
        """Conditions that take turns on a piece of the boundary become one."""
        stated, patchwork, lifting = self._timed.conditions, Patchwork(self._timed), self.lifting
        fixed = [part for part in self._timed.boundary_parts() if not _changes(lifting.part(part))]
        turns: dict[Part, list[Patch]] = {}
        for patch in patchwork.patches:
            tests = [(part.on_face(patch.face), part in patch.parts) for part in fixed]
            holds = sympy.And(*(test if is_in else ~test for test, is_in in tests)).to_nnf(False)
            piece = Part(self.domain.dimension, ((patch.face.key, holds),), patch.face.name)
            turns.setdefault(piece, []).append(patch)
        for piece, patches in turns.items():
            cases = [*(patch.condition for patch in patches[:-1]), sympy.true]
            for rows in zip(*(patchwork.terms(stated, patch) for patch in patches), strict=True):
                yield Term(piece, lifting.change(sympy.Piecewise(*zip(rows, cases, strict=True))))

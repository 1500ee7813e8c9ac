"""The parts of a problem on which its optimality system has rows, as a method of one's own sees it.

Our networks hold Dirichlet, initial and final data exactly, so the derived system has no rows for
those. Here they have.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import sympy

from aonn.problem.optimality.natural import zero_elsewhere
from aonn.problem.optimality.system import PENALTY, Conditions, Place
from aonn.problem.problem import Problem
from aonn.problem.sampling.patches import Patchwork
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.statement.interfaces import kinks
from aonn.problem.statement.kinds import elements_only
from aonn.problem.statement.symbols import labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.graph import Program

BOUNDARY, INTERFACE, START, END, TIME = "boundary", "interface", "start", "end", "time"
_ZERO = sympy.S.Zero


class Formulas(NamedTuple):
    """The rows of the state equations, of the adjoint equations and of the controls."""

    state: Program
    adjoint: Program
    control: Program

    @classmethod
    def of(cls, *rows: Iterable[sympy.Expr]) -> "Formulas":
        return cls(*map(program_of, rows))

    @property
    def names(self) -> set[str]:
        return self.state.names | self.adjoint.names | self.control.names


def program_of(rows: Iterable[sympy.Expr]) -> Program:
    """The penalty on a steered state's misfit only helps a solver, and is left out."""
    return Program(sympy.S(row).xreplace({PENALTY: _ZERO}) for row in rows)


def names_of_parts(problem: Problem) -> tuple[str, ...]:
    has = {
        BOUNDARY: any(state.takes_condition for state in problem.states),
        INTERFACE: bool(
            kinks(problem) and not elements_only(problem) and place_named(problem, INTERFACE)
        ),
        START: problem.domain.timed,
        END: problem.domain.timed,
        TIME: bool(problem.schedules),
    }
    return tuple(name for name, present in has.items() if present)


def place_named(problem: Problem, name: str) -> Place | None:
    return next((place for place in problem.system.surfaces if place.name == name), None)


def _control_rows(conditions: Conditions) -> list[sympy.Expr]:
    """u - P(-gradient of the tracking cost / alpha), which is zero off the control's part."""
    terms = zip(conditions.support, conditions.control, conditions.recovered(), strict=True)
    return [support * (u - optimal) for support, u, optimal in terms]


def formulas_of(conditions: Conditions) -> Formulas:
    return Formulas.of(conditions.state, conditions.adjoint, _control_rows(conditions))


def at_the_start(problem: Problem) -> Formulas:
    misfits = [
        y - state.initial[k] if state.initial else _ZERO
        for state in problem.states
        for k, y in enumerate(state.symbols)
    ]
    return Formulas.of(misfits, [_ZERO] * len(misfits), ())


def at_the_end(problem: Problem) -> Formulas:
    if place := place_named(problem, END):
        return formulas_of(place.patches[0])
    adjoints = [p if y.initial else _ZERO for y in problem.states for p in y.adjoint().symbols]
    return Formulas.of([_ZERO] * len(adjoints), adjoints, ())


def on_the_boundary(problem: Problem) -> dict[Patch, Formulas]:
    patchwork, place = Patchwork(problem), place_named(problem, BOUNDARY)
    derived = {}
    if place and place.surface:
        pairs = zip(place.surface.patches, place.patches, strict=True)
        derived = {(patch.face.key, patch.parts): conditions for patch, conditions in pairs}
    return {
        patch: _on_a_patch(problem, patchwork, patch, derived.get((patch.face.key, patch.parts)))
        for patch in patchwork.patches
    }


def _on_a_patch(
    problem: Problem, patchwork: Patchwork, patch: Patch, derived: Conditions | None
) -> Formulas:
    """`derived` is None where the patch has nothing but Dirichlet data."""
    labels, controls = labels_of(problem.states), problem.controls_on(boundary=True)
    state: list[sympy.Expr] = [_ZERO] * len(labels)
    adjoint, control = state.copy(), [_ZERO] * len(symbols_of(controls))
    if derived:
        state, adjoint, control = [*derived.state], [*derived.adjoint], _control_rows(derived)
    for field in problem.states:
        for values in patchwork.dirichlet(field, patch):
            data = _acting(problem, patch, values)
            for y, p, value in zip(field.symbols, field.adjoint().symbols, data, strict=True):
                row = labels.index(y.name)
                state[row], adjoint[row] = y - value, p
    return Formulas.of(state, adjoint, control)


def _acting(problem: Problem, patch: Patch, values: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    """Dirichlet data on a patch, with only the controls that live there."""
    controls = problem.controls_on(boundary=True)
    absent = labels_of([c for c in controls if problem.supports[c.name] not in patch.parts])
    confined = zero_elsewhere(problem, problem.schedules)
    return [patch.face.with_normal(jets.at_zero(v, absent).xreplace(confined)) for v in values]

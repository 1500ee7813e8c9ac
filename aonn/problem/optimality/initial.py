"""Initial data as part of a state's lift: y = lift + onset * factor * anything.

Where initial and Dirichlet data disagree the state jumps, and so does the adjoint where a final
cost pulls at Dirichlet data. The lifts then hold the heat equation's answer to such a jump in a
half space, erf(distance / sqrt(4 a t)).
"""

import warnings
from dataclasses import replace

import sympy
from sympy.logic.boolalg import Boolean

from aonn.errors import AonnWarning
from aonn.geometry.cylinder import duration, elapsed, remaining
from aonn.geometry.faces import Face
from aonn.geometry.length_factors import vanishing_on
from aonn.geometry.parts import END
from aonn.problem.optimality.essential import on_face, pieces_of
from aonn.problem.optimality.evolution import diffusivity, rate
from aonn.problem.sampling.patches import Patchwork
from aonn.problem.sampling.points import interior_points
from aonn.problem.sampling.smoothness import is_smooth
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.sampling.trials import Trial
from aonn.problem.statement.statement import Statement, named
from aonn.problem.statement.symbols import Field, labels_of
from aonn.symbolic.expressions import TINY, Expressions
from aonn.symbolic.graph import Program
from aonn.symbolic.jets import at_zero, jets_in

_ROUNDING = 1e-12  # Of the data's largest value.
_NOTABLE = 1e-3  # Likewise. A smaller gap, such as a Gaussian's tail leaves, is closed silently.
_PROBES = 256


def started(problem: Statement, patchwork: Patchwork | None, state: Field) -> Field:
    """The `state`, whose lift has its Dirichlet data, with its initial data and its onsets too."""
    if state.initial is None or state.boundary is None:
        return state
    domain, layer, final = problem.domain, sympy.S.One, None
    at_start = {domain.x[-1]: domain.lower[-1]}
    pairs = zip(state.initial, state.boundary, strict=True)
    gaps = tuple(value - lift.xreplace(at_start) for value, lift in pairs)
    if patchwork and (misfits := _misfits(patchwork, state, gaps, state.initial)):
        _warn(state, misfits)
        layer = _layer(patchwork, state, list(misfits), elapsed(domain))
    # A final cost makes the adjoint's terminal values depend on the state.
    weak = jets_in(problem.cost_on(END), labels_of(problem.states))
    if patchwork and weak:
        final = _final_lift(patchwork, state)
    adjoint = sympy.S.One if weak else remaining(domain) / duration(domain)
    return replace(
        state,
        boundary=tuple(old + gap * layer for old, gap in zip(state.boundary, gaps, strict=True)),
        onsets=(elapsed(domain) / duration(domain), adjoint),
        final=final,
    )


def _final_lift(patchwork: Patchwork, state: Field) -> Expressions | None:
    """From the adjoint's terminal values for a state that is its Dirichlet data."""
    problem, domain = patchwork.problem, patchwork.problem.domain
    labels = labels_of(problem.states)
    data = dict(zip(state.symbols, state.boundary or (), strict=True))
    pulls = [
        problem.cost_on(END).diff(y)
        / problem.equations[labels.index(y.name)].diff(rate(problem, y.name))
        for y in state.symbols
    ]
    at_end = {domain.x[-1]: domain.upper[-1]}
    values = tuple(at_zero(pull.xreplace(data), labels).xreplace(at_end) for pull in pulls)
    if sympy.Tuple(*values).has(sympy.nan, sympy.zoo) or not is_smooth(problem, values):
        return None
    misfits = _misfits(patchwork, state, values, values)
    if max(misfits.values(), default=0) <= _NOTABLE:
        return None
    layer = _layer(patchwork, state, list(misfits), remaining(domain))
    return tuple(value * layer for value in values)


def _misfits(
    patchwork: Patchwork, state: Field, gaps: Expressions, beside: Expressions
) -> dict[Patch, float]:
    """The largest of the `gaps`, relatively, on the Dirichlet patches of each face that has any."""
    problem, program = patchwork.problem, Program(gaps)
    inside = named(problem, interior_points(problem, _PROBES, 0))
    size = float(Program([*gaps, *beside])(inside).abs().max()) + TINY
    misfits = {
        patch: float(program(named(problem, on_face(patchwork, patch))).abs().max()) / size
        for patch in patchwork.patches
        if patchwork.holds_data(state, patch)
    }
    for patch in [patch for patch, misfit in misfits.items() if misfit <= _ROUNDING]:
        if not all(Trial(patchwork, patch).agree(gap, sympy.S.Zero, size) for gap in gaps):
            misfits[patch] = _NOTABLE  # A gap that the points have missed is closed, too.
    apart = {patch.face for patch, misfit in misfits.items() if misfit > _ROUNDING}
    return {patch: misfit for patch, misfit in misfits.items() if patch.face in apart}


def _warn(state: Field, misfits: dict[Patch, float]) -> None:
    if faces := dict.fromkeys(p.face.name for p, misfit in misfits.items() if misfit > _NOTABLE):
        message = (
            f"the initial and the Dirichlet data of {state.name} disagree on {', '.join(faces)}, "
            f"so {state.name} jumps there at the start; both hold exactly"
        )
        warnings.warn(message, AonnWarning, stacklevel=5)


def _layer(patchwork: Patchwork, state: Field, patches: list[Patch], age: sympy.Expr) -> sympy.Expr:
    """0 on the `patches`, and 1 elsewhere where the `age` is zero."""
    width = sympy.sqrt(4 * diffusivity(patchwork.problem, state) * age + TINY)
    pieces = pieces_of(patchwork, patches).items()
    return sympy.Mul(*(sympy.erf(_distance(*piece) / width) for piece in pieces))


def _distance(face: Face, condition: Boolean) -> sympy.Expr:
    whole = condition is sympy.true and not face.trims
    return face.level if whole else face.size * vanishing_on({face: condition})

"""Initial data as part of a state's lift: y = lift + onset * factor * anything."""

import warnings
from dataclasses import replace

import sympy
from sympy.logic.boolalg import Boolean

from aonn.errors import AonnWarning
from aonn.problem.cylinder import duration, elapsed, remaining
from aonn.problem.data import Statement, named
from aonn.problem.essential import on_face, pieces_of
from aonn.problem.evolution import diffusivity
from aonn.problem.expressions import TINY, Expressions
from aonn.problem.faces import Face
from aonn.problem.factors import vanishing_on
from aonn.problem.graph import Program
from aonn.problem.jets import jets_in
from aonn.problem.patches import Patchwork
from aonn.problem.sampling import interior_points
from aonn.problem.surfaces import Patch
from aonn.problem.symbols import Field, labels_of

_ROUNDING = 1e-12  # Of the largest initial value.
_NOTABLE = 1e-3  # Likewise. A smaller gap, such as a Gaussian's tail leaves, is closed silently.
_PROBES = 256


def started(problem: Statement, patchwork: Patchwork | None, state: Field) -> Field:
    """The `state`, whose lift has its Dirichlet data, with its initial data and its onsets too."""
    if state.initial is None or state.boundary is None:
        return state
    domain = problem.domain
    at_start = {domain.x[-1]: domain.lower[-1]}
    pairs = zip(state.initial, state.boundary, strict=True)
    gaps = tuple(value - lift.xreplace(at_start) for value, lift in pairs)
    layer = sympy.S.One if patchwork is None else _layer(patchwork, state, gaps)
    lift = tuple(old + gap * layer for old, gap in zip(state.boundary, gaps, strict=True))
    # A final cost makes the adjoint's terminal values depend on the state.
    weak = jets_in(problem.final_cost, labels_of(problem.states))
    onset = elapsed(domain) / duration(domain)
    adjoint = sympy.S.One if weak else remaining(domain) / duration(domain)
    return replace(state, boundary=lift, onsets=(onset, adjoint))


def _layer(patchwork: Patchwork, state: Field, gaps: Expressions) -> sympy.Expr:
    """1 at the start, and 0 where the Dirichlet data is not the initial data.

    It is the heat equation's answer to such a jump in a half space, erf(distance / sqrt(4 a t)).
    """
    problem, program = patchwork.problem, Program(gaps)
    inside = named(problem, interior_points(problem, _PROBES, 0))
    size = float(Program([*gaps, *(state.initial or ())])(inside).abs().max())
    misfits: dict[Patch, float] = {
        patch: float(program(named(problem, on_face(patchwork, patch))).abs().max())
        for patch in patchwork.patches
        if patchwork.holds_data(state, patch)
    }
    apart = {patch.face for patch, misfit in misfits.items() if misfit > _ROUNDING * size}
    if not apart:
        return sympy.S.One
    worst = max(misfits, key=misfits.__getitem__)
    if misfits[worst] > _NOTABLE * size:
        message = (
            f"the initial and the Dirichlet data of {state.name} differ by {misfits[worst]:.3g} on "
            f"{worst.face.name}, so {state.name} jumps there at the start; both hold exactly"
        )
        warnings.warn(message, AonnWarning, stacklevel=5)
    width = sympy.sqrt(4 * diffusivity(problem, state) * elapsed(problem.domain) + TINY)
    pieces = pieces_of(patchwork, [patch for patch in misfits if patch.face in apart])
    return sympy.Mul(*(sympy.erf(_distance(*piece) / width) for piece in pieces.items()))


def _distance(face: Face, condition: Boolean) -> sympy.Expr:
    whole = condition is sympy.true and not face.trims
    return face.level if whole else face.size * vanishing_on({face: condition})

"""Whether a solution of the optimality system is the minimum that was asked for."""

import numpy as np

from aonn.elements.adaptive.comparison import RicherSolution
from aonn.elements.discrete.border import FLAT, scaled_spectrum
from aonn.elements.discrete.condensed import negative_in_blocks
from aonn.elements.discrete.enforcement import held_in_place
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.factors import Factors
from aonn.elements.discrete.newton import Tolerance, newton
from aonn.elements.discrete.sparse_solvers import Singular
from aonn.elements.discrete.violation import at_bounds
from aonn.problem.optimality.flaws import DISTINCT, LOWER, NO_EFFECT, NOISE, OTHER_BRANCH, SADDLE

NET_FLOW = (
    "the boundary data lets more flow into the closed domain than out of it, so the state equation "
    "has no solution; balance the flow, or give the domain an outflow"
)
_ROUNDING = 1e-12
_NUDGE = 1e-9  # A relative change of the fields that is no more than their error.
_SAME_FLOW = 0.01  # A net flow that two orders of elements agree on so well is the data's own.
_TRIAL_ORDER = {1: 6, 2: 3, 3: 2}  # By dimension, of the elements in which descent is first sought.
_RIVAL_STEPS = 12
# Scalars with this share of a flat direction are named, up to so many.
_NAMED, _MOST_NAMED = 0.1, 6


def flaw_of(equations: Equations, vectors: np.ndarray, richer: RicherSolution) -> str | None:
    """The `vectors` solve the `equations`. A flaw counts if the `richer` solution has it too."""
    if _has_no_effect(richer, vectors):
        return NO_EFFECT
    if equations.system.space.extra and (flaw := _flaw_in_border(equations, vectors)):
        return flaw
    if _is_pointwise_convex(equations, vectors):
        return None
    system = equations.system
    lower = system.on(system.mesh, min(system.order, _TRIAL_ORDER[system.mesh.dimension]))
    lower = system if system.limits else lower  # Other elements would touch a limit elsewhere.
    is_suspect = _descends(Equations(lower, equations.mu), lower.taken_from(system, vectors))
    return SADDLE if is_suspect and _descends(richer.equations, richer.vectors) else None


def _flaw_in_border(equations: Equations, vectors: np.ndarray) -> str | None:
    """The cost must curve upwards in all scalars and numbers that are free to move."""
    system = equations.system
    try:
        border = Factors(held_in_place(equations, vectors), vectors).border
        assert border is not None
        (free,) = np.nonzero(~at_bounds(equations, vectors)[0])
        values, directions = scaled_spectrum(border.reduced[np.ix_(free, free)])
        of_numbers = negative_in_blocks(border.of_numbers[None])
    except Singular:
        return None
    if (values < -FLAT).any() or of_numbers > len(system.lagrangian.layout.numbers):
        return SADDLE
    if (values > FLAT).all():
        return None
    shares = np.abs(directions[:, 0]) / np.linalg.norm(directions, axis=1)
    names = [system.lagrangian.layout.border[k] for k in free[shares > _NAMED * shares.max()]]
    return (
        f"the cost does not determine {', '.join(names[:_MOST_NAMED])}"
        f"{' and others' * (len(names) > _MOST_NAMED)}, as other values do just as well; add a "
        "price in aonn.once(...), or more sensors"
    )


def _effects(equations: Equations, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """For each component of a control, the state equations' derivatives by it at all points."""
    layout, found = equations.system.lagrangian.layout, dict[str, list[np.ndarray]]()
    for term in equations.terms:
        mixed = term.integrand.held(term.values(vectors))[1]
        for slopes in (own for jet, own in mixed.items() if layout.is_multiplier(jet.field)):
            for name, slope in zip(term.integrand.control, slopes, strict=True):
                found.setdefault(name, []).append((term.geometry.weights * slope.numpy()).ravel())
    return {name: np.concatenate(own) for name, own in found.items()}


def _has_no_effect(richer: RicherSolution, vectors: np.ndarray) -> bool:
    """A control's effect is zero if it is about as large as its own error."""
    if richer.level.system.lagrangian.is_linear:
        return False
    right = richer.vectors
    states = right, richer.level.raised(vectors), right * (1 + _NUDGE), right + 1
    now, before, nudged, elsewhere = (_effects(richer.equations, own) for own in states)
    return any(
        NOISE * np.linalg.norm(own) <= np.linalg.norm([own - before[name], own - nudged[name]])
        and elsewhere[name].any()
        for name, own in now.items()
    )


def has_net_flow(equations: Equations, richer: RicherSolution) -> bool:
    """With the boundary data alone, a floating pressure's equations add up to the net flow."""
    floating, flows = equations.system.lagrangian.floating, []
    if not floating:
        return False
    for own in (equations, richer.equations):
        space = own.system.space
        residual = own.residual(own.with_data(np.zeros((1, space.size))))[0]
        adjoints = floating[len(floating) // 2 :]
        rows = [own.system.field(residual[None], field) for field in adjoints]
        flows.append(np.array([row.sum() / (np.abs(row).sum() or 1) for row in rows]))
        flows.append(np.array([row.sum() for row in rows]))
    _, coarse, share, fine = flows
    return bool(
        ((np.abs(coarse - fine) < _SAME_FLOW * np.abs(fine)) & (np.abs(share) > _NUDGE)).any()
    )


def _is_pointwise_convex(equations: Equations, vectors: np.ndarray) -> bool:
    """In all but the multipliers at every point, with no term that joins a state and a control."""
    is_multiplier = equations.system.lagrangian.layout.is_multiplier
    for term in (*equations.terms, *equations.limits):
        second, mixed = term.integrand.held(term.values(vectors))
        if not all(is_multiplier(jet.field) for jet in mixed):
            return False
        primal = (pair for pair in second if not any(is_multiplier(jet.field) for jet in pair))
        own = {pair: second[pair].numpy() for pair in primal}
        jets = list(dict.fromkeys(jet for pair in own for jet in pair))
        shape = np.broadcast_shapes(*(entry.shape for entry in own.values()))
        hessians = np.zeros((*shape, len(jets), len(jets)))
        for pair, entry in own.items():
            first, last = map(jets.index, pair)
            hessians[..., first, last] = hessians[..., last, first] = entry
        eigenvalues = np.linalg.eigvalsh(hessians)
        if (eigenvalues[..., :1] < -_ROUNDING * eigenvalues[..., -1:]).any():
            return False
    return True


def _descends(equations: Equations, vectors: np.ndarray) -> bool:
    try:
        return bool(held_in_place(equations, vectors).hessian(vectors).fields.descends())
    except Singular:
        return False


def other_branch(equations: Equations, vectors: np.ndarray, tolerance: Tolerance) -> str | None:
    """The flaw, if a search that starts from the cost's target ends at a lower cost."""
    if (target := equations.system.lagrangian.other_start) is None:
        return None
    with np.errstate(all="ignore"):
        other = newton(equations, equations.start(target), tolerance, most=_RIVAL_STEPS)
    if other is None:
        return None
    control, rival = (equations.control(own) for own in (vectors, other.vectors))
    if np.linalg.norm(rival - control) <= DISTINCT * np.linalg.norm(control):
        return None
    cost, lower = (equations.cost_by_cell(own).total for own in (vectors, other.vectors))
    return OTHER_BRANCH if lower < cost - LOWER * abs(cost) else None

"""Solving at one parameter from far away, by way of easier problems."""

from collections.abc import Callable

import numpy as np

from aonn.elements.discrete.enforcement import Enforcement, is_crowded
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.limits import Box
from aonn.elements.discrete.newton import Solved, Tolerance, newton

_DEAREST = 1e12  # At this surcharge the controls keep their guess.
_EASIER = 1e2, 1e4, 1e8  # Surcharges from which to come down, in the order in which they are tried.
_ON_THE_WAY = 1e-2  # The tolerance of the solves before the last.
_STEPS_ON_THE_WAY = 10
_FIRST_STRIDE, _SHORTEST_STRIDE = 0.5, 2e-3

# From a share of the way, a start and a tolerance, to the solution there.
Path = Callable[[float, np.ndarray, Tolerance], Solved | None]


def _follow(path: Path, vectors: np.ndarray, tolerance: Tolerance) -> Solved | None:
    """From `vectors`, which solve the path's start, to its end."""
    reached, stride, loose = 0.0, _FIRST_STRIDE, Tolerance(_ON_THE_WAY, tolerance.largest)
    while stride >= _SHORTEST_STRIDE:
        share = min(reached + stride, 1.0)
        found = path(share, vectors, tolerance if share == 1 else loose)
        if found is None:
            stride = (share - reached) / 3
        elif share == 1:
            return found
        else:
            reached, vectors, stride = share, found.vectors, 1.5 * stride
    return None


def _lowering(
    equations: Equations, surcharge: float, vectors: np.ndarray, tolerance: Tolerance
) -> Solved | None:
    """From `vectors`, which solve the problem at this `surcharge`."""

    def path(share: float, start: np.ndarray, own: Tolerance) -> Solved | None:
        dearer = equations.surcharged((1 + surcharge) ** (1 - share) - 1)
        return newton(dearer, start, own, most=_STEPS_ON_THE_WAY)

    return _follow(path, vectors, tolerance)


def _loading(equations: Equations, vectors: np.ndarray, tolerance: Tolerance) -> Solved | None:
    """The residual of the `vectors` is taken away bit by bit."""
    residual = equations.residual(vectors)

    def path(share: float, start: np.ndarray, own: Tolerance) -> Solved | None:
        return newton(equations, start, own, (1 - share) * residual, _STEPS_ON_THE_WAY)

    return _follow(path, vectors, tolerance)


def solve_from(equations: Equations, vectors: np.ndarray, tolerance: Tolerance) -> Solved | None:
    """Directly if that works, and otherwise with penalties, dearer controls or lighter loads first.

    Raises:
        Infeasible: if the limits cannot be met.
    """
    if not is_crowded(equations, vectors) and (found := newton(equations, vectors, tolerance)):
        return found
    if equations.limits:
        return Enforcement()(equations, vectors, tolerance, solve_from)
    loose = Tolerance(_ON_THE_WAY, tolerance.largest)
    for surcharge in _EASIER:
        if found := newton(equations.surcharged(surcharge), vectors, loose):
            if found := _lowering(equations, surcharge, found.vectors, tolerance):
                return found
            break
    return _loading(equations, vectors, tolerance)


def solve_afresh(equations: Equations, tolerance: Tolerance) -> Solved | None:
    """From the statement's guesses. Those of the controls first give the state that they cause."""
    vectors, system = equations.start(), equations.system
    guessed = any(c.guess and c.is_recovered for c in system.problem.controls)
    has_start = not all(control.is_recovered for control in system.problem.controls)
    if not (guessed or (has_start and not system.lagrangian.is_linear)):
        return solve_from(equations, vectors, tolerance)
    scalars, unlimited = vectors[:, system.scalars], equations.penalised([])
    pinned = unlimited.within(Box(system.scalars, scalars, scalars))
    found = solve_from(pinned.surcharged(_DEAREST), vectors, Tolerance(_ON_THE_WAY))
    if found and guessed:
        found = _lowering(unlimited, _DEAREST, found.vectors, tolerance)
        return (
            solve_from(equations, found.vectors, tolerance) if found and equations.limits else found
        )
    # Without the adjoints the first step is that of Gauss and Newton, which goes downhill.
    return found and solve_from(equations, found.vectors * (system.signs > 0), tolerance)


def solve_towards(
    equations: Equations, mu: np.ndarray, vectors: np.ndarray, tolerance: Tolerance
) -> Solved | None:
    """From `vectors`, which solve the problem at other parameters `mu` (1, D)."""

    def path(share: float, start: np.ndarray, own: Tolerance) -> Solved | None:
        between = Equations(equations.system, (1 - share) * mu + share * equations.mu)
        return newton(between, between.with_data(start), own, most=_STEPS_ON_THE_WAY)

    return _follow(path, vectors, tolerance)

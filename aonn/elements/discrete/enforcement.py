"""Inequalities by ever stiffer penalties, where they bind on a whole area or the start is poor."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.exchange import Patience
from aonn.elements.discrete.factors import Factors
from aonn.elements.discrete.limits import LinearLimit, Penalty
from aonn.elements.discrete.newton import Solved, Tolerance, newton
from aonn.elements.discrete.placed import Placed
from aonn.elements.discrete.sparse_solvers import Singular
from aonn.elements.discrete.violation import TOUCHING, bound_unknowns, breaches
from aonn.parametric.snapshots import SMALL_SHARE

INFEASIBLE = "the problem is infeasible"
_RIGID = 1e4  # A penalty that is so many times `stiffness_of` holds a limit in place.
_MARGIN = 4  # The stages end with a violation that is so many times below the tolerance.
_TINY = 1e-300

Solve = Callable[[Equations, np.ndarray, Tolerance], Solved | None]


class Infeasible(Exception):
    """No control meets the constraints. The `vectors` come nearest, with a relative `violation`."""

    def __init__(self, message: str, vectors: np.ndarray, violation: float) -> None:
        super().__init__(message)
        self.vectors, self.violation = vectors, violation


def stiffness_of(
    limit: Placed, factors: Factors, equations: Equations, vectors: np.ndarray
) -> float:
    """One at which a penalty about halves the violation of a limit, where that is largest.

    If the controls sit on their bounds nothing yields, and the size of the cost must serve.
    """
    linear = LinearLimit(limit, vectors)
    values = linear.values[np.isfinite(linear.values)]
    if not len(values):
        return 1.0
    upper = linear.values >= values.mean()
    loads, area = np.zeros_like(vectors), float(limit.integral(upper)[0])
    limit.add_loads({jet: upper * slope for jet, slope in linear.slopes.items()}, loads)
    if (compliance := abs(float(loads[0] @ factors.solve(loads)[0]))) > 0:
        return area / compliance
    return (equations.cost_by_cell(vectors).size or 1.0) / (area * np.abs(values).max() ** 2 or 1.0)


def is_crowded(equations: Equations, vectors: np.ndarray) -> bool:
    """Whether `vectors` near a solution rest on the limits at more points than can be exchanged."""
    is_near = not equations.system.few_controls and vectors[:, equations.system.adjoints].any()
    return bool(is_near and bound_unknowns(equations, vectors)[0] > Patience().most)


def held_in_place(equations: Equations, vectors: np.ndarray) -> Equations:
    """With stiff springs where the limits bind, so that only free directions can curve down."""
    if not equations.limits:
        return equations
    factors, penalties = Factors(equations, vectors), []
    for limit, breach in zip(equations.limits, breaches(equations, vectors), strict=True):
        stiffness = _RIGID * stiffness_of(limit, factors, equations, vectors)
        penalties.append(Penalty(limit, stiffness, stiffness * TOUCHING * breach.unit[:, :, None]))
    return equations.penalised(penalties)


@dataclass(frozen=True)
class Enforcement:
    """The method of multipliers. The stiffness starts at `first` times `stiffness_of`, and grows.

    A problem is infeasible if neither the violation nor the control moves by more than `stuck` any
    more, though the penalty is `overwhelming` times the cost.
    """

    first: float = 10.0
    head_start: float = 1e4  # A further factor, where the start `is_crowded` already.
    last_change: float = 8.0  # Of the control in the last stage, over the tolerance.
    growth: float = 10.0
    stages: int = 24
    loose: float = 1e-3  # The tolerance of the first stage.
    stuck: float = 0.02
    overwhelming: float = 1e3
    few_cells: int = 30  # If penalties act in no more, exact steps are tried again.

    def __call__(
        self, equations: Equations, vectors: np.ndarray, tolerance: Tolerance, solve: Solve
    ) -> Solved | None:
        """At one parameter. `solve` takes equations that have no limits.

        Raises:
            Infeasible: if it finds that they cannot be met.
        """
        try:
            return self._staged(equations, vectors, tolerance, solve)
        except Singular:
            return None

    def _staged(
        self, equations: Equations, vectors: np.ndarray, tolerance: Tolerance, solve: Solve
    ) -> Solved | None:
        factors, change, before = Factors(equations, vectors), self.loose, np.inf
        first = self.first * (self.head_start if is_crowded(equations, vectors) else 1)
        penalties = [
            Penalty(limit, first * stiffness_of(limit, factors, equations, vectors))
            for limit in equations.limits
        ]
        last_change = self.last_change * math.sqrt(tolerance.share)  # A judge goes further.
        for stage in range(self.stages):
            own = Tolerance(
                max(min(change, self.loose) / 10, tolerance.relative), tolerance.largest
            )
            if (found := solve(equations.penalised(penalties), vectors, own)) is None:
                return None
            old, new = equations.control(vectors), equations.control(vectors := found.vectors)
            unit = max(float(np.linalg.norm(new)), SMALL_SHARE * tolerance.largest) + _TINY
            change = float(np.linalg.norm(new - old)) / unit
            broken = breaches(equations, vectors)
            worst = max(broken, key=lambda own: own.relative.max())
            is_met = _MARGIN * worst.relative.max() <= tolerance.relative
            if stage and is_met and change <= last_change * tolerance.relative:
                return Solved(vectors, factors)
            forces = [penalty.forces(vectors) for penalty in penalties]
            is_stuck = change < self.stuck and worst.excess.max() > (1 - self.stuck) * before
            if is_stuck and self._overwhelms(equations, vectors, penalties):
                words = worst.words(equations.system.problem.domain.names)
                message = f"{INFEASIBLE}: with the best control, {words}"
                raise Infeasible(message, vectors, float(worst.relative.max()))
            has_few = not is_stuck and sum(own.any(2).sum() for own in forces) <= self.few_cells
            if has_few and (exact := newton(equations, vectors, tolerance, most=1)):
                return exact
            before = worst.excess.max()
            pairs = zip(penalties, forces, strict=True)
            penalties = [Penalty(p.limit, self.growth * p.stiffness, force) for p, force in pairs]
        return None

    def _overwhelms(
        self, equations: Equations, vectors: np.ndarray, penalties: list[Penalty]
    ) -> bool:
        energy = sum(p.limit.integral(p.forces(vectors) ** 2)[0] / p.stiffness for p in penalties)
        return bool(energy > self.overwhelming * equations.cost_by_cell(vectors).size)

"""Solving the equations of one step after another, with factors that steps of one length share."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from reference_solvers.optimisation.factors import Factors
from reference_solvers.optimisation.newton import Newton, Residual
from reference_solvers.transient.decoupled import Decoupled
from reference_solvers.transient.instant import RATE, STATE, Instant
from reference_solvers.transient.steps import RATES, STAGES

SAME_LENGTH = 11  # digits, in which two steps that share factors agree
# A flow's matrix changes along the time, but little from sweep to sweep. So stretches of the time
# keep factors of their own, for so many unknowns in all, which take up to 1 GB.
KEPT_UNKNOWNS = 200_000
SLOW_CONTRACTION = 0.3  # A factorisation costs as much as the iterations that this rate needs.


class StepSolver:
    """Values are the coefficients of a step's stages, one stage after the other.

    The equations of a sweep `backwards` have the transposed matrix.
    """

    def __init__(self, instant: Instant, *, backwards: bool) -> None:
        states, size = instant.states, instant.states.space.dim()
        self._instant, self._backwards = instant, backwards
        self._name = "adjoint" if backwards else "state"
        self._fields = np.tile(states.fields, STAGES)
        self._fixed = np.concatenate([states.fixed + k * size for k in range(STAGES)])
        self._evening = np.tile(np.sqrt(states.slips), STAGES)
        # SciPy's complex factors do not balance several fields, and fill up in three dimensions.
        self._decouples = len(states.unknowns) == 1 and states.mesh.topology().dim() < 3
        self._factors: dict[str, Factors | Decoupled] = {}
        self._stretches = max(KEPT_UNKNOWNS // len(self._fields), 1)
        self._newtons: dict[tuple[str, int], Newton] = {}
        self._latest: dict[str, Newton] = {}

    def solve(
        self,
        length: float,
        progress: float,
        residual: Residual,
        derivative: Callable[[np.ndarray], Any],
        start: np.ndarray,
    ) -> np.ndarray:
        """The root of `residual`, from values that are right at the fixed coefficients.

        `derivative(values)` is that of the step's state equation. `progress` is the share of all
        steps that lie before it.
        """

        def factorise(values: np.ndarray) -> Factors:
            matrix = derivative(values).T if self._backwards else derivative(values)
            name, evening = f"{self._name} equation", (self._evening, self._evening)
            return Factors(name, matrix.tocsr(), self._fields, self._fixed, evening)

        key = f"{length:.{SAME_LENGTH}g}"
        if self._instant.has_fixed_operator:
            if key not in self._factors:
                self._factors[key] = (
                    self._decoupled(length) if self._decouples else factorise(start)
                )
            return start - self._factors[key].solve(residual(start))
        stretch = key, int(progress * self._stretches)
        latest = self._latest.get(key) or Newton(self._name, self._fields, start, SLOW_CONTRACTION)
        # A stretch borrows the latest factors until it has needed its own.
        newton = self._latest[key] = self._newtons.get(stretch) or copy.copy(latest)

        def renew(values: np.ndarray) -> Factors:
            self._newtons[stretch] = newton
            return factorise(values)

        newton.values = start
        newton.solve(residual, renew)
        return newton.values

    def _decoupled(self, length: float) -> Decoupled:
        operator, mass = (self._instant.residual.slope(k, 0.0, []) for k in (STATE, RATE))
        rates = RATES / length
        if self._backwards:
            operator, mass, rates = operator.T, mass.T, rates.T
        return Decoupled(
            f"{self._name} equation", operator, mass, rates, self._instant.states.fixed
        )

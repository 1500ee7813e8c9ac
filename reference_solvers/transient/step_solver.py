"""Solving the equations of one step after another, with factors that steps of one length share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from reference_solvers.factors import Factors
from reference_solvers.newton import Newton, Residual
from reference_solvers.transient.instant import Instant
from reference_solvers.transient.steps import STAGES

SAME_LENGTH = 11  # digits, in which two steps that share factors agree


class StepSolver:
    """Values are the coefficients of a step's stages, one stage after the other."""

    def __init__(self, name: str, instant: Instant) -> None:
        states, size = instant.states, instant.states.space.dim()
        self._name, self._linear = name, instant.has_fixed_operator
        self._fields = np.tile(states.fields, STAGES)
        self._fixed = np.concatenate([states.fixed + k * size for k in range(STAGES)])
        self._evening = np.tile(np.sqrt(states.slips), STAGES)
        self._factors: dict[str, Factors] = {}
        self._newtons: dict[str, Newton] = {}

    def solve(
        self,
        length: float,
        residual: Residual,
        derivative: Callable[[np.ndarray], Any],
        start: np.ndarray,
    ) -> np.ndarray:
        """The root of `residual`, from values that are right at the fixed coefficients."""

        def factorise(values: np.ndarray) -> Factors:
            name, evening = f"{self._name} equation", (self._evening, self._evening)
            return Factors(name, derivative(values).tocsr(), self._fields, self._fixed, evening)

        key = f"{length:.{SAME_LENGTH}g}"
        if self._linear:
            if key not in self._factors:
                self._factors[key] = factorise(start)
            return start - self._factors[key].solve(residual(start))
        newton = self._newtons.setdefault(key, Newton(self._name, self._fields, start))
        newton.values = start
        newton.solve(residual, factorise)
        return newton.values

"""A statement on one mesh and one set of steps."""

from dataclasses import replace

import numpy as np

from reference_solvers.forms.discrete import ControlSpace
from reference_solvers.optimisation.factors import field_sizes
from reference_solvers.transient.data import boundary_values
from reference_solvers.transient.instant import Instant
from reference_solvers.transient.rules import OverTime
from reference_solvers.transient.steps import Steps


class ProblemInTime(ControlSpace):
    """The state and the adjoint of an `Iterate` are (stages, coefficients)."""

    def __init__(self, instant: Instant, steps: Steps) -> None:
        super().__init__(
            replace(control, points=OverTime(control.points, steps, instant.clock))
            for control in instant.controls
        )
        self.instant, self.steps = instant, steps
        self.boundary_values = boundary_values(instant.stated, instant.states, steps.times)

    def state_sizes(self, state: np.ndarray) -> np.ndarray:
        return field_sizes(np.sqrt(np.mean(state**2, axis=0)), self.instant.states.fields)

    def by_stage(self, values: np.ndarray) -> list[np.ndarray]:
        """Each control's share of a vector, as a view (stages, points x components)."""
        return [own.reshape(len(self.boundary_values), -1) for _, own in self.split(values)]

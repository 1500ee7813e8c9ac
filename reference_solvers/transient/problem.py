"""A statement on one mesh and one set of steps."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reference_solvers.forms.discrete import ControlSpace, joined
from reference_solvers.optimisation.factors import field_sizes
from reference_solvers.transient.data import boundary_values
from reference_solvers.transient.instant import Instant
from reference_solvers.transient.observed.initial import Projected
from reference_solvers.transient.observed.moments import moments_of
from reference_solvers.transient.observed.observations import Observations
from reference_solvers.transient.observed.penalties import Penalty
from reference_solvers.transient.observed.readings import Tables
from reference_solvers.transient.observed.sampling import STATES, Sampling
from reference_solvers.transient.rules import OverTime
from reference_solvers.transient.steps import Steps


class Observed(NamedTuple):
    """A cost, its derivative by the states' coefficients, and its L2 gradient by the controls."""

    cost: float
    by_state: np.ndarray | None
    sensitivity: np.ndarray


class ProblemInTime(ControlSpace):
    """The state and the adjoint of an `Iterate` are (stages, coefficients).

    `scalars` has the indices of those controls' components. They have no price, so each is `lent`
    one, which the tracking cost gives back.
    """

    def __init__(self, instant: Instant, steps: Steps) -> None:
        stated, moments = instant.stated, moments_of(steps)
        entries = stated["controls"]
        super().__init__(
            replace(own, points=OverTime(own.points, steps, instant.clock, entry["constant"]))
            for own, entry in zip(instant.controls, entries, strict=True)
        )
        self.instant, self.steps = instant, steps
        self._names = [entry["name"] for entry in entries]
        self.boundary_values = boundary_values(stated, instant.states, steps.times)
        marks = (np.full(own.layout, own.points.is_scalar) for own in self.controls)
        self.scalars, self.lent = np.flatnonzero(joined(marks)), np.zeros_like(self.alpha)
        self._projected = [
            Projected(label, graph, self._sampling, moments["start"])
            for label, graph in stated["time"]["projected"].items()
        ]
        self.observations = None
        if any(stated["observed"].values()):
            self.observations = Observations(stated, self._sampling, moments)

    @cached_property
    def _sampling(self) -> Sampling:
        return Sampling(self.instant)

    @property
    def penalties(self) -> dict[int, Penalty]:
        return self.observations.penalties if self.observations else {}

    def lend(self, prices: np.ndarray) -> None:
        """One for each of the `scalars`."""
        self.alpha[self.scalars] = self.lent[self.scalars] = prices
        for control, alpha in self.split(self.alpha):
            control.alpha = alpha

    def state_sizes(self, state: np.ndarray) -> np.ndarray:
        return field_sizes(np.sqrt(np.mean(state**2, axis=0)), self.instant.states.fields)

    def by_stage(self, values: np.ndarray) -> list[np.ndarray]:
        """Each control's share of a vector, as a view (stages, points x components)."""
        stages = len(self.boundary_values)
        return [
            np.broadcast_to(own, (stages, own.shape[1])) for own in self.tables(values).values()
        ]

    def summed(self, by_stage: list[np.ndarray]) -> np.ndarray:
        """The transpose of `by_stage`."""
        pairs = zip(self.controls, by_stage, strict=True)
        return joined(own.sum(axis=0) if control.points.constant else own for control, own in pairs)

    def tables(self, values: np.ndarray, state: np.ndarray | None = None) -> Tables:
        """Each control's share of a vector, with a row for each of its times; and any state."""
        tables: Tables = {} if state is None else {STATES: state}
        for name, (control, own) in zip(self._names, self.split(values), strict=True):
            tables[name] = own.reshape(len(control.points.times), -1)
        return tables

    def initial(self, control: np.ndarray) -> np.ndarray:
        """The coefficients of the state at the start."""
        coefficients = self.instant.initial.copy()
        for own in self._projected:
            coefficients[own.dofs] = own.coefficients(self.tables(control))
        return coefficients

    def through_initial(self, control: np.ndarray, by_initial: np.ndarray) -> np.ndarray:
        """The derivative by the controls, for one by the coefficients at the start."""
        slope = np.zeros_like(control)
        for own in self._projected:
            own.pull(self.tables(control), by_initial[own.dofs], self.tables(slope))
        return slope

    def observed(self, control: np.ndarray, state: np.ndarray) -> Observed:
        """The share of the tracking cost that is not in the forms."""
        refund = -self.lent * control
        cost = self.inner(refund, control) / 2
        if self.observations is None:
            return Observed(cost, None, refund)
        value, slopes = self.observations.cost(self.tables(control, state))
        by_control = joined(slopes[name] for name in self._names)
        return Observed(cost + value, slopes[STATES], refund + by_control / self.weights)

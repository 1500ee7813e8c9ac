"""The cost as a function of the controls alone: a sweep forwards in time, and one backwards.

The backward sweep is the exact adjoint of the forward one. `confirm` holds it to dolfin-adjoint,
whose tape is too slow to be replayed in every iteration.
"""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.discrete import Iterate
from reference_solvers.transient.instant import RATE, STATE, Instant
from reference_solvers.transient.problem import ProblemInTime
from reference_solvers.transient.step_solver import StepSolver
from reference_solvers.transient.steps import AT_END, INFLOW, RATES, STAGES
from reference_solvers.transient.terms import Term, Values


@dataclass(frozen=True)
class _Step:
    """`before` is the state at its start. `controls` are (stages, values) each.

    `progress` is the share of all steps that lie before it.
    """

    instant: Instant
    length: float
    progress: float
    times: np.ndarray
    before: np.ndarray
    controls: list[np.ndarray]

    def values(self, state: np.ndarray, adjoint: np.ndarray | None = None) -> list[Values]:
        """Those of each stage."""
        state = state.reshape(STAGES, -1)
        rates = (RATES @ state - np.outer(INFLOW, self.before)) / self.length
        adjoints = [None] * STAGES if adjoint is None else adjoint.reshape(STAGES, -1)
        return list(zip(state, rates, adjoints, *self.controls, strict=True))

    def each(self, term: Term, values: list[Values]) -> np.ndarray:
        return np.array([term(*stage) for stage in zip(self.times, values, strict=True)])

    def residual(self, state: np.ndarray) -> np.ndarray:
        return self.each(self.instant.residual, self.values(state)).ravel()

    def derivative(self, state: np.ndarray) -> Any:
        rows, slope = [], self.instant.residual.slope
        for k, stage in enumerate(zip(self.times, self.values(state), strict=True)):
            mass = slope(RATE, *stage)
            rows.append([mass * (factor / self.length) for factor in RATES[k]])
            rows[k][k] += slope(STATE, *stage)
        return sparse.bmat(rows)


class Sweeps:
    """Newton's method starts each step from the last sweep's values, once there are any."""

    def __init__(self, problem: ProblemInTime, start: np.ndarray | None = None) -> None:
        self.problem, self.start = problem, problem.start if start is None else start
        self._instant = problem.instant
        self._last: Iterate | None = None
        self._forward = StepSolver(problem.instant, backwards=False)
        self._backward = StepSolver(problem.instant, backwards=True)
        self._times, self._lengths = problem.steps.times, problem.steps.lengths

    def evaluate(self, control: np.ndarray) -> Iterate:
        if self._last and control is self._last.control:
            return self._last
        self.problem.evaluations += 1
        state, tracking = self._state(control)
        observed, adjoint, sensitivity = self.backwards(control, state)
        self._last = Iterate(control, tracking + observed, sensitivity, state, adjoint)
        return self._last

    def backwards(
        self, control: np.ndarray, state: np.ndarray, source: np.ndarray | None = None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The observed cost, the adjoint and the sensitivity.

        A `source` is added to the derivative by the state.
        """
        observed = self.problem.observed(control, state)
        sources = [own for own in (source, observed.by_state) if own is not None]
        adjoint, sensitivity = self._adjoint(control, state, sources)
        return observed.cost, adjoint, sensitivity + observed.sensitivity

    def _step(
        self, n: int, initial: np.ndarray, state: np.ndarray, controls: list[np.ndarray]
    ) -> tuple[_Step, slice]:
        own = slice(STAGES * n, STAGES * (n + 1))
        before = AT_END @ state[own.start - STAGES : own.start] if n else initial
        shares = [values[own] for values in controls]
        length, progress = self._lengths[n], n / len(self._lengths)
        return _Step(self._instant, length, progress, self._times[own], before, shares), own

    def _at_end(self, term: Term, state: np.ndarray) -> Any:
        values = [AT_END @ state[-STAGES:], *[None] * (len(self._instant.inputs) - 1)]
        return term(self.problem.steps.edges[-1], values)

    def _state(self, control: np.ndarray) -> tuple[np.ndarray, float]:
        """The state and its tracking cost."""
        problem, instant = self.problem, self._instant
        controls, initial, tracking = problem.by_stage(control), problem.initial(control), 0.0
        state = np.empty((len(self._times), len(initial)))
        for n in range(len(problem.steps)):
            step, own = self._step(n, initial, state, controls)
            state[own] = self._step_state(step, own)
            costs = map(instant.tracking, step.times, step.values(state[own]))
            tracking += step.length / STAGES * sum(costs)
        return state, tracking + self._at_end(instant.final, state)

    def _step_state(self, step: _Step, own: slice) -> np.ndarray:
        def solved_from(start: np.ndarray) -> np.ndarray:
            start[:, self._instant.states.fixed] = self.problem.boundary_values[own]
            found = self._forward.solve(
                step.length, step.progress, step.residual, step.derivative, start.ravel()
            )
            return found.reshape(STAGES, -1)

        if self._last:
            # The last sweep may have tried a control that is far from this one.
            with contextlib.suppress(SolverFailure):
                return solved_from(self._last.state[own].copy())
        return solved_from(np.tile(step.before, (STAGES, 1)))

    def _adjoint(
        self, control: np.ndarray, state: np.ndarray, sources: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The adjoint, and the sensitivity that comes through the forms and the initial data."""
        problem, instant = self.problem, self._instant
        controls, initial = problem.by_stage(control), problem.initial(control)
        adjoint, shares = np.zeros_like(state), [np.empty(own.shape) for own in controls]
        later = self._at_end(instant.final_slope, state)  # by the state at the end of the step
        for n in reversed(range(len(problem.steps))):
            step, own = self._step(n, initial, state, controls)
            load = np.outer(AT_END, later) + sum(source[own] for source in sources)
            start = self._last.adjoint[own] if self._last else adjoint[own]
            adjoint[own] = self._step_adjoint(step, state[own], load, start)
            values = step.values(state[own], adjoint[own])
            later = -INFLOW @ step.each(instant.by_rate, values) / STAGES
            for share, term in zip(shares, instant.by_controls, strict=True):
                share[own] = step.each(term, values) * (step.length / STAGES)
        slope = problem.summed(shares) + problem.through_initial(control, later)
        return adjoint, slope / problem.weights

    def _step_adjoint(
        self, step: _Step, state: np.ndarray, load: np.ndarray, start: np.ndarray
    ) -> np.ndarray:
        """It makes the Lagrangian, with the `load` added, stationary in the step's state."""
        instant = self._instant

        def residual(adjoint: np.ndarray) -> np.ndarray:
            values = step.values(state, adjoint)
            through_rates = RATES.T @ step.each(instant.by_rate, values) + STAGES * load
            return -(step.each(instant.by_state, values) + through_rates / step.length).ravel()

        def derivative(_: np.ndarray) -> Any:
            return step.derivative(state)

        found = self._backward.solve(
            step.length, step.progress, residual, derivative, start.flatten()
        )
        return found.reshape(STAGES, -1)

"""A solution on one mesh and one set of steps, as another sees it."""

import contextlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.discrete import Optimum, joined
from reference_solvers.forms.quadrature import by_rows
from reference_solvers.optimisation.optimisers import Stopping
from reference_solvers.transient.passes import minimise_in_passes
from reference_solvers.transient.problem import ProblemInTime
from reference_solvers.transient.sweeps import Sweeps

Squares = dict[str, np.ndarray]  # by role: each stage's term of a squared L2 norm


@dataclass(frozen=True, eq=False)
class Level:
    problem: ProblemInTime
    optimum: Optimum

    @classmethod
    def solved(
        cls, problem: ProblemInTime, start: np.ndarray | None, stopping: Stopping
    ) -> "Level":
        if start is not None:
            # A cheap control magnifies the error of a coarser level, and may then have no state.
            with contextlib.suppress(SolverFailure):
                return cls(problem, minimise_in_passes(Sweeps(problem, start), stopping))
            problem = ProblemInTime(problem.instant, problem.steps)  # with fresh penalties
        return cls(problem, minimise_in_passes(Sweeps(problem), stopping))

    @property
    def objective(self) -> float:
        return self.problem.objective(self.optimum.iterate)

    def control_on(self, other: ProblemInTime) -> np.ndarray:
        """The control that its sensitivity gives at the other's points and stages."""
        problem, shares = self.problem, []
        in_time = problem.steps.extension(other.steps.times)
        pairs = zip(problem.split(self.optimum.iterate.sensitivity), other.controls, strict=True)
        for (own, sensitivity), its in pairs:
            values = own.points.by_stage(-sensitivity / own.alpha)
            if other.instant is not problem.instant:
                in_space = own.points.rule.extension(its.points.rule.coordinates())
                values = np.stack([in_space @ stage for stage in values])
            values = values.reshape(len(values), -1)
            shares.append(values if own.points.constant else in_time @ values)
        return other.proximal(joined(shares), 1.0)

    @cached_property
    def cell_coefficients(self) -> np.ndarray:
        """(cells, nodes of a cell, components): indices for all the states but pressures."""
        states = self.problem.instant.states
        indices = np.arange(states.space.dim())
        quadratic = (unknown for unknown in states.unknowns if not unknown.is_pressure)
        return np.concatenate([states.cell_values(indices, own) for own in quadratic], axis=2)

    def _reading(self, x: np.ndarray) -> sparse.csr_matrix:
        """The matrix from coefficients to those states at points x, one component after another."""
        instant = self.problem.instant
        cells, basis = instant.points.locate(x)
        columns = self.cell_coefficients[cells].transpose(2, 0, 1)
        return sparse.vstack([by_rows(basis.T, own, len(instant.initial)) for own in columns])

    @cached_property
    def _own_reading(self) -> sparse.csr_matrix:
        return self._reading(self.problem.instant.points.coordinates())

    @cached_property
    def norms(self) -> dict[str, float]:
        """In L2, by role."""
        iterate, reading = self.optimum.iterate, self._own_reading
        squares = self._squares(
            iterate.control, reading @ iterate.state.T, reading @ iterate.adjoint.T
        )
        return {role: float(own.sum()) ** 0.5 for role, own in squares.items()}

    def differences(self, coarser: "Level", its_control: np.ndarray) -> Squares:
        """`its_control` is `coarser.control_on(self.problem)`."""
        problem, own, its = self.problem, self.optimum.iterate, coarser.optimum.iterate
        in_time, in_space = coarser.problem.steps.extension(problem.steps.times), self._own_reading
        if coarser.problem.instant is not problem.instant:
            in_space = coarser._reading(problem.instant.points.coordinates())
        state, adjoint = (
            self._own_reading @ ours.T - in_space @ (in_time @ theirs).T
            for ours, theirs in ((own.state, its.state), (own.adjoint, its.adjoint))
        )
        return self._squares(problem.recover(own.sensitivity) - its_control, state, adjoint)

    def _squares(self, control: np.ndarray, state: np.ndarray, adjoint: np.ndarray) -> Squares:
        """The last two are (components x quadrature points, stages)."""
        problem = self.problem
        in_space = np.resize(problem.instant.points.weights, len(state))
        # The square of a control that is constant in time is spread evenly over that.
        evenly = problem.steps.weights / problem.steps.weights.sum()
        shares = (own.sum(axis=1) for own in problem.tables(problem.weights * control**2).values())
        return {
            "control": np.sum([own * evenly if len(own) == 1 else own for own in shares], axis=0),
            "state": in_space @ state**2 * problem.steps.weights,
            "adjoint": in_space @ adjoint**2 * problem.steps.weights,
        }

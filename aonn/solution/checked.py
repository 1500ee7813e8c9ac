"""What the solution of every method offers, beyond a reference's: its own error, and less of it."""

from __future__ import annotations

from abc import abstractmethod

import torch
from numpy.typing import ArrayLike

from aonn.errors import require_choice
from aonn.solution.arguments import Parameters, Points, describe_values
from aonn.solution.asking import Answering
from aonn.solution.base import Evaluator
from aonn.solution.estimate import ErrorEstimate
from aonn.solution.fields import Fields

CONTROLS = ("recovered", "network")
REFINED_ENOUGH = 1e-3  # A refined solution with a larger error has stalled.


class CheckedSolution(Answering):
    """Valid for all parameters, unless it is refined at one."""

    def __repr__(self) -> str:
        where = "" if self.mu is None else f" refined{describe_values(self.problem, self.mu)}"
        method = self.record.get("method")
        return f"<Solution of {self.problem.name}{where} by {method}: {self.status}>"

    @property
    def status(self) -> str:
        """How the run ended: "converged", "stalled", or "infeasible" if no control will do."""
        return self.record.get("status", "running")

    @abstractmethod
    def evaluator(self, control: str) -> Evaluator:
        """Its `_values`, with one of the `CONTROLS`. For aonn's own use."""

    def evaluate(
        self,
        x: Points,
        mu: Parameters = None,
        *,
        t: ArrayLike | None = None,
        extrapolate: bool = False,
        control: str = "recovered",
    ) -> Fields:
        """The fields at points `x` (n, d) and parameters `mu`, as `Solution.evaluate` gives them.

        `control` is "recovered", or "network" for the control network's values.
        """
        return self._evaluate(self.evaluator(control), x, mu, t, extrapolate)

    @abstractmethod
    def unpolished(self) -> CheckedSolution:
        """What the networks give without the polish. Its record is still the whole run's."""

    @abstractmethod
    def error_estimate(self, mu: Parameters = None, *, extrapolate: bool = False) -> ErrorEstimate:
        """The control's L2 error at one set of parameters. It needs no FEniCS.

        Args:
            mu: The parameters, as for `evaluate`.
            extrapolate: Whether to accept parameters outside their range.

        Returns:
            A printable result, whose `expected` and `relative` are the error as it really is. They
            are infinite where the problem could not be resolved.

        Raises:
            AonnError: if `mu` does not fit the problem, or is out of range.
        """

    @abstractmethod
    def refine(self, mu: Parameters = None, *, extrapolate: bool = False) -> CheckedSolution:
        """A more accurate solution for one set of parameters. It needs no FEniCS.

        Args:
            mu: The parameters, as for `evaluate`.
            extrapolate: Whether to accept parameters outside their range.

        Returns:
            A solution that holds at `mu` only, so its methods need none. `record["estimate"]` has
            its own relative error.

        Raises:
            AonnError: if `mu` does not fit, or the problem could not be solved there.

        Warns:
            AonnWarning: if the error is still above 1e-3. The status is then "stalled".
        """

    @abstractmethod
    def control_module(
        self, control: str = "recovered", name: str | None = None
    ) -> torch.nn.Module:
        """The control as a torch module, differentiable in x and mu.

        Args:
            control: "recovered", or "network" for the control network.
            name: That of one control. Without it, several stand side by side.

        Returns:
            A module of x (n, d), mu (D,) or (n, D), and in time t () or (n,). It checks neither the
            domain nor the ranges, and gives zero off a control's part.

        Raises:
            AonnError: if there is no such choice or control.
        """

    def _control_names(self, name: str | None) -> list[str]:
        """That `name` if it is a control's, or without one the names of all."""
        names = [field.name for field in self.problem.controls]
        if name is not None:
            require_choice("name of a control", name, names)
        return [name] if name else names

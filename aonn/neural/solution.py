"""A solution held by trained networks."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from aonn import storage
from aonn.errors import AonnError, AonnWarning, require_choice
from aonn.neural.module import ControlModule
from aonn.neural.networks.model import Model
from aonn.neural.networks.values import CONTROLS, FieldValues
from aonn.problem.problem import Problem
from aonn.runtime.devices import choose_device
from aonn.runtime.memory import reporting_memory
from aonn.runtime.threads import sharing_cores
from aonn.solution.arguments import Parameters, Points, describe_values
from aonn.solution.base import Solution
from aonn.solution.bound import bound_error
from aonn.solution.estimate import ErrorEstimate
from aonn.solution.fields import Fields
from aonn.solution.integrals import objectives
from aonn.splines.estimator import Surveyor, relative

_REFINED_ENOUGH = 1e-3


class NeuralSolution(Solution):
    """Valid for all parameters, unless it is refined at one.

    Its control is the one recovered from the adjoint, which is exactly feasible, with sharp kinks
    and exact zeros. `control="network"` gives the control network's instead. `model` holds the
    weights, for aonn's own use.
    """

    def __init__(
        self, model: Model, record: dict[str, Any], mu: Sequence[float] | None = None
    ) -> None:
        self.model, self.problem, self.record = model, model.problem, record
        self.mu = None if mu is None else tuple(map(float, mu))

    def __repr__(self) -> str:
        where = "" if self.mu is None else f" refined{describe_values(self.problem, self.mu)}"
        method = self.record.get("method")
        return f"<Solution of {self.problem.name}{where} by {method}: {self.status}>"

    @property
    def status(self) -> str:
        """How the run ended: "converged" or "stalled"."""
        return self.record.get("status", "running")

    @classmethod
    def from_archive(
        cls, manifest: storage.Manifest, arrays: storage.Arrays, device: str
    ) -> NeuralSolution:
        problem = Problem.from_dict(manifest["problem"])
        model = Model.from_archive(problem, manifest["model"], arrays, choose_device(device))
        return cls(model, manifest["record"], manifest.get("mu"))

    def _archive(self) -> tuple[storage.Manifest, storage.Arrays]:
        model, arrays = self.model.to_archive()
        return {"kind": "neural", "model": model, "mu": self.mu}, arrays

    @functools.cached_property
    def _fields(self) -> FieldValues:
        return FieldValues(self.model, traced=False)

    def unpolished(self) -> NeuralSolution:
        """What the networks give without the polish. Its record is still the whole run's."""
        return NeuralSolution(self.model.unpolished(), self.record)

    def _values(
        self, x: np.ndarray, mu: np.ndarray, control: str = "recovered"
    ) -> dict[str, np.ndarray]:
        names = [field.name for field in self.problem.fields]
        points = torch.from_numpy(np.concatenate([x.T, mu.T])).to(self.model.like)
        fields = self._fields(self.model.weights, points, names, control)
        return {name: field.T.cpu().numpy() for name, field in fields.items()}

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
        require_choice("control", control, CONTROLS)
        evaluator = functools.partial(self._values, control=control)
        return self._evaluate(evaluator, x, mu, t, extrapolate)

    def objective(self, mu: Parameters = None, *, extrapolate: bool = False) -> float:
        """The cost J at one set of parameters, which must be in range unless to `extrapolate`."""
        values = self.checked_parameters(mu, extrapolate=extrapolate)
        return float(objectives(self.model, values)[0])

    def objectives(self, mu: np.ndarray) -> np.ndarray:
        return objectives(self.model, mu)

    @property
    def approximation(self) -> Model:
        return self.model

    @functools.cached_property
    def _surveyor(self) -> Surveyor:
        return Surveyor(self.model)

    @functools.cached_property
    def _largest_control(self) -> float:
        """The optimal control's largest norm in the parameter box. Older records lack it."""
        if "estimate" in self.record:
            return self.record["estimate"]["largest_control"]
        if not self.problem.parameters:
            return 0.0
        return self._surveyor.measure(self._surveyor.strongest(), enough=float("inf")).norm

    @reporting_memory()
    @sharing_cores()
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
        values = self.checked_parameters(mu, extrapolate=extrapolate).astype(np.float64)
        found = self._surveyor.measure(values[0], self._largest_control)
        bound = bound_error(self.model, values)
        # The bound rests on residuals at quadrature points, which miss kinks and narrow peaks.
        sound = self._surveyor.smooth and not (found.narrow or found.obstacle)
        return replace(
            bound,
            is_bound=bound.is_bound and sound and bound.error >= found.least,
            expected=found.error,
            relative=found.relative(self._largest_control),
            sharp=found.sharp,
            obstacle=found.obstacle,
        )

    @reporting_memory()
    @sharing_cores()
    def refine(self, mu: Parameters = None, *, extrapolate: bool = False) -> NeuralSolution:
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
        values, largest = (
            self.checked_parameters(mu, extrapolate=extrapolate)[0],
            self._largest_control,
        )
        where = describe_values(self.problem, values.tolist())
        found = self._surveyor.refined(values.astype(np.float64), largest)
        if isinstance(found, str):
            raise AonnError(f"the solution cannot be refined{where}: {found}")
        model, doubt, norm = found
        error, messages = relative(doubt, norm, largest), []
        if error > _REFINED_ENOUGH:
            messages.append(f"the refined control{where} may still be off by {error:.1e}")
            warnings.warn(messages[0], AonnWarning, stacklevel=4)
        estimate = {"relative": error, "mu": values.tolist(), "sharp": False, "obstacle": None}
        record = self.record | {
            "status": "stalled" if messages else "converged",
            "warnings": messages,
            "estimate": estimate | {"largest_control": max(largest, norm), "checked": 1},
            "refined": True,
        }
        return NeuralSolution(model, record, values.tolist())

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
        require_choice("control", control, CONTROLS)
        names = [field.name for field in self.problem.controls]
        if name is not None:
            require_choice("name of a control", name, names)
        return ControlModule(self.model, control, names if name is None else [name], self.mu)

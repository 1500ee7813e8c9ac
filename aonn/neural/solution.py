"""A solution held by trained networks."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from aonn import storage
from aonn.errors import AonnError, AonnWarning, require_choice
from aonn.neural.bases import Bases
from aonn.neural.result import Result
from aonn.parametric.interpolant import Interpolant
from aonn.parametric.snapshots import relative
from aonn.problem.problem import Problem
from aonn.problem.statement.symbols import labels_of
from aonn.runtime.devices import choose_device
from aonn.runtime.memory import reporting_memory
from aonn.runtime.threads import sharing_cores
from aonn.solution.approximation import Approximation, Traced, Values
from aonn.solution.arguments import Parameters, describe_values
from aonn.solution.base import Evaluator
from aonn.solution.bound import bound_error
from aonn.solution.checked import CONTROLS, REFINED_ENOUGH, CheckedSolution
from aonn.solution.estimate import ErrorEstimate
from aonn.solution.integrals import TOLERANCE, cost_slopes, objectives
from aonn.solution.module import ControlModule
from aonn.splines.estimator import Estimator, Unresolved
from aonn.splines.galerkin.system import System


class NeuralSolution(CheckedSolution):
    """Valid for all parameters, unless it is refined at one.

    Its control is the one recovered from the adjoint, which is exactly feasible, with sharp kinks
    and exact zeros. `control="network"` gives the control network's instead. `model` holds the
    networks, and `approximation` the same after the polish, both for aonn's own use.
    """

    def __init__(
        self, result: Result, record: dict[str, Any], mu: Sequence[float] | None = None
    ) -> None:
        self._result, self.model, self.approximation = result, result.networks, result.approximation
        self.problem, self.record = self.model.problem, record
        self.mu = None if mu is None else tuple(map(float, mu))

    @classmethod
    def from_archive(
        cls, manifest: storage.Manifest, arrays: storage.Arrays, device: str
    ) -> NeuralSolution:
        problem = Problem.from_dict(manifest["problem"])
        result = Result.from_archive(problem, manifest["model"], arrays, choose_device(device))
        return cls(result, manifest["record"], manifest.get("mu"))

    def networks_archive(self) -> tuple[dict[str, Any], storage.Arrays]:
        """The "model" and the arrays of its archive without the polish. For aonn's own use."""
        return Result(self.model).to_archive()

    def _archive(self) -> tuple[storage.Manifest, storage.Arrays]:
        model, arrays = self._result.to_archive()
        return {"kind": "neural", "model": model, "mu": self.mu}, arrays

    def unpolished(self) -> NeuralSolution:
        return NeuralSolution(Result(self.model), self.record)

    def _values(
        self, x: np.ndarray, mu: np.ndarray, control: str = "recovered"
    ) -> dict[str, np.ndarray]:
        points = torch.from_numpy(np.concatenate([x.T, mu.T])).to(self.model.like)
        fields = self.approximation.fields(points, [f.name for f in self.problem.fields], None)
        if control == "network":
            fields |= self.model.values(points, [c.name for c in self.problem.controls], None)
        return {name: field.T.cpu().numpy() for name, field in fields.items()}

    def evaluator(self, control: str) -> Evaluator:
        require_choice("control", control, CONTROLS)
        return functools.partial(self._values, control=control)

    def fields_at(self, points: Tensor, names: list[str], *, traced: bool) -> Values:
        tracing = Traced(self.approximation.weights) if traced else None
        fields = self.approximation.fields(points.to(self.model.like), names, tracing)
        return {name: own.to(points) for name, own in fields.items()}

    def slopes_at(self, points: Tensor, names: set[str]) -> Values:
        labels = labels_of(self.problem.unknowns)
        own = {name for name in names if name.partition(":")[0] in labels}
        found = self.approximation.jets(points, own) if own else {}
        return {name: found[name].to(points) for name in own}

    def cost_slopes(self, mu: np.ndarray) -> np.ndarray:
        return cost_slopes(self._precise, mu)

    def objectives(self, mu: np.ndarray) -> np.ndarray:
        asked = self.record.get("settings", {}).get("accuracy") or TOLERANCE
        return objectives(self.approximation, mu, min(asked, TOLERANCE))

    @functools.cached_property
    def _bases(self) -> Bases:
        return Bases(self.model)

    @functools.cached_property
    def _precise(self) -> Approximation:
        """In double precision."""
        return self._result.on(self._bases.networks).approximation

    @functools.cached_property
    def _estimator(self) -> Estimator:
        return Estimator(System(self.problem), self._precise, self._bases.for_estimate())

    @functools.cached_property
    def _largest_control(self) -> float:
        """The optimal control's largest norm in the parameter box. A record may lack it."""
        if "estimate" in self.record:
            return self.record["estimate"]["largest_control"]
        if not self.problem.parameters:
            return 0.0
        return self._estimator.measure(self._estimator.strongest(), enough=float("inf")).norm

    @reporting_memory()
    @sharing_cores()
    def error_estimate(self, mu: Parameters = None, *, extrapolate: bool = False) -> ErrorEstimate:
        values = self.checked_parameters(mu, extrapolate=extrapolate).astype(np.float64)
        found = self._estimator.measure(values[0], self._largest_control)
        bound = bound_error(self.approximation, values)
        # The bound rests on residuals at quadrature points, which miss kinks and narrow peaks.
        narrow = self.problem.features.in_space(values[0]).narrow
        sound = self._bases.smooth and not (narrow or found.obstacle)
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
        values = self.checked_parameters(mu, extrapolate=extrapolate)[0]
        where, largest = describe_values(self.problem, values.tolist()), self._largest_control
        try:
            level = self._estimator.refined(values.astype(np.float64), largest)
        except Unresolved as obstacle:
            raise AonnError(f"the solution cannot be refined{where}: {obstacle}") from None
        norm = float(level.slices.norm)
        error, messages = relative(float(level.error), norm, largest), []
        if error > REFINED_ENOUGH:
            messages.append(f"the refined control{where} may still be off by {error:.1e}")
            warnings.warn(messages[0], AonnWarning, stacklevel=4)
        estimate = {"relative": error, "mu": values.tolist(), "sharp": False, "obstacle": None}
        record = self.record | {
            "status": "stalled" if messages else "converged",
            "warnings": messages,
            "estimate": estimate | {"largest_control": max(largest, norm), "checked": 1},
            "refined": True,
        }
        coefficients = Interpolant.constant(self.problem, level.slices.coefficients[0])
        polish = self._estimator.system.corrected(level.base, level.space, coefficients)
        return NeuralSolution(Result(self._bases.networks, polish), record, values.tolist())

    def control_module(
        self, control: str = "recovered", name: str | None = None
    ) -> torch.nn.Module:
        require_choice("control", control, CONTROLS)
        evaluate = self.model.values if control == "network" else self.approximation.fields
        return ControlModule(self.approximation, evaluate, self._control_names(name), self.mu)

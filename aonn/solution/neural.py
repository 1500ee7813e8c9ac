"""A solution held by trained networks."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn import storage
from aonn.devices import choose_device
from aonn.errors import require_choice
from aonn.networks.model import Model
from aonn.networks.sample import CHUNK, spans
from aonn.networks.values import CONTROLS, FieldValues
from aonn.problem import jets
from aonn.problem.graph import Program
from aonn.problem.optimality import labels_of
from aonn.problem.quadrature import Quadrature
from aonn.problem.sampling import named
from aonn.problem.statement import Problem
from aonn.solution.base import Solution
from aonn.solution.estimate import ErrorEstimate, estimate_error
from aonn.solution.fields import Fields
from aonn.solution.module import ControlModule


class NeuralSolution(Solution):
    """Valid for all parameters. Its control is the one recovered from the adjoint, unless asked.

    That control is exactly feasible, with sharp kinks and exact zeros. `control="network"` gives
    the control network's instead.
    """

    def __init__(self, model: Model, record: dict[str, Any]) -> None:
        self._model, self.problem, self.record = model, model.problem, record

    def __repr__(self) -> str:
        return f"<Solution of {self.problem.name} by {self.record.get('method')}: {self.status}>"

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
        return cls(model, manifest["record"])

    def _archive(self) -> tuple[storage.Manifest, storage.Arrays]:
        model, arrays = self._model.to_archive()
        return {"kind": "neural", "model": model}, arrays

    @functools.cached_property
    def _fields(self) -> FieldValues:
        return FieldValues(self._model, traced=False)

    def _unpolished(self) -> NeuralSolution:
        return NeuralSolution(self._model.unpolished(), self.record)

    def _values(
        self, x: np.ndarray, mu: np.ndarray, control: str = "recovered"
    ) -> dict[str, np.ndarray]:
        problem = self.problem
        names = [field.name for field in (*problem.states, problem.control, *problem.adjoints)]
        points = torch.from_numpy(np.concatenate([x.T, mu.T])).to(self._model.like)
        fields = self._fields(self._model.weights, points, names, control)
        return {name: field.T.cpu().numpy() for name, field in fields.items()}

    def evaluate(
        self, x: Any, mu: Any = None, *, extrapolate: bool = False, control: str = "recovered"
    ) -> Fields:
        require_choice("control", control, CONTROLS)
        return self._evaluate(functools.partial(self._values, control=control), x, mu, extrapolate)

    def objective(self, mu: Any = None, *, extrapolate: bool = False) -> float:
        values = self._parameters(mu, extrapolate=extrapolate)
        return float(self._integrals([self.problem.cost], values)[0, 0])

    def error_estimate(self, mu: Any = None, *, extrapolate: bool = False) -> ErrorEstimate:
        """The L2 error of the recovered control, from residuals alone."""
        return estimate_error(
            self.problem, self._parameters(mu, extrapolate=extrapolate), self._pointwise
        )

    def control_module(self, control: str = "recovered") -> torch.nn.Module:
        """The control as a torch module, differentiable in x and mu."""
        require_choice("control", control, CONTROLS)
        return ControlModule(self._model, control)

    def _pointwise(self, expressions: Sequence[sympy.Expr]) -> Callable[[Tensor], Tensor]:
        """A map from float64 CPU points to the values (expressions, n) of jet expressions."""
        problem, model = self.problem, self._model
        table = dict(zip(problem.control.symbols, problem.system.recovered(), strict=True))
        listed = sympy.Tuple(*(sympy.S(e).xreplace(table) for e in expressions))
        program, fields = Program(listed), [*problem.states, *problem.adjoints]
        names = [field.name for field in fields]
        derivatives = any(map(jets.derivative_order, jets.jets_in(listed, labels_of(fields))))

        def on_chunk(points: Tensor) -> Tensor:
            values = named(problem, points.to(model.like))
            if derivatives:
                return program(values | model.jets(model.sample(points), program.names))
            found = self._fields(model.weights, points.to(model.like), names, "recovered")
            for field in fields:
                values.update(zip(field.labels, found[field.name], strict=True))
            return program(values)

        def evaluate(points: Tensor) -> Tensor:
            parts = spans(0, points.shape[1], 10 * CHUNK)
            return torch.cat([on_chunk(points[:, part]).to(points) for part in parts], 1)

        return evaluate

    def _integrals(
        self, integrands: Sequence[sympy.Expr], mu: np.ndarray, order: int | None = None
    ) -> np.ndarray:
        """(m, integrands): integrals of jet expressions over the domain, for parameters (m, D)."""
        quadrature, evaluate = Quadrature(self.problem, order), self._pointwise(integrands)
        results = []
        for part in spans(0, len(mu), 32):
            points, weights, owner = quadrature(mu[part].astype(np.float64))
            totals = points.new_zeros((part.stop - part.start, len(integrands)))
            results.append(totals.index_add_(0, owner, (evaluate(points) * weights).T))
        return torch.cat(results).numpy()

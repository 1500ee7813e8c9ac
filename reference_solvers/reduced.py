"""The cost as a function of the control alone, with dolfin-adjoint's gradient."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reference_solvers.backend import adjoint, dolfin
from reference_solvers.model import Model, Unknown
from reference_solvers.quadrature import Quadrature
from reference_solvers.spaces import StateSpace
from reference_solvers.tape import StateSolve

ROUNDING = 1e-11  # a control smaller than this, in the root mean square, is zero


@dataclass(frozen=True)
class Iterate:
    """A control, its tracking cost, and that cost's L2 gradient: (points, components) each."""

    control: np.ndarray
    tracking: float
    sensitivity: np.ndarray


class ReducedProblem:
    """A model on a mesh. The tape holds the tracking term; the control's own cost is pointwise."""

    def __init__(self, model: Model, points: Quadrature) -> None:
        self.model, self.points = model, points
        self.alpha, self.sparsity = points.sample(model.alpha), points.sample(model.sparsity)
        self.lower, self.upper = points.sample(model.lower), points.sample(model.upper)
        self.radius = None if model.radius is None else points.sample(model.radius)
        self.states = StateSpace(points.mesh, model.unknowns)
        components = model.control_shape[0] if model.control_shape else 1
        self.start = self.recover(np.zeros((len(points.weights), components)))

        adjoint.set_working_tape(adjoint.Tape())
        state = adjoint.Function(self.states.space)
        control = points.function(self.start, model.control_shape)
        parts = self.states.split(state)
        tests = self.states.split(dolfin.TestFunction(self.states.space))
        form = model.residual(*parts, control, *tests) * points.dx
        self.block = StateSolve(form, state, *self.states.fixed_values())
        self.block.record()
        tracking = adjoint.assemble(model.tracking(*parts, control) * points.dx)
        self.functional = adjoint.ReducedFunctional(tracking, adjoint.Control(control))
        self.evaluations = 0

    def evaluate(self, control: np.ndarray) -> Iterate:
        """One state solve and one adjoint solve."""
        shape = self.model.control_shape
        self.evaluations += 1
        tracking = float(self.functional(self.points.function(control, shape)))
        derivative = self.functional.derivative().vector()
        return Iterate(control, tracking, self.points.density(derivative, shape))

    def objective(self, iterate: Iterate) -> float:
        u, inner = iterate.control, self.points.inner
        return iterate.tracking + inner(self.alpha * u, u) / 2 + inner(self.sparsity, np.abs(u))

    def proximal(self, values: np.ndarray, step: float) -> np.ndarray:
        """The admissible u that minimises |u - values|^2 / 2 + step sparsity |u|_1 / alpha."""
        threshold = step * self.sparsity / self.alpha
        values = np.sign(values) * np.maximum(np.abs(values) - threshold, 0)
        if self.radius is None:
            return np.clip(values, self.lower, self.upper)
        length = np.linalg.norm(values, axis=1, keepdims=True)
        outside = length > self.radius
        return values * np.divide(self.radius, length, out=np.ones_like(length), where=outside)

    def recover(self, sensitivity: np.ndarray) -> np.ndarray:
        """u = prox(-p / alpha)."""
        return self.proximal(-sensitivity / self.alpha, 1.0)

    def stationarity(self, iterate: Iterate) -> float:
        """|u - prox(u - gradient / alpha)| / |u| in L2: the projected gradient, on any mesh."""
        norm, recovered = self.points.norm, self.recover(iterate.sensitivity)
        gap = norm(iterate.control - recovered)
        if gap <= ROUNDING * norm(np.ones_like(recovered)):
            return 0.0
        return gap / max(norm(iterate.control), norm(recovered))

    def fields(self) -> dict[str, np.ndarray]:
        """Nodal values of the states and adjoints at the control that was evaluated last."""
        solutions = {"": self.block.forward.solution, "adjoint_": self.block.backward.solution}
        return {
            prefix + unknown.name: self._centred(function, unknown)
            for prefix, function in solutions.items()
            for unknown in self.model.unknowns
        }

    def _centred(self, function: Any, unknown: Unknown) -> np.ndarray:
        values = self.states.nodal_values(function, unknown)
        if not unknown.floating:
            return values
        part = self.states.split(function)[self.model.unknowns.index(unknown)]
        return values - dolfin.assemble(part * self.points.dx) / self.points.weights.sum()

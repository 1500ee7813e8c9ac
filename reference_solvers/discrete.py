"""A model on a mesh: its spaces, the control's pointwise cost, and what a solve returns."""

from dataclasses import dataclass, field

import numpy as np

from reference_solvers.backend import dolfin
from reference_solvers.model import Model
from reference_solvers.quadrature import Quadrature
from reference_solvers.spaces import StateSpace, assign


@dataclass(frozen=True)
class Iterate:
    """A control, its tracking cost, and that cost's L2 gradient: (points, components) each.

    `state` and `adjoint` are coefficients in the space of the states.
    """

    control: np.ndarray
    tracking: float
    sensitivity: np.ndarray
    state: np.ndarray
    adjoint: np.ndarray


@dataclass(frozen=True)
class Optimum:
    """`stationarity` is the control's relative distance from the discrete optimum, as the optimiser
    measured it. `rounding` says, by role, how much of the result may be rounding error.
    """

    iterate: Iterate
    iterations: int
    optimiser: str
    stationarity: float
    rounding: dict[str, float] = field(default_factory=dict)


class DiscreteProblem:
    """The coefficients of the control's cost and of its admissible set, at quadrature points."""

    def __init__(self, model: Model, points: Quadrature) -> None:
        self.model, self.points = model, points
        self.alpha, self.sparsity = points.sample(model.alpha), points.sample(model.sparsity)
        self.lower, self.upper = points.sample(model.lower), points.sample(model.upper)
        self.radius = None if model.radius is None else points.sample(model.radius)
        self.states = StateSpace(points.mesh, model.unknowns)
        components = model.control_shape[0] if model.control_shape else 1
        self.start = self.recover(np.zeros((len(points.weights), components)))
        self.evaluations = 0  # of the reduced cost

    def objective(self, iterate: Iterate) -> float:
        u, inner = iterate.control, self.points.inner
        return iterate.tracking + inner(self.alpha * u, u) / 2 + inner(self.sparsity, np.abs(u))

    def proximal(self, values: np.ndarray, step: float) -> np.ndarray:
        """The admissible u that minimises |u - values|^2 / 2 + step sparsity |u|_1 / alpha."""
        values = self._shrink(values, step)
        if self.radius is None:
            return np.clip(values, self.lower, self.upper)
        return values * self._into_ball(values)

    def recover(self, sensitivity: np.ndarray, price: float = 1.0) -> np.ndarray:
        """u = prox(-p / alpha), with alpha multiplied by `price`."""
        return self.proximal(-sensitivity / (price * self.alpha), 1 / price)

    def recovery_slope(self, sensitivity: np.ndarray, price: float = 1.0) -> np.ndarray:
        """(points, components, components): the derivative of `recover`, one-sided at its kinks."""
        alpha = np.broadcast_to(price * self.alpha, sensitivity.shape)
        shrunk = self._shrink(-sensitivity / alpha, 1 / price)
        slope = -1.0 * (np.abs(sensitivity) >= self.sparsity) / alpha
        identity = np.eye(sensitivity.shape[1])
        if self.radius is None:
            free = (self.lower <= shrunk) & (shrunk <= self.upper) & (self.lower < self.upper)
            return identity * (free * slope)[:, None, :]
        factor = self._into_ball(shrunk)
        length = np.linalg.norm(shrunk, axis=1, keepdims=True)
        normal = np.divide(shrunk, length, out=np.zeros_like(shrunk), where=factor < 1)
        tangential = identity - normal[:, :, None] * normal[:, None, :]
        return tangential * (factor * slope)[:, None, :]

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """The relative L2 distance between two controls."""
        norm = self.points.norm
        gap = norm(first - second)
        return gap and gap / max(norm(first), norm(second))

    def stationarity(self, iterate: Iterate) -> float:
        """|u - prox(u - gradient / alpha)| / |u| in L2: the projected gradient, on any mesh."""
        return self.distance(iterate.control, self.recover(iterate.sensitivity))

    def fields(self, iterate: Iterate) -> dict[str, np.ndarray]:
        """Nodal values of the states and adjoints."""
        fields, function = {}, dolfin.Function(self.states.space)
        for prefix, coefficients in {"": iterate.state, "adjoint_": iterate.adjoint}.items():
            assign(function, coefficients)
            for unknown, part in zip(self.model.unknowns, self.states.split(function), strict=True):
                values = self.states.nodal_values(function, unknown)
                if unknown.floating:
                    values -= dolfin.assemble(part * self.points.dx) / self.points.weights.sum()
                fields[prefix + unknown.name] = values
        return fields

    def _shrink(self, values: np.ndarray, step: float) -> np.ndarray:
        return np.sign(values) * np.maximum(np.abs(values) - step * self.sparsity / self.alpha, 0)

    def _into_ball(self, values: np.ndarray) -> np.ndarray:
        """(points, 1): the factor, at most 1, that brings each value into the ball."""
        assert self.radius is not None
        length = np.linalg.norm(values, axis=1, keepdims=True)
        return np.divide(self.radius, length, out=np.ones_like(length), where=length > self.radius)

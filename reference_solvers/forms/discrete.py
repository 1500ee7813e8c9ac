"""Forms on a mesh: their spaces, the controls' pointwise cost, and what a solve returns."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from reference_solvers.backend import dolfin
from reference_solvers.forms.controls import DiscreteControl
from reference_solvers.forms.model import Control, Forms
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.forms.spaces import StateSpace, assign
from reference_solvers.optimisation.factors import field_sizes

Slopes = list[np.ndarray]  # for each control, (points, components, components)


@dataclass(frozen=True)
class Iterate:
    """The controls, their tracking cost, and that cost's L2 gradient.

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


def joined(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """The values of each control, as one vector."""
    return np.concatenate([array.ravel() for array in arrays])


class ControlSpace(ABC):
    """The values of all controls make one vector, and so does each coefficient of their cost."""

    def __init__(self, controls: Iterable[Control]) -> None:
        self.controls = [DiscreteControl(control) for control in controls]
        self.weights = joined(control.weights for control in self.controls)
        self.alpha = joined(control.alpha for control in self.controls)
        self.sparsity = joined(control.sparsity for control in self.controls)
        self.lower = joined(control.lower for control in self.controls)
        self.upper = joined(control.upper for control in self.controls)
        self.start = self.proximal(joined(control.guess for control in self.controls), 0.0)
        self.evaluations = 0  # of the reduced cost

    @abstractmethod
    def state_sizes(self, state: np.ndarray) -> np.ndarray:
        """The root mean square of each field of an `Iterate`'s state."""

    def split(self, values: np.ndarray) -> list[tuple[DiscreteControl, np.ndarray]]:
        """Each control, with its share (points, components) of a vector."""
        ends = np.cumsum([control.weights.size for control in self.controls])
        shares = zip(self.controls, np.split(values, ends[:-1]), strict=True)
        return [(control, share.reshape(control.layout)) for control, share in shares]

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(np.sum(self.weights * first * second))

    def norm(self, values: np.ndarray) -> float:
        return self.inner(values, values) ** 0.5

    def objective(self, iterate: Iterate) -> float:
        u, inner = iterate.control, self.inner
        return iterate.tracking + inner(self.alpha * u, u) / 2 + inner(self.sparsity, np.abs(u))

    def proximal(self, values: np.ndarray, step: float) -> np.ndarray:
        return joined(control.proximal(own, step) for control, own in self.split(values))

    def recover(self, sensitivity: np.ndarray, price: float = 1.0) -> np.ndarray:
        """u = prox(-p / alpha), with alpha multiplied by `price`."""
        return self.proximal(-sensitivity / (price * self.alpha), 1 / price)

    def recovery_slope(self, sensitivity: np.ndarray, price: float = 1.0) -> Slopes:
        """The derivative of `recover`."""
        return [control.recovery_slope(own, price) for control, own in self.split(sensitivity)]

    def along(self, slopes: Slopes, change: np.ndarray) -> np.ndarray:
        """The change of the controls, to first order, for a change of the sensitivity."""
        pairs = zip(slopes, self.split(change), strict=True)
        return joined(np.einsum("nij,nj->ni", slope, own) for slope, (_, own) in pairs)

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """The relative L2 distance between two controls."""
        gap = self.norm(first - second)
        return gap and gap / max(self.norm(first), self.norm(second))

    def stationarity(self, iterate: Iterate) -> float:
        """|u - prox(u - gradient / alpha)| / |u| in L2: the projected gradient, on any mesh."""
        return self.distance(iterate.control, self.recover(iterate.sensitivity))


class Reduced(Protocol):
    """The tracking cost as a function of the controls alone, to be minimised from `start`."""

    start: np.ndarray

    @property
    def problem(self) -> ControlSpace: ...

    def evaluate(self, control: np.ndarray) -> Iterate: ...


class DiscreteProblem(ControlSpace):
    """A stationary problem."""

    def __init__(self, forms: Forms, points: Quadrature) -> None:
        super().__init__(forms.controls)
        self.forms, self.points = forms, points
        self.states = StateSpace(points.mesh, forms.unknowns, forms.boundary, points.order)

    def state_sizes(self, state: np.ndarray) -> np.ndarray:
        return field_sizes(state, self.states.fields)

    def functions(self, values: np.ndarray) -> list[Any]:
        """What stands for each control in the forms."""
        return [control.points.function(own, control.shape) for control, own in self.split(values)]

    def density(self, vectors: Iterable[Any]) -> np.ndarray:
        """The L2 representative of an assembled functional of each control."""
        pairs = zip(self.controls, vectors, strict=True)
        return joined(control.points.density(vector, control.shape) for control, vector in pairs)

    def fields(self, iterate: Iterate) -> dict[str, np.ndarray]:
        """Nodal values of the states and adjoints."""
        fields, function = {}, dolfin.Function(self.states.space)
        for prefix, coefficients in {"": iterate.state, "adjoint_": iterate.adjoint}.items():
            assign(function, coefficients)
            for unknown, part in zip(self.forms.unknowns, self.states.split(function), strict=True):
                values = self.states.nodal_values(coefficients, unknown)
                if unknown.floating:
                    values -= dolfin.assemble(part * self.points.dx) / self.points.weights.sum()
                fields[prefix + unknown.name] = values
        return fields

"""One control on a mesh: its price and its admissible set at quadrature points."""

import numpy as np

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.model import Control


class DiscreteControl:
    """Its values and its coefficients are (points, components), which is its `layout`."""

    def __init__(self, control: Control) -> None:
        self.points, self.shape = control.points, control.shape
        self.layout = len(self.points.weights), control.shape[0] if control.shape else 1
        self.weights = np.broadcast_to(self.points.weights, self.layout)
        self.alpha, self.sparsity, self.lower, self.upper = (
            np.broadcast_to(self.points.sample(coefficient), self.layout)
            for coefficient in (control.alpha, control.sparsity, control.lower, control.upper)
        )
        self.guess = np.broadcast_to(self.points.sample(control.guess), self.layout)
        self.radius = None if control.radius is None else self.points.sample(control.radius)
        if control.present is not None:
            self._confine(self.points.sample(control.present) > 1 / 2)
        if not (self.alpha > 0).all():
            raise SolverFailure(
                "a control's price is not positive in every cell of its part; try a finer mesh"
            )

    def _confine(self, present: np.ndarray) -> None:
        """Hold it at zero at the other points. Any positive price serves there."""
        self.alpha = np.where(present, self.alpha, self.alpha.max())
        self.lower, self.upper = (np.where(present, end, 0.0) for end in (self.lower, self.upper))
        self.radius = None if self.radius is None else present * self.radius

    def proximal(self, values: np.ndarray, step: float) -> np.ndarray:
        """The admissible u that minimises |u - values|^2 / 2 + step sparsity |u|_1 / alpha."""
        values = self._shrink(values, step)
        if self.radius is None:
            return np.clip(values, self.lower, self.upper)
        return values * self._into_ball(values)

    def recovery_slope(self, sensitivity: np.ndarray, price: float) -> np.ndarray:
        """(points, components, components): the derivative of prox(-sensitivity / alpha).

        Here alpha is multiplied by `price`. At a kink the derivative is one-sided.
        """
        alpha = price * self.alpha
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

    def _shrink(self, values: np.ndarray, step: float) -> np.ndarray:
        return np.sign(values) * np.maximum(np.abs(values) - step * self.sparsity / self.alpha, 0)

    def _into_ball(self, values: np.ndarray) -> np.ndarray:
        """(points, 1): the factor, at most 1, that brings each value into the ball."""
        assert self.radius is not None
        length = np.linalg.norm(values, axis=1, keepdims=True)
        return np.divide(self.radius, length, out=np.ones_like(length), where=length > self.radius)

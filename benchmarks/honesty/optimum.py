"""The optimal control on one grid, by a semismooth Newton method on the dual problem.

The control is not discretised: it is clip(-adjoint / price) at every point. With the misfit
z = sqrt(weight) (y - target) as the unknown, a linear problem is F(z) = z - misfit(u(z)) = 0. F is
the gradient of a strongly convex function, so Newton's method with a line search converges from
anywhere. The duality gap is |F|^2 / 2, hence |sqrt(price) (u - optimum)| <= |F|.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, cg

from benchmarks.honesty.equation import Grid, LinearEquation, Sampling

TOLERANCE = 1e-6
"""Of the iterations, relative to the control."""

SMALLEST_CONTROL = 1e-3
"""The tolerance is relative to at least this share of the misfit, as a control may vanish."""

FORCING = 1e-2
"""Each Newton step solves its linear system this well."""

MOST_STEPS = 60

CURVATURE = 2.0
"""The largest second derivative of y sqrt(1 + y^2)."""


@dataclass(frozen=True)
class Optimum:
    """`concavity` is the largest of nonlinearity * CURVATURE * |adjoint| / weight.

    For any other admissible control, with the state y + d, the cost is higher by at least
    int (1 - concavity) weight d^2 / 2. So below 1 this is the one global minimum.
    """

    grid: Grid
    adjoint: np.ndarray
    objective: float
    concavity: float

    def control(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """With the shape (t, x). A steady problem takes any one time."""
        grid = self.grid
        adjoint = Sampling(grid.time.at(t), grid.space.at(x)).values(self.adjoint)
        return np.clip(-adjoint / grid.sample("price", x, t), *_bounds(grid, x, t))


def control_rule(grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points x and t on the control's part, and their weights with the shape (t, x)."""
    if grid.case.control == "distributed":
        return grid.space.points, grid.time.points, grid.weights
    return grid.end(grid.case.control), grid.time.points, grid.time.weights[:, None]


def _bounds(grid: Grid, x: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lower = grid.sample("lower", x, t) if "lower" in grid.case.data else np.array(-np.inf)
    upper = grid.sample("upper", x, t) if "upper" in grid.case.data else np.array(np.inf)
    return lower, upper


class Observation:
    """The misfit as one vector, whose squared length is twice the cost of the state."""

    def __init__(self, grid: Grid) -> None:
        time, space = grid.time, grid.space
        self.inside = Sampling(time.values, space.values)
        self._samplings = [self.inside]
        self._roots = [np.sqrt(grid.weights * grid.sample("weight"))]
        targets = [grid.sample("target")]
        if "final_target" in grid.case.data:
            last = time.edges[-1:]
            self._samplings.append(Sampling(time.at(last), space.values))
            self._roots.append(np.sqrt(space.weights * grid.sample("final_weight", t=last)))
            targets.append(grid.sample("final_target", t=last))
        self.target = self._weighted(targets)

    def _weighted(self, values: list[np.ndarray]) -> np.ndarray:
        pairs = zip(self._roots, values, strict=True)
        return np.concatenate([(root * value).ravel() for root, value in pairs])

    def of(self, state: np.ndarray) -> np.ndarray:
        return self._weighted([sampling.values(state) for sampling in self._samplings])

    def load(self, misfit: np.ndarray) -> np.ndarray:
        """The transpose of `of`."""
        pieces = np.split(misfit, [self._roots[0].size])
        terms = zip(self._samplings, self._roots, pieces, strict=False)
        loads = [part.spread(root * piece.reshape(root.shape)) for part, root, piece in terms]
        return sum(loads[1:], loads[0])


class LinearProblem:
    """The control problem with its equation linearised about a state at the Gauss points."""

    def __init__(self, grid: Grid, observation: Observation, about: np.ndarray) -> None:
        strength, root = grid.case.nonlinearity, np.sqrt(1 + about**2)
        slope = strength * (1 + 2 * about**2) / root
        remainder = strength * about * root - slope * about
        self.observation = observation
        self.equation = LinearEquation(grid, grid.sample("reaction") + slope)
        self.load = grid.data_load() - observation.inside.spread(grid.weights * remainder)
        x, t, self.weights = control_rule(grid)
        self.part = Sampling(grid.time.values, grid.space.at(x))
        self.price = grid.sample("price", x, t)
        self.bounds = _bounds(grid, x, t)

    def adjoint(self, misfit: np.ndarray) -> np.ndarray:
        return self.equation.adjoint(self.observation.load(misfit))

    def unbounded(self, misfit: np.ndarray) -> np.ndarray:
        """The control before its projection onto the bounds."""
        return -self.part.values(self.adjoint(misfit)) / self.price

    def state(self, control: np.ndarray) -> np.ndarray:
        return self.equation.state(self.load + self.part.spread(self.weights * control))

    def effort(self, control: np.ndarray) -> float:
        return float(np.sum(self.weights * self.price * control**2))

    def solve(self, misfit: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """The optimal misfit and control, from a guess of the misfit, and the steps it took."""
        for steps in range(MOST_STEPS):
            unbounded = self.unbounded(misfit)
            control = np.clip(unbounded, *self.bounds)
            reached = self.observation.of(self.state(control)) - self.observation.target
            residual = misfit - reached
            size = max(np.sqrt(self.effort(control)), SMALLEST_CONTROL * np.linalg.norm(reached))
            if np.linalg.norm(residual) <= TOLERANCE * size:
                return misfit, control, steps
            direction = self._direction(residual, free=control == unbounded)
            misfit = misfit + self._length(residual, direction, unbounded) * direction
        raise ArithmeticError("the semismooth Newton method did not converge")

    def _direction(self, residual: np.ndarray, free: np.ndarray) -> np.ndarray:
        free_weights = self.weights * free

        def jacobian(change: np.ndarray) -> np.ndarray:
            load = self.part.spread(free_weights * self.unbounded(change))
            return change - self.observation.of(self.equation.state(load))

        operator = LinearOperator((residual.size, residual.size), jacobian, dtype=float)
        return cg(operator, -residual, rtol=FORCING)[0]

    def _length(self, residual: np.ndarray, direction: np.ndarray, unbounded: np.ndarray) -> float:
        """The step to the dual function's minimum along the direction, or 1 if that is further."""
        change = self.unbounded(direction)
        control = np.clip(unbounded, *self.bounds)
        weighted = self.weights * self.price * change
        at_start, curvature = residual @ direction, direction @ direction

        def slope(length: float) -> float:
            moved = np.clip(unbounded + length * change, *self.bounds) - control
            return at_start + length * curvature + np.sum(weighted * moved)

        return 1.0 if slope(1.0) <= 0 else brentq(slope, 0.0, 1.0, rtol=1e-3)


def optimum_on(grid: Grid) -> Optimum:
    """Linearises the equation about the last state until that leaves nothing to correct."""
    observation = Observation(grid)
    misfit = np.zeros_like(observation.target)
    about = np.zeros_like(grid.weights)
    for linearisation in range(MOST_STEPS):
        problem = LinearProblem(grid, observation, about)
        misfit, control, steps = problem.solve(misfit)
        state = problem.state(control)
        if not grid.case.nonlinearity or (linearisation > 0 and steps == 0):
            break
        about = observation.inside.values(state)
    else:
        raise ArithmeticError("the linearisations did not converge")
    adjoint = problem.adjoint(misfit)
    reached = observation.of(state) - observation.target
    ratio = np.abs(observation.inside.values(adjoint)) / grid.sample("weight")
    return Optimum(
        grid,
        adjoint,
        objective=float(reached @ reached + problem.effort(control)) / 2,
        concavity=float(grid.case.nonlinearity * CURVATURE * ratio.max()),
    )

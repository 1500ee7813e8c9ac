"""The independent answer at one parameter, with a measure of its own error."""

from dataclasses import dataclass

import numpy as np

from benchmarks.honesty.case import Case, Point
from benchmarks.honesty.equation import Grid
from benchmarks.honesty.optimum import control_rule, optimum_on

AIM = 2e-4
"""The relative change from one mesh to the next at which the finer one is the answer."""

DENSITIES = (0.7, 1.0, 1.5, 2.2, 3.3)
"""The meshes are not nested, so two of them do not share the error at a kink of the control."""


@dataclass(frozen=True)
class Answer:
    """The optimal control on a graded quadrature rule, whose `weights` have the shape (t, x).

    `error` is the L2 distance to the control of the mesh before, and `objective_error` the relative
    change of the cost. Both belong to the coarser mesh, so they overstate.
    """

    mu: Point
    x: np.ndarray
    t: np.ndarray
    weights: np.ndarray
    control: np.ndarray
    objective: float
    error: float
    objective_error: float
    unique: bool

    @property
    def norm(self) -> float:
        return _norm(self.control, self.weights)

    def distance(self, control: np.ndarray) -> float:
        return _norm(control - self.control, self.weights)


def _norm(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.sqrt(np.sum(weights * values**2)))


def relative_error(value: float, right: float) -> float:
    """Or the absolute error, if the right value is 0."""
    return abs(value - right) / (abs(right) or 1.0)


def answer_at(case: Case, mu: Point) -> Answer:
    """Refines until the control changes by at most AIM, or the finest mesh is reached."""
    coarse = optimum_on(Grid(case, mu, DENSITIES[0]))
    for density in DENSITIES[1:]:
        fine = optimum_on(Grid(case, mu, density))
        x, t, weights = control_rule(fine.grid)
        control = fine.control(x, t)
        answer = Answer(
            mu,
            x,
            t,
            weights,
            control,
            fine.objective,
            error=_norm(control - coarse.control(x, t), weights),
            objective_error=relative_error(coarse.objective, fine.objective),
            unique=fine.concavity < 1,
        )
        if answer.error <= AIM * answer.norm:
            break
        coarse = fine
    return answer

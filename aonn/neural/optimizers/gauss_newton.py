"""Gauss-Newton with Levenberg-Marquardt damping and chord corrections.

Forming and factoring J^T J costs as much as tens of passes over the points. So each factor is used
several times: the damped problem, min |r(w0 + v)|^2 + shift |v|^2, is iterated with the Jacobian
frozen at w0. That bends the step along the curved valley of the loss.

The damped matrix is so ill-conditioned that ranks which round differently would find quite
different steps. So every step, and every verdict on a factor, is the leader's.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from aonn.neural.optimizers.base import NOT_FINITE, Optimizer, Outcome, pass_cost
from aonn.neural.optimizers.least_squares import GRAM_CHUNK, Objective
from aonn.neural.optimizers.residuals import Residuals
from aonn.runtime.distributed import from_leader, json_from_leader

_CORRECTIONS = 5
_ATTEMPTS = 10
# Dampings are relative to the mean diagonal entry of J^T J.
_FIRST_DAMPING = 1e-2
_DAMPING_RANGE = (1e-17, 1e6)
_SINGLE_PRECISION_FLOOR = 1e-8
_FOLLOW_DAMPINGS = (1e-5, 1e-4, 1e-3, 1e-2)
# Rounding disturbs an entry of J^T J in proportion to the diagonal, whose entries differ by many
# orders. Raising each by some roundings keeps the matrix definite at a far lower damping.
_ROUNDINGS = 24


@dataclass(frozen=True)
class _Factor:
    """The Cholesky factor of J^T J + shift I."""

    upper: Tensor
    shift: Tensor

    def solve(self, right: Tensor) -> Tensor:
        column = right[:, None].to(self.upper.dtype)
        half = torch.linalg.solve_triangular(self.upper.T, column, upper=False)
        solution = torch.linalg.solve_triangular(self.upper, half, upper=True)
        return from_leader(solution[:, 0].to(right.dtype))


class _Linearisation:
    """J^T J at `origin`, ready to be factored with any damping."""

    def __init__(self, objective: Objective, origin: Tensor, dtype: torch.dtype) -> None:
        self.origin, self._gram = origin, objective.gram(origin, dtype)
        self._diagonal = self._gram.diagonal() * (1 + _ROUNDINGS * torch.finfo(dtype).eps)

    def factor(self, damping: float) -> _Factor | None:
        shift = damping * self._diagonal.mean()
        self._gram.diagonal().copy_(self._diagonal + shift)
        # The transpose is in LAPACK's column order, which spares a slow copy.
        upper, failed = torch.linalg.cholesky_ex(self._gram.T, upper=True)
        return None if from_leader(failed) else _Factor(upper, shift.to(self.origin.dtype))


def _mix(
    objective: Objective, shift: Tensor, steps: list[Tensor], rows: list[Tensor]
) -> tuple[Tensor, Tensor]:
    """The best affine combination of trial steps, if the residuals were linear between them."""
    d_steps, d_rows = torch.stack(steps[:-1]) - steps[-1], torch.stack(rows[:-1]) - rows[-1]
    matrix = objective.inner(d_rows, d_rows) + shift * d_steps @ d_steps.T
    slope = objective.inner(d_rows, rows[-1][None])[:, 0] + shift * d_steps @ steps[-1]
    # Trials that differ only by rounding must not be extrapolated.
    matrix.diagonal().mul_(1 + 1e-10).add_(1e-10 * objective.mean_square(rows[-1]))
    shares = from_leader(torch.linalg.solve_ex(matrix, -slope).result.nan_to_num(0, 0, 0))
    return from_leader(steps[-1] + shares @ d_steps), rows[-1] + torch.tensordot(shares, d_rows, 1)


def _corrected(
    objective: Objective,
    factor: _Factor,
    origin: Tensor,
    start: Tensor,
    loss: float,
    step: Tensor,
) -> tuple[Tensor, Tensor, float]:
    """The best step, its residuals and its loss, from those at the `start` and a first `step`."""
    steps, rows, losses = [torch.zeros_like(step)], [start], [loss]
    for k in range(_CORRECTIONS + 1):
        residual = objective.rows(origin + step)
        if not math.isfinite(loss := float(objective.mean_square(residual))):
            break
        steps, rows, losses = [*steps, step], [*rows, residual], [*losses, loss]
        if k == _CORRECTIONS:
            break
        if k > 0 or loss >= losses[0]:
            step, residual = _mix(objective, factor.shift, steps[-3:], rows[-3:])
        if k < _CORRECTIONS - 1:
            step = step - factor.solve(objective.pullback(origin, residual) + factor.shift * step)
    best = losses.index(min(losses))
    return steps[best], rows[best], losses[best]


class GaussNewton(Optimizer):
    """With `mixed_precision`, J^T J is float32, at twice the speed, while the damping allows."""

    def __init__(self, mixed_precision: bool) -> None:
        super().__init__()
        self.memory = {"damping": _FIRST_DAMPING, "precise": float(not mixed_precision)}
        self.new_subproblem()

    def new_subproblem(self) -> None:
        self._last: tuple[_Linearisation, Tensor] | None = None
        self._follower: _Factor | None = None
        self._follow_dampings = list(_FOLLOW_DAMPINGS)

    def minimise(self, objective: Objective, weights: Tensor, steps: int) -> Outcome:
        outcome = Outcome(from_leader(weights), math.nan)
        for _ in range(steps):
            outcome = self._step(objective, outcome.weights)
            if outcome.event:
                break
        return outcome

    def follow(self, objective: Objective, weights: Tensor) -> Outcome:
        """Cancel the change of the residuals since the last step, and chase nothing else.

        A firmer damping keeps this linear, where the loss itself would pull along weak directions.
        It rises until the step succeeds, as a control that meets no response overshoots.
        """
        weights = from_leader(weights)
        rows = objective.rows(weights)
        loss = float(objective.mean_square(rows))
        if self._last is not None and self._follow_dampings:
            linearisation, settled = self._last
            slope = objective.pullback(linearisation.origin, rows - settled)
            while self._follow_dampings:
                damping = max(float(self.memory["damping"]), self._follow_dampings[0])
                self._follower = self._follower or linearisation.factor(damping)
                if self._follower is not None:
                    trial = weights - self._follower.solve(slope)
                    if (trial_loss := float(objective.loss(trial))) < 1.2 * loss:
                        return Outcome(trial, math.sqrt(trial_loss))
                self._follower = None
                self._follow_dampings = [d for d in self._follow_dampings if d > damping]
        return Outcome(weights, math.sqrt(loss))

    def _damp(self, factor: float) -> None:
        low, high = _DAMPING_RANGE
        damping = min(max(float(self.memory["damping"]) * factor, low), high)
        self.memory["damping"] = json_from_leader(damping)

    def _step(self, objective: Objective, weights: Tensor) -> Outcome:
        self.new_subproblem()
        start = objective.rows(weights)
        loss, gradient = float(objective.mean_square(start)), objective.pullback(weights, start)
        if not (math.isfinite(loss) and gradient.isfinite().all()):
            return Outcome(weights, math.sqrt(loss), NOT_FINITE)
        if not gradient.any():
            return Outcome(weights, math.sqrt(loss))
        if self.memory["damping"] < _SINGLE_PRECISION_FLOOR:
            self.memory["precise"] = 1.0
        dtype = weights.dtype if self.memory["precise"] else torch.float32
        linearisation = _Linearisation(objective, weights, dtype)
        for _ in range(_ATTEMPTS):
            factor = linearisation.factor(float(self.memory["damping"]))
            if factor is None:
                self.memory["precise"] = 1.0
            else:
                first = -factor.solve(gradient)
                step, rows, reached = _corrected(objective, factor, weights, start, loss, first)
                if reached < loss:
                    predicted = float(factor.shift * (first @ first) - gradient @ first)
                    gain = min((loss - reached) / predicted, 1.0) if predicted > 0 else 0.0
                    # Nielsen's rule: relax smoothly as the gain nears what the model promised.
                    self._damp(max(1 / 3, 1 - (2 * gain - 1) ** 3))
                    self._last = linearisation, rows
                    return Outcome(weights + step, math.sqrt(reached))
            self._damp(4)
        self.memory["damping"] = min(float(self.memory["damping"]), _FIRST_DAMPING)
        return Outcome(weights, math.sqrt(loss), "no damping lowered the loss")

    def step_operations(self, residuals: Residuals, points: int) -> float:
        matrices = residuals.gram_operations() * points + sum(residuals.sizes) ** 3 / 2
        return matrices + (5 + 3 * _CORRECTIONS) * pass_cost(residuals, points)

    def follow_operations(self, residuals: Residuals, points: int) -> float:
        return 5 * pass_cost(residuals, points)

    @staticmethod
    def matrix_entries(weights: int, chunk_factor: int = 1) -> int:
        return 3 * weights**2 + 2 * weights * GRAM_CHUNK * chunk_factor

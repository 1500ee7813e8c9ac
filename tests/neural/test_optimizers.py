import math

import pytest
import torch

from aonn.neural.optimizers import OPTIMIZERS, make_optimizer


class Rosenbrock:
    """The interface of LeastSquares for two residuals, not finite beyond a `wall`."""

    def __init__(self, wall=math.inf, floor=0.1):
        self.wall, self.floor = wall, floor

    def rows(self, w):
        rows = torch.stack([10 * (w[1] - w[0] ** 2), 1 - w[0], 0 * w[0] + self.floor])[:, None]
        return rows * (math.nan if w[0] > self.wall else 1)

    def _jacobian(self, w):
        return torch.func.jacrev(self.rows)(w)[:, 0]

    def inner(self, rows, others):
        return rows.flatten(1) @ others.flatten(1).T

    def mean_square(self, rows):
        return rows.square().sum()

    def pullback(self, w, rows):
        return self._jacobian(w).T @ rows[:, 0]

    def loss_and_gradient(self, w):
        return self.mean_square(self.rows(w)), self.pullback(w, self.rows(w))

    def gram(self, w, dtype):
        return (self._jacobian(w).T @ self._jacobian(w)).to(dtype)


START = torch.tensor([-1.2, 1.0], dtype=torch.float64)


@pytest.mark.parametrize(("name", "steps"), [("gauss-newton", 15), ("bfgs", 60), ("adam", 1500)])
def test_each_optimiser_finds_the_minimum(name, steps):
    outcome = make_optimizer(name, 0.03).minimise(Rosenbrock(), START, steps)
    assert outcome.weights.tolist() == pytest.approx([1, 1], abs=0.05 if name == "adam" else 1e-5)


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_a_non_finite_loss_goes_back_to_the_best_point_and_is_recorded(name):
    objective = Rosenbrock(wall=-0.5)
    outcome = make_optimizer(name, 0.03).minimise(objective, START, 600)
    assert outcome.event
    assert outcome.loss == pytest.approx(float(objective.rows(outcome.weights).norm()))
    assert outcome.loss < float(objective.rows(START).norm()) / 2


def test_bfgs_goes_on_from_very_close_to_a_minimum():
    start = torch.tensor([1 + 1e-9, 1.0], dtype=torch.float64)
    objective = Rosenbrock(floor=1e-8)
    outcome = make_optimizer("bfgs", 0).minimise(objective, start, 5)
    assert outcome.loss < float(objective.rows(start).norm()) / 2


def test_a_failed_line_search_keeps_the_point_and_is_recorded():
    class WrongSlope(Rosenbrock):
        def pullback(self, w, rows):
            return -super().pullback(w, rows)

    outcome = make_optimizer("bfgs", 0).minimise(WrongSlope(), START, 5)
    assert outcome.event == "line search failed"
    assert torch.equal(outcome.weights, START)


def test_a_follow_up_raises_its_damping_until_it_helps():
    """The Jacobian that it reuses is here far too flat, so the first dampings overshoot."""

    class Line(Rosenbrock):
        target, slope = 1.0, 1e-2

        def rows(self, w):
            return torch.stack([w[0], self.slope * w[1] - self.target, 0 * w[0] + 0.01])[:, None]

        def loss(self, w):
            return self.mean_square(self.rows(w))

        def _jacobian(self, w):
            return torch.tensor([[1, 0], [0, 1e-2], [0, 0]], dtype=w.dtype)

    line, optimizer = Line(), make_optimizer("gauss-newton", 0, False)
    weights = optimizer.minimise(line, START.new_tensor([0.1, 100]), 1).weights
    line.slope, line.target = 0.1, 0.1 * float(weights[1]) + 1
    assert optimizer.follow(line, weights).loss < 0.95 * float(line.loss(weights)) ** 0.5

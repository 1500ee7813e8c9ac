"""Gauss-Newton, BFGS and Adam behind one interface."""

from aonn.neural.optimizers.adam import Adam
from aonn.neural.optimizers.base import Optimizer
from aonn.neural.optimizers.bfgs import BFGS
from aonn.neural.optimizers.gauss_newton import GaussNewton

OPTIMIZERS = ("gauss-newton", "bfgs", "adam")


def make_optimizer(name: str, learning_rate: float, mixed_precision: bool = True) -> Optimizer:
    if name == "adam":
        return Adam(learning_rate)
    return BFGS() if name == "bfgs" else GaussNewton(mixed_precision)

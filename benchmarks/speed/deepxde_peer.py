"""Tests 1 and 4 in DeepXDE: float64, hard boundary conditions, and the control eliminated.

Importing DeepXDE changes torch's defaults, so `train` is meant for a process of its own.
"""

import contextlib
import io
import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from aonn.problem.sampling.points import interior_points
from aonn.suite import get_problem

Control = Callable[[np.ndarray], np.ndarray]

_LEAST_EXCESS = 0.1  # Below about this, Test 4's error is absolute.


@dataclass(frozen=True)
class Recipe:
    """One `shared` sine network, or one a field.

    Unless it is `eliminated`, as in AONN, the control is an output with a projected residual.
    `balance` weighs the adjoint's squared residual. If Test 4 is `hinted`, its fields have the
    factor max(mu2 - 1, 0), and all points lie where that is positive.
    """

    shared: bool = True
    width: int = 32
    depth: int = 3
    points: int = 1024
    adam_steps: int = 200
    eliminated: bool = True
    balance: float = 25.0
    memory: int = 100
    hinted: bool = False


@dataclass(frozen=True)
class _Test:
    alpha: float
    upper: float
    centre: tuple[float, ...]
    radius: tuple[float, ...]
    scales: tuple[float, float, float]


_TESTS = {
    "test1": _Test(0.01, 3, (0.5, 0.5), (0.5, 0.5), (1, 0.2, 3)),
    "test4": _Test(1e-3, 10, (1, 0.5, 0.25, 1.5), (1, 0.5, 0.2, 1), (0.3, 0.03, 10)),
}


def _length_factor(name: str, x: Tensor) -> Tensor:
    a, b = x[:, :1], x[:, 1:2]
    if name == "test1":
        return 16 * a * (1 - a) * b * (1 - b)
    return (
        2
        * a
        * (2 - a)
        * b
        * (1 - b)
        * torch.log(((a - 1.5) ** 2 + (b - 0.5) ** 2) / x[:, 2:3] ** 2)
    )


def _equations(name: str, x: Tensor, y: Tensor, p: Tensor, u: Tensor) -> tuple[Tensor, Tensor]:
    """What minus the Laplacians of the state and the adjoint must equal."""
    x = x.detach()
    if name == "test4":
        return u, y - torch.where(x[:, :1] < 1, 1.0, x[:, 3:])
    s = torch.sin(math.pi * x).prod(1, keepdim=True)
    source = 2 * math.pi**2 * s + s**3 - (2 * math.pi**2 * s).clamp(0, 3)
    target = (1 + 0.04 * math.pi**4) * s + 0.06 * math.pi**2 * s**3
    return u + source - y**3, y - target - 3 * y**2 * p


def train(name: str, recipe: Recipe, stop: Callable[[Control, float], bool]) -> None:
    """Adam, then L-BFGS. Every 100 steps `stop` gets the recovered control and the time so far."""
    os.environ["DDE_BACKEND"] = "pytorch"
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        import deepxde as dde

        dde.config.set_default_float("float64")
        dde.config.set_random_seed(0)
        began, test = time.perf_counter(), _TESTS[name]
        centre, radius, scales = map(torch.tensor, (test.centre, test.radius, test.scales))

        def excess(x: Tensor) -> Tensor | float:
            return (x[:, 3:].detach() - 1).clamp(min=0) if recipe.hinted else 1.0

        def fields(x: Tensor, outputs: Tensor) -> Tensor:
            y, p, u = (outputs * scales).split(1, 1)
            factor = _length_factor(name, x) * excess(x)
            return torch.cat([float(name == "test4") + factor * y, factor * p, u], 1)

        def residuals(x: Tensor, outputs: Tensor) -> list[Tensor]:
            y, p, output = outputs.split(1, 1)
            optimal = (-p / test.alpha).clamp(0, test.upper)
            u = optimal if recipe.eliminated else output
            rows = [
                right + sum(dde.grad.hessian(outputs, x, component=k, i=i, j=i) for i in (0, 1))
                for k, right in enumerate(_equations(name, x, y, p, u))
            ]
            return [row / (excess(x) + _LEAST_EXCESS) for row in (*rows, u - optimal)]

        points = interior_points(get_problem(name), recipe.points, seed=0).T.numpy()
        if recipe.hinted:
            points[:, 3] = np.interp(points[:, 3], (0.5, 2.5), (1, 2.5))
        box = dde.geometry.Hypercube((centre - radius).numpy(), (centre + radius).numpy())
        data = dde.data.PDE(box, residuals, [], anchors=points)
        layer = recipe.width if recipe.shared else [recipe.width] * 3
        kind = dde.nn.FNN if recipe.shared else dde.nn.PFNN
        net = kind([len(centre), *[layer] * recipe.depth, 3], "sin", "Glorot normal")
        net.apply_feature_transform(lambda x: (x - centre) / radius)
        net.apply_output_transform(fields)
        model = dde.Model(data, net)

        def control(x: np.ndarray) -> np.ndarray:
            with torch.no_grad():
                return (-net(torch.from_numpy(x))[:, 1] / test.alpha).clamp(0, test.upper).numpy()

        class Watch(dde.callbacks.Callback):
            def on_epoch_end(self, *_: Any) -> None:
                nonlocal began
                now = time.perf_counter()
                if model.opt_name != "adam" and stop(control, now - began):
                    model.stop_training = True
                began += time.perf_counter() - now

        # The common factor keeps the loss above the absolute threshold below which torch's L-BFGS
        # skips its updates.
        weights = [1e6, 1e6 * recipe.balance, 1e6]
        model.compile("adam", lr=5e-3, loss_weights=weights)
        model.train(iterations=recipe.adam_steps, verbose=0)
        dde.optimizers.set_LBFGS_options(maxcor=recipe.memory, ftol=0, gtol=0, maxiter=10**7)
        dde.optimizers.LBFGS_options.update(iter_per_step=100, fun_per_step=125)
        model.compile("L-BFGS", loss_weights=weights)
        model.train(callbacks=[Watch()], verbose=0)

"""Sharing slices between ranks. The leader decides, and the others solve what it sends."""

from dataclasses import fields
from typing import Any

import numpy as np
from torch import Tensor

from aonn.neural.networks.model import Model
from aonn.runtime import distributed
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.newton import Accuracy
from aonn.splines.galerkin.slices import Slices, solve_slices
from aonn.splines.galerkin.system import System
from aonn.symbolic.bsplines import Space


def solve_together(
    system: System, base: Model, grid: Grid, mu: np.ndarray, guess: Tensor, accuracy: Accuracy
) -> Slices:
    """The leader's side. All other ranks must be in `serve`."""
    if distributed.ranks() == 1 or len(mu) < distributed.ranks():
        return solve_slices(system, base, grid, mu, guess, accuracy=accuracy)
    job = {
        "breaks": grid.space.to_list(),
        "order": grid.order,
        "silent": base.silent,
        "mu": mu.tolist(),
        "accuracy": accuracy,
    }
    return _solve_share(system, base, distributed.json_from_leader(job), guess)


def serve(system: System, model: Model) -> None:
    """Solve shares of slices on top of `model`, until the leader calls `dismiss`."""
    base = model.unpolished().precise()
    job: dict[str, Any] | None
    while job := distributed.json_from_leader(None):
        _solve_share(system, base.silenced() if job["silent"] else base, job, base.like)


def dismiss() -> None:
    distributed.json_from_leader(None)


def _solve_share(system: System, base: Model, job: dict[str, Any], guess: Tensor) -> Slices:
    mu, guess = np.array(job["mu"]), distributed.from_leader(guess)
    grid = Grid(Space.from_list(job["breaks"]), job["order"], base.like)
    share, accuracy = slice(*distributed.share(len(mu))), Accuracy(*job["accuracy"])
    own = solve_slices(system, base, grid, mu[share], guess[share], accuracy=accuracy)
    parts = []
    for part in (getattr(own, entry.name) for entry in fields(own)):
        whole = guess.new_zeros((len(mu), *part.shape[1:]))
        whole[share] = part
        parts.append(distributed.total(whole).to(part.dtype))
    return Slices(*parts)

"""Sharing slices between ranks. The leader decides, and the others solve what it sends."""

from dataclasses import fields
from typing import Any

import numpy as np
from torch import Tensor

from aonn.runtime import distributed
from aonn.solution.approximation import Approximation
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.newton import Accuracy
from aonn.splines.galerkin.slices import Slices, solve_slices
from aonn.splines.galerkin.system import System
from aonn.symbolic.bsplines import Space


def solve_together(
    system: System,
    base: Approximation,
    grid: Grid,
    mu: np.ndarray,
    guess: Tensor,
    accuracy: Accuracy,
) -> Slices:
    """The leader's side. All other ranks must be in `serve`."""
    if distributed.ranks() == 1 or len(mu) < distributed.ranks():
        return solve_slices(system, base, grid, mu, guess, accuracy=accuracy)
    job = {
        "breaks": grid.space.to_list(),
        "order": grid.order,
        "base": type(base).__name__,
        "mu": mu.tolist(),
        "accuracy": accuracy,
    }
    return _solve_share(system, base, distributed.json_from_leader(job), guess)


def serve(system: System, *bases: Approximation) -> None:
    """Solve shares of slices on the leader's choice of the `bases`, until it calls `dismiss`."""
    by_kind = {type(base).__name__: base for base in bases}
    job: dict[str, Any] | None
    while job := distributed.json_from_leader(None):
        _solve_share(system, by_kind[job["base"]], job, bases[0].like)


def dismiss() -> None:
    distributed.json_from_leader(None)


def _solve_share(system: System, base: Approximation, job: dict[str, Any], guess: Tensor) -> Slices:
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

"""A rough Galerkin solve on the lift, which tells what the fields will be like."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from aonn.parametric.grid import MOST_ON_A_GRID
from aonn.parametric.regimes import Regime, find_regimes
from aonn.problem.sampling.parameters import corners, from_unit, nearest, scattered
from aonn.solution.approximation import Lift
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.newton import Accuracy
from aonn.splines.galerkin.slices import Slices, solve_slices
from aonn.splines.galerkin.system import System
from aonn.splines.spaces import fitting_space

_CELLS = {1: 24, 2: 64, 3: 27, 4: 16}
_CORNERS, _INSIDE_FOR_EACH, _MOST_INSIDE = 8, 8, 24
_ROUGH = Accuracy(tolerance=1e-3, extension=1e-2)
_FOR_SLOPES = _ROUGH._replace(tolerance=1e-7)
# A field may be zero, as a pressure can, and its network still needs a size. These are shares of
# what the other fields are in its units: for a field with Dirichlet data, and for one without.
_LEAST_SHARE = {True: 1e-6, False: 1e-2}


class Pilot(NamedTuple):
    """Root mean squares (m,) of each field beyond its lift, by name, at the parameters (m, D)."""

    mu: np.ndarray
    sizes: dict[str, np.ndarray]
    regimes: list[Regime]


def run_pilot(system: System) -> Pilot | None:
    """None if Newton's method finds no solution at some parameter."""
    problem = system.problem
    inside = min(_INSIDE_FOR_EACH * len(problem.parameters), _MOST_INSIDE)
    mu = np.concatenate([corners(problem, _CORNERS), scattered(problem, inside, 0)])
    like = torch.empty(0, dtype=torch.float64, device="cpu")
    lift = Lift(problem, like)
    space = fitting_space(system, mu[:_CORNERS], _CELLS[problem.domain.dimension])
    grid = Grid(space, 3, like)
    slices = solve_slices(system, lift, grid, mu, accuracy=_ROUGH)
    if not slices.solved.all():
        return None
    whole = (slices.moves / slices.units).norm(dim=1, keepdim=True) * slices.units
    count, fields = system.components, problem.unknowns
    shares = like.new_tensor([_LEAST_SHARE[k not in system.pressures] for k in range(count)])
    moves = slices.moves[:, :count].maximum(shares * whole[:, :count])
    parts = moves.split([f.components for f in fields], 1)
    sizes = {f.name: part.norm(dim=1).numpy() for f, part in zip(fields, parts, strict=True)}
    controls = slices.levels.split([c.components for c in system.controls], 1)
    for control, part in zip(system.controls, controls, strict=True):
        sizes[control.name] = part.norm(dim=1).numpy()
    regimes = []
    if len(problem.parameters) <= MOST_ON_A_GRID:
        nearby = partial(_nearby, system, lift, grid, mu, slices)
        regimes = find_regimes(nearby, len(problem.parameters))
    return Pilot(mu, sizes, regimes)


def _nearby(
    system: System, lift: Lift, grid: Grid, mu: np.ndarray, known: Slices, places: np.ndarray
) -> np.ndarray | None:
    """Solutions at further `places`, from the `known` ones at `mu`. All fields count alike."""
    wanted = from_unit(system.problem, places)
    guess = known.coefficients[nearest(system.problem, wanted, mu)]
    slices = solve_slices(system, lift, grid, wanted, guess, accuracy=_FOR_SLOPES, persist=False)
    if not slices.solved.all():
        return None
    units = known.units.log().mean(0).exp()
    scales = known.masses.amin(0).flatten(1).sqrt() / units[:, None]
    return (slices.coefficients[:, : len(units)].flatten(2) * scales).flatten(1).numpy()

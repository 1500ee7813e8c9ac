"""Solving the Galerkin equations at many parameters, and what is measured of each solution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import torch
from torch import Tensor

from aonn.parametric.snapshots import Snapshots, ratio
from aonn.problem.sampling.points import named
from aonn.problem.statement.symbols import Field, guesses_of
from aonn.runtime.chunks import spans
from aonn.runtime.devices import chunk_factor
from aonn.solution.approximation import Approximation, Values
from aonn.splines.galerkin.equations import Equations, Homotopy, Iterate, arguments_of
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.guess import near
from aonn.splines.galerkin.newton import Accuracy, Outcome, continued, field_sizes, newton
from aonn.splines.galerkin.system import System
from aonn.splines.linear.cost import entries, operations

# From some controls, and float64 CPU points (d + D, n), to their values (components, n).
Control = Callable[[Sequence[Field], Tensor], Tensor]

# How much is solved at once on a CPU: it keeps the arrays in the last cache.
_POINTS_AT_ONCE, _ENTRIES_AT_ONCE = 60_000, 12_000_000
_MEAN_SHARE = 0.3  # Of its mean. No field counts as varying less.
_NUDGE = 1e-6  # The relative change of a field by which the control's response is measured.


@dataclass(frozen=True)
class Slices(Snapshots):
    """The spline solver's snapshots. The coefficients are (terms, *space.shape).

    distance: the L2 norm of the control's difference from the control that is judged.
    levels: (components of `System.controls`,), their root mean squares inside or on the surface.
    roughness: (cells of all axes,), the squared error that each layer of cells is taken to cause.
    imbalance: the share of a constraint such as div v = 0 that the boundary data makes impossible.
    """

    distance: Tensor
    levels: Tensor
    roughness: Tensor
    imbalance: Tensor


def solve_slices(
    system: System,
    base: Approximation,
    grid: Grid,
    mu: np.ndarray,
    guess: Tensor | None = None,
    *,
    accuracy: Accuracy = Accuracy(),  # noqa: B008
    persist: bool = True,
    judged: Control | None = None,
    rough: bool = False,
) -> Slices:
    """Correct the `base` at the parameters (m, D), from a `guess` of the coefficients.

    Without one it starts from the statement's guesses, and changes are measured from the base.
    Where Newton's method fails it starts again from an easier problem, if it is to `persist`.
    The roughness is measured only if `rough`, and is zero otherwise.
    """
    unknowns, shape = len(system.labels), grid.space.shape
    stated = guess is None and system.problem.has_guess
    if guess is None:
        guess = grid.like.new_zeros((len(mu), unknowns, *shape))
    guess = guess[:, :unknowns]
    fitting = min(_POINTS_AT_ONCE / grid.count, _ENTRIES_AT_ONCE / entries(system, shape))
    most = max(int(fitting * chunk_factor(grid.like.device)), 1)

    def solve(mu: np.ndarray, guess: Tensor) -> list[Tensor]:
        equations = Equations(system, base, grid, mu)
        start = equations.values(guess, Homotopy())
        first = near(equations, guesses_of(system.problem.states)) if stated else guess
        outcome = newton(equations, first, accuracy, Homotopy(), None if stated else start)
        # Newton's method ignores a guess of the control, which the continuation starts from.
        led = stated and bool(guesses_of(system.problem.controls))
        for k in (~outcome.solved | led).nonzero()[:, 0].tolist() if persist or led else ():
            alone = Equations(system, base, grid, mu[k : k + 1])
            outcome = outcome.with_slice(k, continued(alone, first[k : k + 1], accuracy))
        found = torch.where(outcome.solved.view(-1, 1, *(1,) * len(shape)), outcome[0], guess)
        slices = _measured(equations, start, outcome._replace(coefficients=found), judged, rough)
        return [getattr(slices, entry.name) for entry in fields(slices)]

    parts, options = [], (accuracy, stated, persist, bool(judged), rough)
    for part in spans(0, len(mu), most):
        cells = " x ".join(map(str, grid.space.cells))
        system.journal.latest = f"slice {part.start + 1} of {len(mu)} on {cells} cells"
        own = mu[part], guess[part]
        arguments = *arguments_of(base, grid, mu[part]), guess[part], options
        parts.append(Slices(*system.journal.solved(arguments, partial(solve, *own), grid.like)))
    return Slices.followed_by(*parts)


def _measured(
    equations: Equations, start: Iterate, outcome: Outcome, judged: Control | None, rough: bool
) -> Slices:
    system, grid = equations.system, equations.grid
    values = equations.values(outcome.coefficients, Homotopy())
    control = equations.controls(values)
    change = equations.control_norms(control, equations.controls(start))
    moves = torch.stack([values.inside[label] - start.inside[label] for label in system.labels])
    like, distance = grid.like, change
    if judged is not None:
        places = [(system.problem.system.controls, equations.points)]
        places += [(surface.own.controls, surface.points) for surface in equations.surfaces]
        distance = equations.control_norms(control, [judged(*place).to(like) for place in places])
    sizes, means = field_sizes(equations, values)
    if system.has_parts:
        # Without Dirichlet data a field may be constant, and still not be zero.
        sizes = sizes.maximum(_MEAN_SHARE * means.abs())
    cost = operations(system, grid.space, grid.order, outcome.factorisations)
    roughness = like.new_zeros((equations.slices, sum(grid.space.cells)))
    if rough:
        roughness = _roughness(equations, values.inside, outcome.units)
    return Slices(
        coefficients=torch.cat([outcome.coefficients, equations.misfit], 1),
        solved=outcome.solved,
        norm=equations.control_norms(control),
        change=change,
        distance=distance,
        levels=equations.control_levels(control),
        moves=(equations.integrals(moves.square()) / equations.volumes).sqrt().T,
        sizes=sizes,
        units=outcome.units,
        gains=_gains(equations, values, control, sizes),
        masses=equations.masses,
        roughness=roughness,
        imbalance=_imbalance(equations, values.inside),
        operations=like.new_full((equations.slices,), cost),
    )


def _gains(equations: Equations, values: Iterate, control: list[Tensor], sizes: Tensor) -> Tensor:
    system, gains = equations.system, torch.zeros_like(sizes)
    for k in system.sources:
        label, nudge = system.labels[k], _NUDGE * sizes[:, k]
        nudges = [equations.gather(nudge.view(equations.sides.shape[1:]))]
        nudges += [nudge[surface.owner] for surface in equations.surfaces]
        pairs = zip([values.inside, *values.surfaces], nudges, strict=True)
        inside, *surfaces = (own | {label: own[label] + step} for own, step in pairs)
        moved = equations.controls(Iterate(inside, surfaces))
        gains[:, k] = ratio(equations.control_norms(moved, control), nudge)
    return gains[:, system.owners]


def _imbalance(equations: Equations, values: Values) -> Tensor:
    """A floating pressure's constant changes nothing, so its equation's mean is left unsolved."""
    system, imbalance = equations.system, torch.zeros_like(equations.volumes)
    if not system.floating:
        return imbalance
    rows, slopes = system.rows(values), system.slopes(values)
    names = {place: name for name, place in system.symbols.items()}
    for row in (r for r in map(system.idle_row, system.floating) if r < system.states):
        # It is set against the whole gradient, as a shear flow's divergence has no terms at all.
        terms = [
            (slopes[system.blocks[r, k][axis + 1]] * values[names[k, channel]]).abs()
            for r, k, axis in system.constraints
            for channel in range(1, system.channels.space + 1)
            if r == row
        ]
        size = equations.integrals(sum(terms, torch.zeros_like(rows[row])))
        imbalance = imbalance.maximum(ratio(equations.integrals(rows[row]).abs(), size))
    return imbalance


def _roughness(equations: Equations, values: Values, units: Tensor) -> Tensor:
    """What is left of a residual waves along the axes on which the cells are too long.

    So for each axis it is averaged across that axis in every cell, and its variation along the axis
    is divided by what the equation makes of such a wave.
    """
    system, grid, d = equations.system, equations.grid, len(equations.grid.shape)
    rows, slopes = system.rows(values), system.slopes(values)
    if system.urgency:
        rows = rows * system.urgency(named(system.problem, equations.points)).to(rows)
    weights = grid.by_cell(equations.spread(equations.weights))
    whole = [equations.gather(side) for side in equations.sides]
    by_axis = []
    for axis in range(d):
        lengths = [*whole[:axis], equations.cell_widths[axis], *whole[axis + 1 :]]
        along = 2 * axis + 2
        across = [2 * other + 2 for other in range(d) if other != axis]
        shares = weights.sum(across, keepdim=True) if across else weights
        total = weights.new_zeros((equations.slices, grid.space.cells[axis]))
        for k in (k for k in range(len(rows)) if k not in system.pressures):
            errors = ratio(equations.weights * rows[k], equations.symbol(slopes, k, lengths))
            sums = grid.by_cell(equations.spread(errors))
            sums = sums.sum(across, keepdim=True) if across else sums
            mean = ratio(sums.sum(along, keepdim=True), shares.sum(along, keepdim=True))
            squares = shares * (ratio(sums, shares) - mean).square()
            total += squares.movedim(along - 1, 1).flatten(2).sum(2) / units[:, k, None].square()
        by_axis.append(total)
    return torch.cat(by_axis, 1)

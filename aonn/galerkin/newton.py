"""Damped semismooth Newton steps on the Galerkin equations, for all slices at once."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from aonn.devices import chunk_factor
from aonn.galerkin.banded import Factors, Layout
from aonn.galerkin.cost import linear_solver
from aonn.galerkin.equations import Ease, Equations, Iterate
from aonn.galerkin.grid import NEIGHBOURS
from aonn.galerkin.modes import Bases, Iteration, constant_mode, eigenfunctions
from aonn.networks.splines import DEGREE

_MOST_FACTORISATIONS, _MOST_STEPS = 14, 40
_SHORTENINGS, _SHORTENING = 5, 0.35
_FAST_CONTRACTION = 0.3  # A factorisation is kept while each step is this much shorter.
_REDUCTION = 0.02  # Of the first step. It makes even a tiny correction accurate.
_ROUNDING = 1e-12
# On a plane or a volume in time each step is dear, and `_REDUCTION` keeps the accuracy.
_DEAR_TOLERANCE = 1e-4
_RIDGE = 1e-9  # Added to a floating pressure's diagonal, as its constant is free.
# The same for all unknowns. Beside a repeated break, the smoothing leaves some splines wholly free.
_FREE_RIDGE = 1e-12

# A field of time alone has splines like any other. A penalty on its gradient, in the matrix only,
# makes the steps nearly uniform in space, and averaging makes them exactly so.
_UNIFORMITY = 1e9

_EASIEST = Ease(price=1e6, diffusion=30.0)
_FIRST_STRIDE, _LEAST_STRIDE = 1 / 6, 1 / 100
_ON_THE_WAY = 1e-3  # The tolerance for the easier problems.
_MOST_PROBLEMS = 30


class Accuracy(NamedTuple):
    """Steps end below `tolerance` times the fields.

    Splines that barely reach into the domain are nearly free. A penalty of the relative size
    `extension` continues the sum smoothly outside.
    """

    tolerance: float = 1e-8
    extension: float = 1e-6


class Outcome(NamedTuple):
    """`solved` is (slices,). Divided by `units` (slices, unknowns), all unknowns count alike."""

    coefficients: Tensor
    solved: Tensor
    units: Tensor
    factorisations: int


def _balance(sizes: Tensor) -> Tensor:
    """Units (slices, K) that make blocks of these `sizes` (slices, K, K) like the diagonal's.

    They are a least-squares fit of logarithms, so they follow any change of the user's units.
    """
    ratios = (sizes / sizes.diagonal(0, 1, 2)[:, :, None]).log()
    present = ratios.isfinite().to(sizes)
    ratios = ratios.nan_to_num(0, 0, 0)
    links = present + present.mT
    laplacian = torch.diag_embed(links.sum(2) + _RIDGE) - links
    logarithms = torch.linalg.solve(laplacian, ratios.sum(2) - ratios.sum(1))
    return (logarithms - logarithms[:, :1]).exp()


def _bases(equations: Equations, stencil: Tensor) -> list[Bases]:
    """For each slice. An adjoint has its state's modes, and so have states with the same factor."""
    system, shape = equations.system, equations.grid.space.shape[:-1]
    factors = [state.factor for state in system.problem.states for _ in state.labels]
    firsts = [factors.index(factor) for factor in factors]
    masses = {k: equations.mass_matrix(k) for k in set(firsts)}
    uniform = [list(map(constant_mode, shape))] * len(system.uniform)
    found: list[Bases] = []
    for s, own in enumerate(stencil):
        bases = {
            k: [eigenfunctions(own[k, k], mass[s], axis) for axis in range(len(shape))]
            for k, mass in masses.items()
        }
        found.append([bases[k] for k in firsts * 2] + uniform)
    return found


class _Linearisation:
    """The equations' matrix at some `values`, balanced, and factored if it has a `layout`."""

    def __init__(
        self, equations: Equations, layout: Layout | None, values: Iterate, extension: float
    ) -> None:
        self._equations, system = equations, equations.system
        slopes = system.slopes(values.inside)
        self._tests = equations.tests(slopes)
        blocks, count = equations.matrix(self._tests, slopes, values), len(system.labels)
        first = next(iter(blocks.values()))
        stencil = first.new_zeros((len(first), count, count, *first.shape[1:]))
        for row, unknown in list(blocks):
            stencil[:, row, unknown] = blocks.pop((row, unknown))
        d = first.ndim - 1
        self._trailing = (..., *(None,) * d)
        sizes = torch.linalg.vector_norm(stencil.flatten(3), 1, 3)
        self.units = _balance(sizes)

        own = stencil.diagonal(0, 1, 2).movedim(-1, 1)
        middles: tuple[Any, ...] = (..., *(slice(DEGREE, None, NEIGHBOURS),) * d)
        diagonal = own[middles]
        self._typical = diagonal.flatten(2).mean(2)[self._trailing]
        self._smoothing = equations.smoothing(extension)
        for k in system.floating:
            row = system.idle_row(k)
            ratio = (self.units[:, row] / self.units[:, k])[self._trailing]
            stencil[:, row, k][middles] += _RIDGE * ratio * diagonal[:, row]
        for unknowns, terms in self._smoothing:
            own[:, unknowns] += self._typical[:, unknowns] * equations.grid.stencil(terms)[:, None]
        for k in system.uniform if layout else ():
            own[:, k] += _UNIFORMITY * self._typical[:, k] * equations.uniformity()
        if system.has_parts and self._smoothing:
            diagonal += _FREE_RIDGE * self._typical

        self._row_sizes = (sizes.diagonal(0, 1, 2) * self.units)[self._trailing]
        stencil *= self.units[:, None][self._trailing] / self._row_sizes[:, :, None]
        self._factors = (
            Factors(layout, stencil)
            if layout
            else Iteration(stencil, _bases(equations, stencil), equations.masses)
        )

    def step(self, coefficients: Tensor, values: Iterate) -> Tensor:
        equations, grid = self._equations, self._equations.grid
        moments = equations.moments(self._tests, values)
        for unknowns, terms in self._smoothing:
            for weights, orders, _ in terms:
                bends = weights[:, None] * grid.values(coefficients[:, unknowns], orders)
                moments[:, unknowns] += self._typical[:, unknowns] * grid.moments(bends, orders)
        for k in map(equations.system.idle_row, equations.system.floating):
            # The mean of this equation cannot be changed, and would swamp the rest in rounding.
            moments[:, k] -= self._shares(k) * self._over_space(moments[:, k])
        self._average(moments)
        step = self._factors.solve(moments / self._row_sizes) * self.units[self._trailing]
        self._average(step)
        for k in equations.system.floating:
            step[:, k] -= self._over_space(step[:, k] * self._shares(k))
        return step

    def _over_space(self, array: Tensor) -> Tensor:
        """The sums of (slices, *space.shape). In time, each function of time has its own."""
        return array.sum(tuple(range(1, 1 + self._equations.system.channels.space)), keepdim=True)

    def _shares(self, unknown: int) -> Tensor:
        """The weights that give an unknown's mean over space."""
        masses = self._equations.masses[:, unknown]
        return masses / self._over_space(masses)

    def _average(self, array: Tensor) -> None:
        """Give each field of time alone its mean over space."""
        for k in self._equations.system.uniform:
            array[:, k] = array[:, k].mean(tuple(range(1, array.ndim - 2)), keepdim=True)

    def length(self, step: Tensor) -> Tensor:
        squares = (self._equations.masses * step.square()).flatten(2).sum(2)
        return (squares / self.units.square()).sum(1).sqrt()


def field_sizes(equations: Equations, values: Iterate) -> tuple[Tensor, Tensor]:
    """(slices, unknowns) twice: how much each field varies about its mean, and that mean."""
    fields = torch.stack([values.inside[label] for label in equations.system.labels])
    volumes = equations.volumes
    means = equations.integrals(fields) / volumes
    centred = fields - equations.gather(means.view(-1, *equations.sides.shape[1:]))
    return (equations.integrals(centred.square()) / volumes).sqrt().T, means.T


def newton(equations: Equations, start: Tensor, accuracy: Accuracy, ease: Ease) -> Outcome:
    """A step is shortened until the next one, by the same matrix, is shorter (Deuflhard's test)."""
    system, shape, layout = equations.system, tuple(start.shape[2:]), None
    if system.channels.timed and system.channels.space > 1:
        accuracy = accuracy._replace(tolerance=max(accuracy.tolerance, _DEAR_TOLERANCE))
    if not linear_solver(system, shape).iterative:
        layout = Layout(shape, start.shape[1], chunk_factor(start.device))
    each = (..., *(None,) * (start.ndim - 1))
    coefficients, values = start, equations.values(start, ease)
    solved = start.new_zeros(len(start), dtype=torch.bool)
    active, factorisations = ~solved, 0
    matrix, first = None, None
    for _ in range(_MOST_STEPS):
        if fresh := matrix is None:
            if factorisations == _MOST_FACTORISATIONS:
                break
            matrix = _Linearisation(equations, layout, values, accuracy.extension)
            step, units = matrix.step(coefficients, values), matrix.units
            factorisations += 1
        assert matrix is not None
        length = matrix.length(step)
        first = length if first is None else first
        variations, means = field_sizes(equations, values)
        goal = (accuracy.tolerance * (variations / units).norm(dim=1)).minimum(_REDUCTION * first)
        goal = goal.maximum(_ROUNDING * ((variations + means.abs()) / units).norm(dim=1))
        arrived = active & (length <= goal)
        coefficients = torch.where(arrived[each], coefficients - step, coefficients)
        solved, active = solved | arrived, active & ~arrived & length.isfinite()
        if not active.any():
            break

        shares = active.to(start)
        for _ in range(_SHORTENINGS if fresh else 1):
            trial = torch.where(active[each], coefficients - shares[each] * step, coefficients)
            values = equations.values(trial, ease)
            following = matrix.step(trial, values)
            contraction = matrix.length(following) / length
            refused = active & ~(contraction < 1)
            if not refused.any():
                break
            shares = torch.where(refused, shares * _SHORTENING, shares)
        else:
            trial = torch.where(refused[each], coefficients, trial)
            values = equations.values(trial, ease)
            if fresh:
                # Steps that will not shrink, though already within the tolerance, are rounding.
                small = length <= accuracy.tolerance * (variations / units).norm(dim=1)
                solved, active = solved | (refused & small), active & ~refused
        coefficients, step = trial, following
        if not active.any():
            break
        if (active & ~(contraction < _FAST_CONTRACTION)).any():
            matrix = None
    return Outcome(coefficients, solved, units, factorisations)


def continued(equations: Equations, start: Tensor, accuracy: Accuracy) -> Outcome:
    """Newton's method along a path of problems: from a dear control and much diffusion to ours."""
    loose = accuracy._replace(tolerance=_ON_THE_WAY)
    outcome = newton(equations, start, loose, _EASIEST)
    left, stride, factorisations = 1.0, _FIRST_STRIDE, outcome.factorisations
    for _ in range(_MOST_PROBLEMS if outcome.solved.all() else 0):
        position = max(left - stride, 0.0)
        ease = Ease(*(math.pow(factor, position) for factor in _EASIEST))
        trial = newton(equations, outcome.coefficients, loose if position else accuracy, ease)
        factorisations += trial.factorisations
        if trial.solved.all() and not position:
            return trial._replace(factorisations=factorisations)
        if trial.solved.all():
            outcome, left, stride = trial, position, stride * 1.5
        elif (stride := min(stride, left) / 3) < _LEAST_STRIDE:
            break
    return Outcome(start, torch.zeros_like(outcome.solved), outcome.units, factorisations)

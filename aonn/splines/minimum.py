"""Whether a solution of the optimality system is the minimum that was asked for.

Those equations also hold at saddle points, at a state that no control can move, and on other
branches of a nonlinear state equation.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.parametric.interpolant import Interpolant
from aonn.problem.optimality.flaws import (
    DISTINCT,
    LOWER,
    NO_EFFECT,
    NOISE,
    OTHER_BRANCH,
    SADDLE,
    other_start,
)
from aonn.problem.statement.symbols import labels_of
from aonn.solution.integrals import objectives
from aonn.splines.galerkin.equations import Equations, Homotopy, Iterate
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.guess import near
from aonn.splines.galerkin.linearisation import Linearisation
from aonn.splines.galerkin.newton import field_sizes
from aonn.splines.galerkin.slices import solve_slices
from aonn.splines.galerkin.system import System
from aonn.splines.refinement import Level, Refinement
from aonn.symbolic import jets

_KRYLOV_STEPS = 24
_SETTLED = 0.3  # A Ritz value counts once its residual is this share of it.
_NUDGE = 1e-6  # The relative change of the fields by which the control's response is measured.
_PRECISION = 1e-7  # Of a step of Newton's method, relatively.
_ROUNDING = 1e-12


class MinimumCheck:
    """What the statement shows to be convex costs no arithmetic."""

    def __init__(self, system: System) -> None:
        self._system, problem = system, system.problem
        self._states = labels_of(problem.states)
        self._controls = labels_of(problem.controls)
        self._patches = [patch for place in problem.system.places for patch in place.patches]

    def flaw(self, refinement: Refinement, levels: list[Level]) -> str | None:
        """One of the `FLAWS`, judged on some solved `levels` at one parameter."""
        coarse, before, fine = levels[0], levels[-2:][0], levels[-1]
        if self._bilinear and self._has_no_effect(refinement, before, fine):
            return NO_EFFECT
        # A coarse space may have a false direction of descent, which a finer one lacks.
        if not self._convex and all(self._descends(refinement, own) for own in (coarse, fine)):
            return SADDLE
        if self._other_start and self._finds_lower(refinement, coarse):
            return OTHER_BRANCH
        return None

    def _slopes(self, rows: Iterable[sympy.Expr], labels: list[str]) -> list[sympy.Expr]:
        return [jets.slope(row, s.name) for row in rows for s in jets.jets_in(row, labels)]

    @cached_property
    def _bilinear(self) -> bool:
        """Whether the controls' effect on the state depends on that state."""
        rows = (row for patch in self._patches for row in patch.state)
        return bool(jets.jets_in(sympy.Tuple(*self._slopes(rows, self._controls)), self._states))

    @cached_property
    def _pointwise(self) -> bool:
        """Whether the Lagrangian's second derivatives are those by the states' values alone."""
        rows = sympy.Tuple(*(row for patch in self._patches for row in patch.adjoint))
        derivatives = filter(jets.derivative_order, jets.jets_in(rows, self._states))
        return not (any(derivatives) or jets.jets_in(rows, self._controls))

    @cached_property
    def linear(self) -> bool:
        """Whether the equations and their conditions are, in the states and the controls."""
        rows, unknowns = self._system.problem.rows(), [*self._states, *self._controls]
        return not jets.jets_in(sympy.Tuple(*self._slopes(rows, unknowns)), unknowns)

    @cached_property
    def _convex(self) -> bool:
        """A linear problem whose costs are sums of squares with constant weights."""
        if not self.linear:
            return False
        for _, cost in self._system.problem.costs:
            own = jets.jets_in(cost, self._states)
            if jets.jets_in(sympy.Tuple(*map(cost.diff, own)), self._controls):
                return False
            hessian = sympy.hessian(cost, own) if own else sympy.zeros(1)
            if hessian.free_symbols or min(np.linalg.eigvalsh(np.array(hessian, float))) < 0:
                return False
        return True

    def _equations(self, refinement: Refinement, level: Level) -> tuple[Equations, Tensor]:
        grid = Grid(level.space, refinement.order_in(level.space), level.base.like)
        coefficients = level.slices.coefficients[:, : len(self._system.labels)]
        return Equations(self._system, level.base, grid, refinement.mu), coefficients

    def _has_no_effect(self, refinement: Refinement, before: Level, level: Level) -> bool:
        """A control's effect is zero if it is about as large as its change between levels."""
        equations, coefficients = self._equations(refinement, level)
        earlier = level.space.carried(before.slices.coefficients, before.space)
        states = coefficients, earlier[:, : coefficients.shape[1]], coefficients + 1
        now, then, elsewhere = (self._effects(equations, own) for own in states)
        vanishes = NOISE * now.norm(dim=1) <= (now - then).norm(dim=1)
        return bool((vanishes & elsewhere.any(1)).any())

    def _effects(self, equations: Equations, coefficients: Tensor) -> Tensor:
        """(controls, n): the derivatives of the state equations by each component of a control."""
        values, effects = equations.values(coefficients, Homotopy()), []
        places = list(zip(self._system.all_rows, [values.inside, *values.surfaces], strict=True))
        for label in self._controls:
            differences = []
            for rows, own in places:
                off = dict.fromkeys(rows.controls, torch.zeros_like(own[self._states[0]]))
                on = {name: zero + (name == label) for name, zero in off.items()}
                differences.append((rows(own | on) - rows(own | off))[: len(self._states)])
            effects.append(torch.cat(differences, 1).flatten())
        return torch.stack(effects)

    def _descends(self, refinement: Refinement, level: Level) -> bool:
        equations, coefficients = self._equations(refinement, level)
        values = equations.values(coefficients, Homotopy())
        if self._pointwise and all(map(_semidefinite, self._hessians(values))):
            return False
        return _has_negative_curvature(equations, coefficients, values, refinement)

    def _hessians(self, values: Iterate) -> Iterator[Tensor]:
        """(n, states, states) in each place: the Lagrangian's, by the states' values."""
        system, count = self._system, len(self._states)
        inside = [(*pair, c, k) for pair, own in system.blocks.items() for c, k in own.items()]
        places = [(system.slopes(values.inside), inside)]
        for surface, own in zip(system.surfaces, values.surfaces, strict=True):
            places.append((surface.slopes(own), [(*e, k) for k, e in enumerate(surface.entries)]))
        for slopes, entries in places:
            hessian = slopes.new_zeros((slopes.shape[1], count, count))
            for row, component, channel, index in entries:
                if count <= row < 2 * count and component < count and not channel:
                    hessian[:, row - count, component] = slopes[index]
            yield hessian

    @cached_property
    def _other_start(self) -> dict[str, sympy.Expr]:
        return other_start(self._system.problem)

    def _finds_lower(self, refinement: Refinement, level: Level) -> bool:
        system, (equations, _) = self._system, self._equations(refinement, level)
        start, mu, known = near(equations, self._other_start), refinement.mu, level.slices
        base, grid, accuracy = level.base, equations.grid, refinement.accuracy
        other = solve_slices(system, base, grid, mu, start, accuracy=accuracy, persist=False)
        if not other.solved.all() or abs(other.norm - known.norm) <= DISTINCT * known.norm:
            return False
        both = (Interpolant.constant(system.problem, s.coefficients[0]) for s in (known, other))
        cost, rival = (objectives(system.corrected(level.base, level.space, c), mu) for c in both)
        return bool(rival < cost - LOWER * abs(cost))


def _semidefinite(matrices: Tensor) -> bool:
    if not matrices.isfinite().all():
        return False
    eigenvalues = torch.linalg.eigvalsh((matrices + matrices.mT).cpu())
    return bool((eigenvalues[:, 0] >= -_ROUNDING * eigenvalues[:, -1]).all())


def _arnoldi(operator: Callable[[Tensor], Tensor], start: Tensor, most: int) -> Tensor:
    """(most + 1, most): the `operator` on the Krylov space of a `start` of length 1."""
    basis, hessenberg = start.new_empty((most + 1, len(start))), start.new_zeros((most + 1, most))
    basis[0] = start
    for k in range(1, most + 1):
        vector = operator(basis[k - 1])
        for _ in range(2):  # Gram and Schmidt's method needs a second pass.
            overlaps = basis[:k] @ vector
            vector = vector - overlaps @ basis[:k]
            hessenberg[:k, k - 1] += overlaps
        hessenberg[k, k - 1] = length = vector.norm()
        basis[k] = torch.where(length == 0, 0, vector / length)
    return hessenberg


def _has_negative_curvature(
    equations: Equations, coefficients: Tensor, values: Iterate, refinement: Refinement
) -> bool:
    """Whether the reduced Hessian H, on the controls that are off their bounds, is indefinite.

    Push those controls by w, and let the optimality system settle. They end up moved by
    H^-1 alpha w, and Arnoldi's method finds any negative eigenvalue of that map.
    """
    all_rows = equations.system.all_rows
    matrix = Linearisation(equations, values, refinement.accuracy.extension)
    roots = [equations.weights.sqrt(), *(own.weights.sqrt() for own in equations.surfaces)]

    def controls(at: Iterate) -> list[Tensor]:
        return [r.optimal(v) for r, v in zip(all_rows, [at.inside, *at.surfaces], strict=True)]

    optimal = controls(values)
    variations, means = field_sizes(equations, values)
    size = ((variations + means.abs()) / matrix.units).norm() + matrix.length(coefficients)
    size = float(size) or 1.0

    def response(change: Tensor) -> Tensor:
        """The controls' to a change of the coefficients, as one vector whose norm is L2's."""
        step = _NUDGE * size / (float(matrix.length(change)) or 1.0)
        moved = controls(equations.values(coefficients + step * change, Homotopy()))
        parts = zip(moved, optimal, roots, strict=True)
        return torch.cat([((new - old) * root).flatten() for new, old, root in parts]) / step

    noise = np.random.default_rng(0).normal(size=coefficients.shape)
    units = matrix.units.view(1, -1, *(1,) * (coefficients.ndim - 2))
    start = response(size * units * torch.from_numpy(noise).to(coefficients))
    scale, rest = float(start.norm()), matrix.step(coefficients, values)
    if not scale:
        return False  # All controls are at their bounds.

    def settled(push: Tensor) -> Tensor:
        pushes = (scale * push).split([own.numel() for own in optimal])
        parts = zip(
            all_rows, [values.inside, *values.surfaces], optimal, pushes, roots, strict=True
        )
        inside, *surfaces = (
            own | dict(zip(rows.controls, old + added.view_as(old) / root, strict=True))
            for rows, own, old, added, root in parts
        )
        return push + response(rest - matrix.step(coefficients, Iterate(inside, surfaces))) / scale

    hessenberg = _arnoldi(settled, start / scale, _KRYLOV_STEPS).cpu().numpy()
    ritz, vectors = np.linalg.eig(hessenberg[:-1])
    residuals = np.abs(hessenberg[-1, -1] * vectors[-1])
    return bool(((ritz.real < -_PRECISION) & (residuals < _SETTLED * -ritz.real)).any())

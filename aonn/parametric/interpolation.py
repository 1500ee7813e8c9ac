"""The slices of a polish: how they are solved, and what an error in one of them costs."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import sympy
from torch import Tensor

from aonn.neural.networks.model import Model
from aonn.problem.sampling.parameters import nearest, power_law
from aonn.problem.sampling.points import at_origin, named
from aonn.splines.correction import AMPLITUDES, CENTRES, Correction, GridKernel, RadialKernel
from aonn.splines.estimator import SMALL_SHARE
from aonn.splines.galerkin.grid import Grid
from aonn.splines.galerkin.slices import Slices
from aonn.splines.ranks import solve_together
from aonn.splines.refinement import Ladder, Rung
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program

_FIELD_SHARE = 0.05  # A field's relative error counts this much against the control's.
_TINY = 1e-300


def control_units(norms: Tensor) -> Tensor:
    """What the errors of controls with these `norms` (m,) are relative to."""
    return norms.maximum(SMALL_SHARE * norms.max() + _TINY)


def prices(slices: Slices) -> tuple[Tensor, Tensor]:
    """(m, unknowns) twice: the relative error that a unit error of each field is, and causes."""
    balanced = (slices.sizes / slices.units).norm(dim=1)
    own = _FIELD_SHARE / (slices.units * control_units(balanced)[:, None])
    caused = slices.gains / control_units(slices.norm)[:, None]
    return own.nan_to_num(0, 0, 0), caused.nan_to_num(0, 0, 0)


class Interpolant(NamedTuple):
    correction: Correction
    centres: Tensor
    amplitudes: Tensor


class Atlas(ABC):
    """Slices in the space of a `rung`, which grow in number. `spent` counts the solves.

    `unsolved` (m, D) are the parameters at which Newton's method failed. A `rough` atlas in
    another space gives the first guesses.
    """

    def __init__(self, ladder: Ladder, rung: Rung, rough: "Atlas | None") -> None:
        self.problem, self.system, self.space = rung.base.problem, ladder.system, rung.space
        self._ladder, self._rung, self._rough = ladder, rung, rough
        self._grid = Grid(rung.space, ladder.order_in(rung.space), rung.base.like)
        self.interpolant: Interpolant | None = None
        self.unsolved = ladder.mu[:0]
        self.spent, self.operations = 0, 0.0

    @abstractmethod
    def grow(self, room: int, tolerance: float) -> bool:
        """Solve at most `room` more slices where errors are above `tolerance`. False if none."""

    def fill(self, most: int, tolerance: float) -> None:
        """Grow until the errors are within `tolerance`, or to the `most` slices in all."""
        while self.grow(most - self.spent, tolerance):
            pass

    @property
    @abstractmethod
    def error(self) -> float:
        """The largest relative error of the control that is thought to be left between slices."""

    @abstractmethod
    def suspects(self, count: int) -> np.ndarray:
        """Parameters (count, D) between the slices at which that error is likely."""

    def model(self, base: Model) -> Model:
        assert self.interpolant is not None
        return base.corrected(*self.interpolant)

    def _correction(
        self, trends: Expressions, inputs: Expressions, kernel: RadialKernel | GridKernel
    ) -> Correction:
        chart, terms = self.system.chart, self.system.terms
        return Correction(self.problem, self.space, chart, terms, trends, inputs, kernel)

    def _points(self, mu: np.ndarray) -> Tensor:
        return at_origin(self.problem, mu).to(self._grid.like)

    def _evaluate(self, expressions: Expressions, mu: np.ndarray) -> Tensor:
        return Program(expressions)(named(self.problem, self._points(mu))).T

    def _guess(self, mu: np.ndarray) -> Tensor:
        """From the interpolant, or before there is one, from the nearest of the rung's slices."""
        if self.interpolant is None and self._rough is not None:
            return self.space.carried(self._rough._guess(mu), self._rough.space)
        if self.interpolant is None:
            return self._rung.slices.coefficients[nearest(self.problem, mu, self._ladder.mu)]
        correction, centres, amplitudes = self.interpolant
        weights = {CENTRES: centres, AMPLITUDES: amplitudes}
        return correction.coefficients(weights, self._points(mu)).unflatten(2, self.space.shape)

    def _solve(self, mu: np.ndarray) -> Slices:
        """A slice that is not solved keeps the interpolant's values."""
        base, accuracy = self._rung.base, self._ladder.accuracy
        solved = solve_together(self.system, base, self._grid, mu, self._guess(mu), accuracy)
        self.unsolved = np.concatenate([self.unsolved, mu[~solved.solved.cpu().numpy()]])
        self.spent += len(mu)
        self.operations += float(solved.operations.sum())
        return solved

    def _detrended(self, mu: np.ndarray, slices: Slices) -> tuple[Expressions, Tensor]:
        """Fields may grow by many decades along a logarithmic parameter, which is divided out.

        Gives each term's trend, and its values (m, terms).
        """
        unknowns = slices.masses.shape[1]
        squares = (slices.masses * slices.coefficients[:, :unknowns].square()).flatten(2).sum(2)
        trends = [power_law(self.problem, mu, norms) for norms in squares.sqrt().T.cpu().numpy()]
        trends += [sympy.S.One] * (len(self.system.terms) - unknowns)
        return tuple(trends), self._evaluate(tuple(trends), mu)

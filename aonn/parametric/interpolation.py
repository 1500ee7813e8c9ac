"""Interpolating a solver's snapshots, with more of them wherever it predicts a new one badly."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy
from torch import Tensor

from aonn.parametric.interpolant import Interpolant
from aonn.parametric.snapshots import Snapshots
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import power_law
from aonn.problem.sampling.points import at_origin, named
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program


class Solver(NamedTuple):
    """A solver at fixed parameters, which has given the `known` snapshots at `mu` (m, D).

    `solve` takes other parameters and a guess of the coefficients, which it keeps where it fails.
    `guess` gives those at parameters, until there is an interpolant to ask.
    """

    problem: Problem
    mu: np.ndarray
    known: Snapshots
    solve: Callable[[np.ndarray, Tensor], Snapshots]
    guess: Callable[[np.ndarray], Tensor]


class Interpolation(ABC):
    """`spent` counts the solves, and `unsolved` (m, D) are the parameters at which one failed."""

    interpolant: Interpolant

    def __init__(self, solver: Solver) -> None:
        self.problem, self._solver = solver.problem, solver
        self.unsolved = solver.mu[:0]
        self.spent, self.operations = 0, 0.0

    @abstractmethod
    def grow(self, room: int, tolerance: float) -> bool:
        """Solve at most `room` more where errors are above `tolerance`. False if none."""

    def fill(self, most: int, tolerance: float) -> None:
        """Grow until the errors are within `tolerance`, or to the `most` solves in all."""
        while self.grow(most - self.spent, tolerance):
            pass

    @property
    @abstractmethod
    def error(self) -> float:
        """The largest relative error of the control that is thought to be left."""

    @abstractmethod
    def suspects(self, count: int) -> np.ndarray:
        """Parameters (count, D) between the snapshots at which that error is likely."""

    def _points(self, mu: np.ndarray) -> Tensor:
        return at_origin(self.problem, mu).to(self._solver.known.coefficients)

    def predicted(self, mu: np.ndarray) -> Tensor:
        """The coefficients at parameters (m, D), in the solver's own shape."""
        shape = self._solver.known.coefficients.shape[2:]
        return self.interpolant(self._points(mu)).unflatten(2, shape)

    def _solve(self, mu: np.ndarray, guess: Tensor) -> Snapshots:
        found = self._solver.solve(mu, guess)
        self.unsolved = np.concatenate([self.unsolved, mu[~found.solved.cpu().numpy()]])
        self.spent += len(mu)
        self.operations += float(found.operations.sum())
        return found

    def _trends(self, mu: np.ndarray, snapshots: Snapshots) -> tuple[Expressions, Tensor]:
        """Fields may grow by many decades along a logarithmic parameter, which is divided out.

        Gives each term's trend, and its values (m, terms).
        """
        coefficients, unknowns = snapshots.coefficients, snapshots.masses.shape[1]
        squares = (snapshots.masses * coefficients[:, :unknowns].square()).flatten(2).sum(2)
        trends = [power_law(self.problem, mu, norms) for norms in squares.sqrt().T.cpu().numpy()]
        trends += [sympy.S.One] * (coefficients.shape[1] - unknowns)
        return tuple(trends), Program(trends)(named(self.problem, self._points(mu))).T

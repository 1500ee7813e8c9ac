"""A constraint g <= 0 as a term of the cost, by the method of multipliers.

With the forces f = max(0, multipliers + stiffness g), the term is the mean of
(f^2 - multipliers^2) / (2 stiffness). It vanishes at the solution, once the multipliers are right.
"""

import numpy as np
from scipy.spatial import cKDTree

from reference_solvers.general.sites import Stated
from reference_solvers.transient.observed.readings import Reading, weighted


class Penalty:
    """Arrays are (moments, points). The `shares` of the mean are zero where it does not hold.

    `natural` is the stiffness at which it weighs as much as the controls' price, if that is known.
    """

    def __init__(self, stated: Stated, reading: Reading, weights: np.ndarray) -> None:
        self.name, self.reading, self.shares = stated["name"], reading, weights / weights.sum()
        self._least = -np.inf if stated["equality"] else 0.0
        self.multipliers, self.stiffness = np.zeros_like(weights), 0.0
        self.natural: float | None = None

    def forces(self, excess: np.ndarray) -> np.ndarray:
        if not self.stiffness:
            return self.multipliers
        forces = np.maximum(self.multipliers + self.stiffness * excess, self._least)
        return np.where(self.shares > 0, forces, 0.0)

    def term(self, excess: np.ndarray) -> float:
        """It is multipliers x r + stiffness r^2 / 2 in the `residuals` r, which cancels less."""
        if not self.stiffness:
            return float(weighted(self.shares * self.multipliers, excess).sum())
        residuals = self.residuals(excess)
        return self.mean((self.multipliers + self.stiffness * residuals / 2) * residuals)

    def residuals(self, excess: np.ndarray) -> np.ndarray:
        """They vanish where the constraint holds, and has a force only if it binds."""
        least = (self._least - self.multipliers) / self.stiffness
        return np.where(self.shares > 0, np.maximum(excess, least), 0.0)

    def breach(self, excess: np.ndarray) -> np.ndarray:
        return np.where(self.shares > 0, np.maximum(excess, self._least), 0.0)

    def mean(self, values: np.ndarray) -> float:
        return float(np.sum(self.shares * values))

    def take_multipliers(self, other: "Penalty") -> None:
        """The nearest ones of the same constraint, on another mesh and other steps."""
        own, its = self.reading, other.reading
        moments = np.abs(own.moments.times[:, None] - its.moments.times).argmin(axis=1)
        points = cKDTree(its.site.x).query(own.site.x)[1]
        self.multipliers = other.multipliers[np.ix_(moments, points)] * (self.shares > 0)

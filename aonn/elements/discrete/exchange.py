"""Newton's step under inequalities, where these bind at few points.

The step solves a quadratic programme. Each binding point costs one solve with the factors, for the
response to a force there. The forces then follow from a small dense problem. The points that the
step violates most are exchanged for those without a force, until none is violated.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.factors import Factors
from aonn.elements.discrete.limits import Linear, LinearBox, LinearLimit, applied

_RIDGE = 1e-11  # Of each point's own compliance. It lets points that nearly coincide share a force.
_YIELDING = 1e-5  # Of the largest violation. If the ridge takes up more, no step meets all points.

Contact = tuple[int, int, int]  # An inequality, and one of its items and points.


class Steps(NamedTuple):
    """The `steps` (m, size), the `loads` that the forces add, and (m,) which steps were `found`."""

    steps: np.ndarray
    loads: np.ndarray
    found: np.ndarray


@dataclass(frozen=True)
class Patience:
    """So many `rounds`, each with so many `new` points of an inequality, and `most` in contact."""

    rounds: int = 40
    new: int = 8
    most: int = 120


class Exchange:
    """Takes steps for m parameters, and starts each from the contacts of the step before.

    A value counts as violated above this `share` of its inequality's range over the points.
    """

    def __init__(self, count: int, share: float) -> None:
        self._share, self._patience = share, Patience()
        self._contacts: list[list[Contact]] = [[] for _ in range(count)]

    def keep(self, rows: np.ndarray) -> None:
        """Go on with some of the parameters."""
        self._contacts = [self._contacts[row] for row in rows]

    def __call__(
        self, equations: Equations, factors: Factors, vectors: np.ndarray, loads: np.ndarray
    ) -> Steps:
        """From the `vectors`, for `loads` (m, size) that are the negative residuals."""
        free = factors.solve(loads)
        linears: list[Linear] = [LinearLimit(limit, vectors) for limit in equations.limits]
        linears += [LinearBox(equations.box, vectors)] if equations.box.is_bounded else []
        if not linears:
            return Steps(free, np.zeros((len(free), 1)), np.ones(len(free), dtype=bool))
        result = Steps(free.copy(), np.zeros_like(free), np.isfinite(free).all(1))
        share = max(self._share, factors.rounding)
        most = self._patience.most + equations.box.lower.shape[1] + equations.system.few_controls
        pending = [row for row in np.flatnonzero(result.found).tolist() if self._contacts[row]]
        for _ in range(self._patience.rounds):
            for row in pending:
                result.found[row] = self._press(linears, factors, free[row], row, result)
                result.found[row] &= len(self._contacts[row]) <= most
            after = [linear.after(result.steps) for linear in linears]
            pending = [
                row
                for row in np.flatnonzero(result.found).tolist()
                if self._extend(after, row, share)
            ]
            del after  # Or the next round would hold two.
            if not pending:
                break
        result.found[pending] = False
        if factors.lacks_adjoints and result.loads.any():
            return result._replace(steps=factors.solve(loads + result.loads))
        return result

    def _extend(self, after: list[np.ndarray], row: int, share: float) -> bool:
        """Add the worst point of each of the most violated items. Says whether there were any."""
        contacts, count = self._contacts[row], len(self._contacts[row])
        known, new = set(contacts), max(self._patience.new, count // 2)
        for index, values in enumerate(own[row] for own in after):
            worst = values.max(1)
            if not worst.max() > 0:
                continue
            spread = np.ptp(worst[np.isfinite(worst)])
            items = np.flatnonzero(worst > share * spread)
            items = items[np.argsort(-worst[items], kind="stable")[: new + count]]
            found = (
                (index, *own)
                for own in zip(items.tolist(), values[items].argmax(1).tolist(), strict=True)
            )
            contacts += [own for own in found if own not in known][:new]
        return len(contacts) > count

    def _press(
        self, linears: list[Linear], factors: Factors, free: np.ndarray, row: int, result: Steps
    ) -> bool:
        """Find the forces at one parameter's contacts, and drop the contacts that have none."""
        contacts, rows, values = np.array(sorted(self._contacts[row])), [], []
        for index in np.unique(contacts[:, 0]):
            items, points = contacts[contacts[:, 0] == index, 1:].T
            rows.append(linears[index].rows(row, items, points))
            values.append(linears[index].values[row, items, points])
        compliance, step_of = factors.pressed(rows)
        violations = np.concatenate(values) + applied(rows, free[None])[0]
        applies = np.isfinite(violations)  # A point may have left its region.
        found = _forces(compliance[np.ix_(applies, applies)], violations[applies])
        if found is None:
            return False
        forces = np.zeros(len(contacts))
        forces[applies] = found
        self._contacts[row] = [tuple(own) for own in contacts[forces > 0].tolist()]
        result.steps[row], result.loads[row] = free - step_of(forces), 0
        ends = np.cumsum([len(own) for own in values])
        for own, force in zip(rows, np.split(forces, ends[:-1]), strict=True):
            np.subtract.at(result.loads[row], own.entries, force[:, None] * own.factors)
        return True


def _forces(compliance: np.ndarray, violations: np.ndarray) -> np.ndarray | None:
    """The f >= 0 with violations <= compliance f, and equality where f > 0. None if there is none.

    They minimise f . compliance f / 2 - f . violations, which is a problem of least squares.
    """
    if not violations.max(initial=0) > 0:
        return np.zeros(len(violations))
    own = compliance.diagonal()
    if not (own > 0).all():
        return None
    scales = 1 / np.sqrt(own)
    scaled, wanted = scales[:, None] * compliance * scales, scales * violations
    # Rounding leaves a matrix of low rank with eigenvalues below zero, about as large as this.
    ridge = _RIDGE + len(own) * np.abs(scaled - scaled.T).max()
    try:
        root = cholesky((scaled + scaled.T) / 2 + ridge * np.eye(len(own)), check_finite=False)
        target = solve_triangular(root, wanted, trans="T", check_finite=False)
        forces = nnls(root, target, maxiter=50 * len(own))[0]
    except (np.linalg.LinAlgError, RuntimeError, ValueError):
        return None
    yielded = ridge * forces.max() / wanted.max()
    return scales * forces if yielded < max(_YIELDING, np.sqrt(ridge)) else None

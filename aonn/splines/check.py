"""The error estimate over the parameter box, on which a run's status rests."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aonn.problem.sampling.parameters import corners, scattered
from aonn.splines.estimator import NEGLIGIBLE, Measurement, Surveyor, relative

_CORNER_SHARE = 0.5
_MINOR = 0.05  # Errors below this share of the target need no sharp figure.


@dataclass(frozen=True)
class Check:
    """Measurements at the parameters `mu` (m, D), and the `largest` control among them."""

    mu: np.ndarray
    measurements: list[Measurement]

    @property
    def largest(self) -> float:
        return max(m.norm for m in self.measurements)

    @property
    def errors(self) -> list[float]:
        return [m.relative(self.largest) for m in self.measurements]

    @property
    def network_errors(self) -> list[float]:
        return [relative(m.networks, m.norm, self.largest) for m in self.measurements]

    @property
    def operations(self) -> float:
        return sum(m.operations for m in self.measurements)

    def to_record(self) -> dict[str, Any]:
        """JSON has no infinity, so an error that could not be estimated is None."""

        def finite(value: float) -> float | None:
            return value if math.isfinite(value) else None

        worst = int(np.argmax(self.errors))
        return {
            "relative": finite(self.errors[worst]),
            "mu": self.mu[worst].tolist(),
            "sharp": self.measurements[worst].sharp,
            "obstacle": self.measurements[worst].obstacle,
            "networks": finite(max(self.network_errors)),
            "largest_control": self.largest,
            "checked": len(self.mu),
        }


def check(surveyor: Surveyor, count: int, suspects: np.ndarray, target: float, seed: int) -> Check:
    """Measure at about `count` parameters: where the control is largest, at corners of the box,
    at the polish's `suspects` (m, D), and at others that are drawn from `seed`.
    """
    problem = surveyor.problem
    places = [surveyor.strongest()[None]]
    if problem.parameters:
        places.append(corners(problem, round(_CORNER_SHARE * count), seed))
        room = count - len(_distinct(places))
        places += [suspects[: (room + 1) // 2]] if len(suspects) and room > 0 else []
        places.append(scattered(problem, count - len(_distinct(places)), seed))
    mu, largest, worst = _distinct(places), 0.0, 0.0
    measurements = []
    for row in mu:
        enough = max(worst, min(NEGLIGIBLE, _MINOR * target))
        found = surveyor.measure(row, largest, enough, _MINOR * target)
        measurements.append(found)
        largest = max(largest, found.norm)
        worst = max(worst, found.relative(largest))
        if found.obstacle:
            break
    return Check(mu[: len(measurements)], measurements)


def _distinct(places: list[np.ndarray]) -> np.ndarray:
    rows = list(dict.fromkeys(tuple(row) for part in places for row in part.tolist()))
    return np.array(rows).reshape(len(rows), -1)

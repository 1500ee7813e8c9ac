"""The plain description of a problem, from which come its statement and its independent answer.

    minimise    int weight (y - target)^2 / 2 + int price u^2 / 2
                + int final_weight (y(T) - final_target)^2 / 2
    subject to  dy/dt - (diffusion y')' + reaction y + nonlinearity y sqrt(1 + y^2) = source + u,
                y(0) = initial,  lower <= u <= upper,

with y = data or diffusion dy/dn + transfer y = data at each end. A control on the boundary is added
to the data of its end, and not to the source. A steady problem has no terms in time.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

SIDES = ("left", "right")

Point = Mapping[str, Any]
"""Values of "x", "t" and the parameters by name: numbers, arrays that broadcast, or symbols."""


class Functions(NamedTuple):
    """What the data needs beyond arithmetic, so that one formula serves numbers and symbols."""

    exp: Callable[[Any], Any]
    tanh: Callable[[Any], Any]
    sin: Callable[[Any], Any]
    between: Callable[[Any, Any, Any], Any]


NUMPY = Functions(np.exp, np.tanh, np.sin, lambda low, z, high: 1.0 * ((low < z) & (z < high)))


@dataclass(frozen=True)
class Feature:
    """A narrow change of one datum along one axis, which is "x", "t" or a parameter's name.

    With s = (z - centre) / width, the profile of a "peak" or a "pit" is exp(-s^2), of a "window" 1
    on |s| < 1/2, and of a "front" (1 + tanh(s)) / 2. The datum gains height * profile, or if the
    feature is relative is multiplied by 1 + height * profile. A centre that moves with a
    parameter is at centre + speed * parameter.
    """

    datum: str
    shape: str
    axis: str
    centre: float
    width: float
    height: float
    relative: bool = False
    moves_with: str | None = None
    speed: float = 0.0

    def centre_at(self, point: Point) -> Any:
        if self.moves_with is None:
            return self.centre
        return self.centre + self.speed * point[self.moves_with]

    def profile(self, point: Point, functions: Functions) -> Any:
        z, centre = point[self.axis], self.centre_at(point)
        if self.shape == "window":
            return functions.between(centre - self.width / 2, z, centre + self.width / 2)
        s = (z - centre) / self.width
        if self.shape == "front":
            return (1 + functions.tanh(s)) / 2
        return functions.exp(-(s**2))

    @property
    def direction(self) -> str:
        return {"x": "space", "t": "time"}.get(self.axis, "parameter")

    def __str__(self) -> str:
        moving = "moving " if self.moves_with else ""
        return f"{moving}{self.shape} in {self.datum} along {self.axis}"


@dataclass(frozen=True)
class Smooth:
    """A datum without its features: level + slope s + wave sin(pi s) + swing sin(2 pi t / T).

    s runs from 0 to 1 over the interval. The sum is multiplied by the parameter `times`, if any.
    """

    level: float
    slope: float = 0.0
    wave: float = 0.0
    swing: float = 0.0
    times: str | None = None


@dataclass(frozen=True)
class End:
    """A "dirichlet", "neumann" or "robin" condition. Its data is named after its side."""

    kind: str
    transfer: float = 0.0


@dataclass(frozen=True)
class Case:
    """One problem. `control` is "distributed" or a side, and a steady one has no `duration`.

    `data` has the names in the module's formula, and "left" and "right". A bound, or the cost at
    the final time, is absent if its data is.
    """

    seed: int
    accuracy: float
    interval: tuple[float, float]
    duration: float | None
    parameters: Mapping[str, tuple[float, float]]
    ends: Mapping[str, End]
    control: str
    nonlinearity: float
    data: Mapping[str, Smooth]
    features: tuple[Feature, ...]

    def value(self, datum: str, point: Point, functions: Functions = NUMPY) -> Any:
        """A datum with its features. Relative ones act first, whatever their order."""
        value = self._smooth_value(self.data[datum], point, functions)
        own = [feature for feature in self.features if feature.datum == datum]
        for feature in sorted(own, key=lambda feature: not feature.relative):
            change = feature.height * feature.profile(point, functions)
            value = value * (1 + change) if feature.relative else value + change
        return value

    def _smooth_value(self, smooth: Smooth, point: Point, functions: Functions) -> Any:
        value = smooth.level
        if smooth.slope or smooth.wave:
            low, high = self.interval
            s = (point["x"] - low) / (high - low)
            value = value + smooth.slope * s + smooth.wave * functions.sin(math.pi * s)
        if smooth.swing and self.duration:
            value = value + smooth.swing * functions.sin(2 * math.pi * point["t"] / self.duration)
        return value * point[smooth.times] if smooth.times else value

    def __str__(self) -> str:
        single = [field.name for field in fields(self) if field.name not in ("data", "features")]
        lines = [f"{name}: {getattr(self, name)}" for name in single]
        lines += [f"{name}: {smooth}" for name, smooth in self.data.items()]
        lines += [repr(feature) for feature in self.features]
        return "\n".join(lines)

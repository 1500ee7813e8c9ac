"""Meshes in space and in time, with edges on a case's jumps and small cells at its features."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from benchmarks.honesty.case import Case, Feature, Point

LARGEST_CELL = 1 / 8
"""As a share of the axis, at density 1."""

GROWTH = 1.0
"""Cells grow by this much for each unit of distance from a zone: by e from one to the next."""

CORNER = 3e-3
"""The share of the interval that resolves a corner where the data of space and time disagree."""

STEADY_DENSITY = 4.0
"""A steady problem costs next to nothing, so its mesh is this much finer."""

TIME_DENSITY = 2.2
"""The elements in time have the lower degree, so they need this many more cells."""

SAMPLES_PER_CELL = 8


class Zone(NamedTuple):
    """Cells within `radius` of `centre` have at most this `size`."""

    centre: float
    radius: float
    size: float


def space_edges(case: Case, mu: Point, density: float) -> np.ndarray:
    low, high = case.interval
    zones = []
    if case.duration:
        zones = [Zone(end, 0.0, CORNER * (high - low)) for end in case.interval]
    else:
        density *= STEADY_DENSITY
    return _graded(low, high, [f for f in case.features if f.axis == "x"], zones, mu, density)


def time_edges(case: Case, mu: Point, density: float) -> np.ndarray:
    """The state smooths the initial data in the first steps, and the adjoint the final target."""
    assert case.duration
    zones = [Zone(0.0, 0.0, _smoothing_time(case, "initial"))]
    if "final_target" in case.data:
        zones.append(Zone(case.duration, 0.0, _smoothing_time(case, "final_target")))
    else:
        zones.append(Zone(case.duration, 0.0, case.duration / 100))
    features = [feature for feature in case.features if feature.axis == "t"]
    return _graded(0.0, case.duration, features, zones, mu, TIME_DENSITY * density)


def _smoothing_time(case: Case, datum: str) -> float:
    """The time in which diffusion acts on the finest detail of a datum."""
    length = case.interval[1] - case.interval[0]
    widths = [f.width / 4 for f in case.features if f.datum == datum and f.axis == "x"]
    return min([CORNER * length, *widths]) ** 2 / case.data["diffusion"].level


def _zones(feature: Feature, centre: float) -> list[Zone]:
    width = feature.width
    if feature.shape == "window":
        return [Zone(centre + side * width / 2, 0.0, width / 4) for side in (-1, 1)]
    zones = [Zone(centre, 2 * width, 0.8 * width)]
    if feature.relative and feature.shape == "pit":
        # The solution follows the coefficient's reciprocal, whose peak is narrower than the pit.
        zones.append(Zone(centre, 0.0, width * np.sqrt(1 + feature.height) / 2))
    return zones


def _graded(
    low: float, high: float, features: list[Feature], zones: list[Zone], mu: Point, density: float
) -> np.ndarray:
    zones = [Zone(low, high - low, LARGEST_CELL * (high - low)), *zones]
    breaks = {low, high}
    for feature in features:
        own = _zones(feature, feature.centre_at(mu))
        zones += own
        if feature.shape == "window":
            breaks |= {zone.centre for zone in own if low < zone.centre < high}
    pieces = [_edges_after(a, b, zones, density) for a, b in pairwise(sorted(breaks))]
    return np.concatenate([[low], *pieces])


def _edges_after(low: float, high: float, zones: list[Zone], density: float) -> np.ndarray:
    """Edges in (low, high] that share out the integral of 1 / size equally."""
    samples = [low]
    while samples[-1] < high:
        z = samples[-1]
        size = min(
            zone.size + GROWTH * max(0.0, abs(z - zone.centre) - zone.radius) for zone in zones
        )
        samples.append(z + size / SAMPLES_PER_CELL)
    counts = np.arange(len(samples)) / SAMPLES_PER_CELL
    total = np.interp(high, samples, counts)
    cells = int(np.ceil(density * total))
    inner = np.interp(np.linspace(0, total, cells + 1)[1:-1], counts, samples)
    return np.append(inner, high)

"""Meshes of boxes and their differences, as a product of lines along each axis.

Each axis is graded by itself, so cells become long and thin in a boundary layer or a thin domain.
Rectangles are cut along both diagonals, on which quadratic elements do not lock as a solid becomes
incompressible. Cuboids are cut into six tetrahedra.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reference_solvers.failure import SolverFailure
from reference_solvers.meshes.layout import ORDER, Outline, Profile
from reference_solvers.meshes.meshing import from_arrays

FEWEST_INTERVALS = 8  # along an axis, where the mesh size allows: third differences need several
EVEN_SHARE = 0.15  # of an axis's lines stay evenly spread, for what the last mesh did not see
WIDENING = 0.25  # of an interval over the one before, at most
COINCIDENT = 1e-12  # faces closer than this share of the domain's side are one face
SAMPLES = 4096  # along an axis, of the first mesh's density


@dataclass(frozen=True)
class Axis:
    """`shares` is the part of the lines, from 0 to 1, that lies before each of `positions`.

    There is a line at each of `breaks`. Axes have lines in proportion to their `demand`.
    """

    breaks: np.ndarray
    positions: np.ndarray
    shares: np.ndarray
    demand: float

    def lines(self, intervals: float, coarsening: int) -> np.ndarray:
        """Every other line is kept by a `coarsening` of 2."""
        ends, lines = np.interp(self.breaks, self.positions, self.shares), [self.breaks]
        for low, high in itertools.pairwise(ends):
            count = 2 * max(round(intervals * (high - low) / 2), 1) // coarsening
            inner = np.linspace(low, high, count + 1)[1:-1]
            lines.append(np.interp(inner, self.shares, self.positions))
        return np.sort(np.concatenate(lines))


@dataclass(frozen=True)
class Grid:
    """`length` is the side of a cube as large as the outer box."""

    axes: tuple[Axis, ...]
    holes: Sequence[Any]
    length: float

    @classmethod
    def first(cls, outline: Outline) -> "Grid":
        """Even, but for singular points. A long side may hold more, or only be in other units."""
        axes, outer = [], outline.outer
        ends = [end for box in (*outline.holes, *outline.regions) for end in (box.lower, box.upper)]
        for axis, (low, high) in enumerate(zip(outer.lower, outer.upper, strict=True)):
            breaks, gap = [low], COINCIDENT * (high - low)
            for face in sorted(point[axis] for point in (*ends, *outline.marks)):
                if breaks[-1] + gap < face < high - gap:
                    breaks.append(face)
            positions, shares = _first_spread(outline, axis)
            axes.append(Axis(np.array([*breaks, high]), positions, shares, (high - low) ** 0.5))
        return cls(tuple(axes), outline.holes, outline.length)

    def mesh(self, size: float, coarsening: int = 1) -> Any:
        lines = self._lines(size, coarsening)
        vertices, cells = _simplices(lines)
        for hole in self.holes:
            cells = cells[hole.depth(vertices[cells].mean(axis=1)) < 0]
        if len(cells) == 0:
            raise SolverFailure("the domain is empty at this parameter")
        used, renumbered = np.unique(cells, return_inverse=True)
        return from_arrays(vertices[used], renumbered.reshape(cells.shape))

    def regraded(self, profile: Profile) -> tuple["Grid", float]:
        lines = self._lines(profile.size)
        values = profile.at_vertices(profile.values[:, : len(lines) + 1])
        weights = profile.at_vertices(profile.weights[:, None])
        values, weights = (_on_lines(lines, profile.vertices, a) for a in (values, weights))
        roughness = [_roughness(lines, values, weights, axis) for axis in range(len(lines))]
        if not any(rough.any() for rough in roughness):
            return self, 1.0
        axes = map(_following, self.axes, lines, roughness)
        grid = replace(self, axes=tuple(axes))
        before, after = (
            sum(map(_squared_error, lines, roughness, new))
            for new in (lines, grid._lines(profile.size))
        )
        return grid, (after / before) ** 0.5

    def _lines(self, size: float, coarsening: int = 1) -> list[np.ndarray]:
        dimension = len(self.axes)
        # A rectangle here has twice the triangles of one with a single diagonal.
        boxes = (self.length / size) ** dimension / (2 if dimension == 2 else 1)
        fewest = min(FEWEST_INTERVALS, boxes ** (1 / dimension))
        demands = np.array([axis.demand for axis in self.axes])
        demands = np.maximum(demands / demands.max(), 1 / boxes)
        counts = np.empty(dimension)
        order = np.argsort(demands)
        for done, index in enumerate(order):
            rest = demands[order[done:]]
            counts[index] = max(demands[index] * (boxes / rest.prod()) ** (1 / len(rest)), fewest)
            boxes /= counts[index]
        return [axis.lines(n, coarsening) for axis, n in zip(self.axes, counts, strict=True)]


def _first_spread(outline: Outline, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The `positions` and `shares` of an axis, before anything is known of the solution."""
    ends = outline.outer.lower[axis], outline.outer.upper[axis]
    if not outline.singular:
        return np.array(ends), np.array([0.0, 1.0])
    positions = np.linspace(*ends, SAMPLES)
    middles = (positions[1:] + positions[:-1]) / 2
    distances = np.min([np.abs(middles - point[axis]) for point in outline.singular], axis=0)
    shares = np.append(0, np.cumsum(1 / np.minimum(outline.towards_singular(distances), 1)))
    return positions, shares / shares[-1]


def _simplices(lines: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    dimension, shape = len(lines), [len(line) for line in lines]
    vertices = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, dimension)
    first = np.arange(len(vertices)).reshape(shape)[(slice(-1),) * dimension].reshape(-1, 1)
    strides = [int(np.prod(shape[axis + 1 :])) for axis in range(dimension)]
    if dimension != 2:
        paths = [np.cumsum([0, *steps]) for steps in itertools.permutations(strides)]
        return vertices, np.concatenate([first + path for path in paths])
    corners = first + np.array([0, strides[0], strides[0] + 1, 1])
    centres = len(vertices) + np.arange(len(first))
    cells = [np.column_stack([corners[:, k - 1], corners[:, k], centres]) for k in range(4)]
    middles = (vertices[corners[:, 0]] + vertices[corners[:, 2]]) / 2
    return np.vstack([vertices, middles]), np.concatenate(cells)


def _on_lines(lines: list[np.ndarray], vertices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(*lines, fields): the values where lines cross, and NaN in the holes."""
    axes = list(zip(lines, vertices.T, strict=True))
    crossing = np.all([np.isin(x, line) for line, x in axes], axis=0)
    table = np.full((*map(len, lines), values.shape[1]), np.nan)
    table[tuple(np.searchsorted(line, x[crossing]) for line, x in axes)] = values[crossing]
    return table


def _roughness(
    lines: list[np.ndarray], values: np.ndarray, weights: np.ndarray, axis: int
) -> np.ndarray:
    """By interval: the weighted square of the third derivative, integrated over the other axes."""
    line = lines[axis]
    if len(line) <= ORDER:
        return np.zeros(len(line) - 1)
    differences, weights = np.moveaxis(values, axis, -1), np.moveaxis(weights, axis, -1)
    for order in range(1, ORDER + 1):
        differences = np.diff(differences) / (line[order:] - line[:-order])
    # A third difference spans three intervals, and stands for the middle one.
    squares = np.pad(differences**2, [(0, 0)] * len(lines) + [(1, 1)], mode="edge")
    rough = np.nansum(squares * (weights[..., 1:] + weights[..., :-1]) / 2, axis=-2)
    for other in lines[:axis] + lines[axis + 1 :]:
        rough = np.tensordot(np.gradient(other), rough, axes=1)
    return rough


def _following(axis: Axis, line: np.ndarray, roughness: np.ndarray) -> Axis:
    """The density of lines that minimises the integral of roughness x width^6."""
    widths, side = np.diff(line), line[-1] - line[0]
    density = roughness ** (1 / (2 * ORDER + 1))
    total = density @ widths
    if total == 0:
        return replace(axis, demand=0.0)
    wanted = 1 / (len(widths) * ((1 - EVEN_SHARE) * density / total + EVEN_SHARE / side))
    # Within each old interval the new widths may vary, so as to widen gently from its neighbours.
    parts = np.linspace(0, 1, 8, endpoint=False)
    positions = np.append((line[:-1, None] + widths[:, None] * parts).ravel(), line[-1])
    wanted, rise = np.repeat(wanted, len(parts)), WIDENING * (positions[1:] + positions[:-1]) / 2
    wanted = np.minimum.accumulate(wanted - rise) + rise
    wanted = np.minimum.accumulate((wanted + rise)[::-1])[::-1] - rise
    shares = np.append(0, np.cumsum(np.diff(positions) / wanted))
    demand = total ** (1 + 1 / (2 * ORDER)) * shares[-1] / len(widths)
    return Axis(axis.breaks, positions, shares / shares[-1], demand)


def _squared_error(line: np.ndarray, roughness: np.ndarray, new_line: np.ndarray) -> float:
    """The integral of roughness x width^6, with the widths of `new_line`."""
    integral = np.interp(new_line, line, np.append(0, np.cumsum(roughness * np.diff(line))))
    return float(np.diff(integral) @ np.diff(new_line) ** (2 * ORDER))

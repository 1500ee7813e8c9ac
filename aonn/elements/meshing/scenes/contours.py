"""The plane body in which any smooth level is positive, found by tracing its zeros."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast

import contourpy
import numpy as np
from scipy.interpolate import make_interp_spline

from aonn.elements.meshing.library import Unfollowed
from aonn.elements.meshing.scenes.bodies import TOUCHING, Body, Cad, occ, point
from aonn.elements.meshing.scenes.curves import smooth_edges
from aonn.elements.meshing.scenes.setting import Formulas, Setting
from aonn.elements.meshing.scenes.surfaces import Surface
from aonn.geometry.loops import turning

_LINES = 257  # Along each axis, of the grid on which it is traced.
_MARGIN = 0.0137  # Of a side. The grid reaches beyond the box, and has no line on a round number.
_STEP = 1e-6  # Of the domain's size, for the differences that give the normal.
_NEWTON_STEPS = 8
_FITTING_STEPS = 12
_CLOSED = 0.3  # The mean of the normals of a closed curve is shorter.
_DAMPING = 1e-3  # It keeps a straight contour from sliding along itself.
_MOST_LOOPS = 200
_LEAST_POINTS = 48  # On a curve, however short.
_SHARPEST = 0.5  # Radians between two chords of the traced line. More is a corner.
_DOUBLINGS = 3  # Of the points of a line that seems to have a corner.


@dataclass(frozen=True, eq=False)
class Contour(Surface):
    function: Formulas
    setting: Setting
    blur: float = 0.0

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.function.at(self.setting.values, points)[0]

    def level(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        dimension = points.shape[1]
        step = max(_STEP * self.setting.size, self.setting.rounding / _STEP**0.5)
        stencil = step * np.vstack([np.zeros(dimension), np.eye(dimension), -np.eye(dimension)])
        values = self.values((points + stencil[:, None]).reshape(-1, dimension))
        here, ahead, behind = np.split(values.reshape(len(stencil), -1), [1, 1 + dimension])
        slopes = (ahead - behind).T / (2 * step)
        steepness = np.linalg.norm(slopes, axis=1)
        return here[0] / steepness, slopes / steepness[:, None]

    def carried(self, points: np.ndarray, moved: Self) -> np.ndarray | None:
        """By the translation that fits best, if it is closed. Fixed steps keep that smooth."""
        if np.linalg.norm(self.level(points)[1].mean(0)) > _CLOSED:
            return None
        damping = _DAMPING * len(points) * np.eye(points.shape[1])
        for _ in range(_FITTING_STEPS):
            distances, normals = moved.level(points)
            points = points - np.linalg.solve(normals.T @ normals + damping, distances @ normals)
        return points

    def projected(self, points: np.ndarray) -> np.ndarray:
        for _ in range(_NEWTON_STEPS):
            distances, normals = self.level(points)
            points = points - distances[:, None] * normals
        return points


@dataclass(frozen=True, eq=False)
class Traced(Body):
    contour: Contour

    @property
    def surfaces(self) -> Sequence[Surface]:
        return (self.contour,)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.contour.values(points) > 0

    @cached_property
    def _axes(self) -> np.ndarray:
        """(lines, 2): where the grid's lines are along each axis."""
        setting = self.contour.setting
        margin = _MARGIN * setting.sides
        return np.linspace(setting.lower - margin, setting.upper + margin / 2, _LINES)

    def cad(self, setting: Setting) -> Cad:
        grid = np.stack(np.meshgrid(*self._axes.T), -1)
        values = self.contour.values(grid.reshape(-1, 2)).reshape(_LINES, _LINES)
        if not (np.isfinite(values) & (values > 0)).any():
            return None
        # Where it has no value, as beyond the reach of a root, it counts as negative.
        values = np.where(np.isfinite(values), values, -values[np.isfinite(values)].max())
        x1, x2 = self._axes.T
        tracer = contourpy.contour_generator(x1, x2, values, fill_type="OuterOffset")
        lines, offsets = cast(tuple[list[np.ndarray], list[np.ndarray]], tracer.filled(0, np.inf))
        if sum(len(own) - 1 for own in offsets) > _MOST_LOOPS:
            raise Unfollowed(f"the zeros of a level are more than {_MOST_LOOPS} curves")
        faces = []
        for line, own in zip(lines, offsets, strict=True):
            face, *holes = (self._inside(loop, setting) for loop in np.split(line, own[1:-1]))
            faces.append(face - occ().Compound(holes) if holes else face)
        return occ().Compound(faces)

    def _inside(self, loop: np.ndarray, setting: Setting) -> Cad:
        """The face within a closed line, which runs along the contour or the grid's frame."""
        loop = loop[:: int(turning(loop)) or 1][:-1]
        on_frame = (np.abs(loop[:, None] - self._axes[[0, -1]]) <= setting.rounding).sum((1, 2))
        along_frame = (on_frame > 0) & (np.roll(on_frame, -1) > 0)
        breaks = np.flatnonzero((along_frame != np.roll(along_frame, 1)) | (on_frame > 1))
        if not len(breaks):
            line = self._smoothed(np.vstack([loop, loop[:1]]))
            return occ().Face(occ().Wire(smooth_edges(setting.scaled(line), 2)))
        runs = []
        for first, last in itertools.pairwise([*breaks, breaks[0] + len(loop)]):
            run = loop[np.arange(first, last + 1) % len(loop)]
            runs.append(None if along_frame[first] else setting.scaled(self._smoothed(run)))
        corners = setting.scaled(loop[breaks])
        for k, run in enumerate(runs):
            if run is not None:
                corners[[k, (k + 1) % len(runs)]] = run[[0, -1]]
        edges = []
        for run, start, end in zip(runs, corners, np.roll(corners, -1, 0), strict=True):
            if run is None:
                edges.append(occ().Segment(point(start), point(end)))
            else:
                edges += smooth_edges(run, 1)
        return occ().Face(occ().Wire(edges))

    def _smoothed(self, line: np.ndarray) -> np.ndarray:
        """Evenly spaced points of the contour, from a rough line along it."""
        size, count = self.contour.setting.size, max(len(line), _LEAST_POINTS)
        for _ in range(_DOUBLINGS + 1):
            lengths = np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
            kept = np.diff(lengths, prepend=-np.inf) > TOUCHING * size
            if not np.isfinite(lengths).all() or kept.sum() < 2:
                break
            even = make_interp_spline(lengths[kept], line[kept], 1)(
                np.linspace(0, lengths[-1], count)
            )
            line, count = self.contour.projected(even), 2 * count
            chords = np.diff(line @ (1, 1j))
            is_smooth = np.abs(np.angle(chords[1:] / chords[:-1])).max() < _SHARPEST
            if is_smooth and self.contour.gap(line).max() < TOUCHING * size:
                return line
        raise Unfollowed("the zeros of a level have a corner, or it has no slope there")


def traced(function: Formulas, setting: Setting, blur: float) -> Body:
    return Traced(Contour(function, setting, blur))

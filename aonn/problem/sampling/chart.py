"""The map between a domain's bounding box and the unit cube, on which splines live.

A region's edge or the end of a piece may move with the parameters. The map is linear between such
planes and holds each at one place of the cube, so that splines can have a knot there.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.problem.sampling.points import at_origin, box_points
from aonn.problem.statement.interfaces import kinks, planes
from aonn.problem.statement.statement import Statement, named
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program, decode, encode
from aonn.symbolic.inequalities import as_plane

_PROBES = 256
_APART = 1e-3  # Of the box's side. Planes that come closer cannot both be held.
_STILL = 1e-9


def has_parts(problem: Statement) -> bool:
    """Whether the statement is more than Dirichlet data and one material, in a simple shape
    whose holes are round.
    """
    domain = problem.domain
    polygons = not all(shape.smooth_levels for shape in domain.shapes)
    notches = any(hole.straight for hole in domain.holes)
    stated = problem.boundary_parts() or problem.supports or domain.timed
    return bool(stated or polygons or notches or kinks(problem))


def notable_planes(problem: Statement) -> list[tuple[int, sympy.Expr]]:
    """Those on which data jumps, a piece ends, a face lies, or a vertex stands."""
    domain = problem.domain
    faces = [plane for face in domain.faces if (plane := as_plane(face.level))]
    vertices = [pair for corner in domain.corners for pair in enumerate(corner.position)]
    return list(dict.fromkeys([*planes(problem), *faces, *vertices]))


@dataclass(frozen=True, eq=False)
class Chart:
    """Along each axis, the planes `marks` lie at `places` of the cube. The ends are among them."""

    problem: Statement
    marks: tuple[Expressions, ...]
    places: tuple[np.ndarray, ...]

    @classmethod
    def plain(cls, problem: Statement) -> Chart:
        ends = tuple(zip(problem.domain.lower, problem.domain.upper, strict=True))
        return cls(problem, ends, (np.array([0.0, 1.0]),) * len(ends))

    @classmethod
    def of(cls, problem: Statement) -> Chart:
        plain = cls.plain(problem)
        if not (problem.parameters and has_parts(problem)):
            return plain
        values, notable = named(problem, box_points(problem, _PROBES)), notable_planes(problem)
        marks, places = [], []
        for axis, (low, high) in enumerate(plain.marks):
            own = [position for k, position in notable if k == axis]
            shares = Program([(c - low) / (high - low) for c in own])(values).numpy()
            held = _held(shares)
            marks.append((low, *(own[k] for k in held), high))
            places.append(np.array([0, *shares[held].mean(1), 1]))
        return cls(problem, tuple(marks), tuple(places))

    @cached_property
    def _programs(self) -> list[Program]:
        return [Program(marks) for marks in self.marks]

    def in_space(
        self, axis: int, unit: np.ndarray, mu: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates (m, n) of places (n,) or (m, n) at mu (m, D), and the map's slopes there."""
        marks = self._programs[axis](named(self.problem, at_origin(self.problem, mu))).numpy().T
        places, unit = self.places[axis], np.atleast_2d(unit)
        piece = np.searchsorted(places[1:-1], unit) if len(places) > 2 else np.zeros((1, 1), int)
        slopes = np.take_along_axis(np.diff(marks) / np.diff(places), piece, 1)
        return np.take_along_axis(marks, piece, 1) + slopes * (unit - places[piece]), slopes

    def on_cube(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """(d, n) twice: the places of points (d + D, n), and the slopes. Autograd follows this."""
        values, rows = named(self.problem, points), []
        for x, program, places in zip(points, self._programs, self.places, strict=False):
            marks = program(values)
            slope = (marks[1] - marks[0]) / places[1]
            unit = (x - marks[0]) / slope
            for k in range(1, len(places) - 1):
                own = (marks[k + 1] - marks[k]) / (places[k + 1] - places[k])
                slope = torch.where(x > marks[k], own, slope)
                unit = torch.where(x > marks[k], places[k] + (x - marks[k]) / own, unit)
            rows.append((unit, slope))
        unit, slopes = map(torch.stack, zip(*rows, strict=True))
        return unit, slopes

    def place_of(self, axis: int, position: sympy.Expr, points: Tensor) -> np.ndarray:
        """(n,): where a plane lies on the cube, at the parameters of points (d + D, n)."""
        points = points.clone()
        points[axis] = Program([position])(named(self.problem, points))[0]
        return self.on_cube(points)[0][axis].numpy()

    def holds(self, level: sympy.Expr) -> bool:
        """Whether the zeros of `level` are a plane that has the same place at all parameters."""
        plane = as_plane(level)
        probes = box_points(self.problem, _PROBES)
        return plane is not None and bool(np.ptp(self.place_of(*plane, probes)) < _STILL)

    def to_list(self) -> list[dict[str, Any]]:
        pairs = zip(self.marks, self.places, strict=True)
        return [{"marks": encode(marks), "places": places.tolist()} for marks, places in pairs]

    @classmethod
    def from_list(cls, problem: Statement, stored: list[dict[str, Any]]) -> Chart:
        marks = tuple(decode(axis["marks"], problem.parameters) for axis in stored)
        places = tuple(np.array(axis["places"], dtype=np.float64) for axis in stored)
        paired = [len(m) for m in marks] == [len(p) for p in places]
        if not paired or len(marks) != problem.domain.dimension:
            raise ValueError("the marks of the splines do not fit the domain")
        return cls(problem, marks, places)


def _held(shares: np.ndarray) -> list[int]:
    """Of planes at these shares (planes, probes) of a side, those that keep their order, rising."""
    held: list[int] = []
    for k in np.ptp(shares, axis=1).argsort(kind="stable"):
        gaps = [shares[k], 1 - shares[k], *(shares[k] - shares[other] for other in held)]
        if all((gap > _APART).all() or (gap < -_APART).all() for gap in gaps):
            held += [k] if 0 < shares[k, 0] < 1 else []
    moving = any(np.ptp(shares[k]) > _STILL for k in held)
    return sorted(held, key=lambda k: shares[k, 0]) if moving else []


def moving_planes(problem: Statement) -> list[sympy.Expr]:
    """The levels of the planes in space at which the chart bends, and with it every spline."""
    pairs = zip(problem.domain.space.x, Chart.of(problem).marks, strict=False)
    return [x - mark for x, marks in pairs for mark in marks[1:-1]]

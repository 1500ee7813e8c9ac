"""In the plane: where pieces of the boundary end, and where the solution is singular."""

import math
from collections.abc import Iterator

import numpy as np
import sympy
from scipy.optimize import brentq

from aonn.geometry.faces import STRAIGHT, Face
from aonn.geometry.parts import Part
from aonn.problem.problem import Problem
from aonn.problem.sampling.membership import Membership
from aonn.problem.sampling.points import joined, named
from aonn.reference.forms.outline import Shape, at_parameter, mesher_faces, numbers
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator, levels_of

Point = list[float]

_SAMPLES = 4096  # Along a face, between which a level's changes of sign are sought.
_BESIDE = 1e-7  # Of a face's length: how far from a point its two sides are looked at.
_ROOT = 1e-15  # Likewise: how well the end of a piece is found.


class Junctions:
    """`ends` are those of the pieces, inside faces. `singular` are the re-entrant corners, and the
    points where Dirichlet data ends at more than a right angle.
    """

    def __init__(self, problem: Problem, mu: tuple[float, ...]) -> None:
        self._problem, self._mu, self._values = problem, mu, at_parameter(problem, mu)
        self._inside = Membership(problem)
        self.ends: list[Point] = []
        self.singular: list[Point] = []
        for face, shape in mesher_faces(problem.domain, self._values).items():
            self._walk(face, shape)
        self.singular += self._singular_corners()

    def _walk(self, face: Face, shape: Shape) -> None:
        last = -math.inf
        for share in sorted(self._roots(face, shape)):
            at_corner = "ends" in shape and not _BESIDE < share < 1 - _BESIDE
            if at_corner or share - last < _BESIDE:
                continue
            last = share
            before, point, after = _on_face(shape, share + _BESIDE * np.array([-1, 0, 1]))
            sides = self._parts_at(face, before), self._parts_at(face, after)
            if sides[0] != sides[1] and self._is_there(point):
                self.ends.append(point.tolist())
                if self._kind(sides[0]) != self._kind(sides[1]):
                    self.singular.append(point.tolist())

    def _roots(self, face: Face, shape: Shape) -> Iterator[float]:
        """The shares of the way along a face at which a level of a part changes its sign."""
        # A circle's walk starts just past its seam, so that an end on the seam is found too.
        shares = np.linspace(0, 1, _SAMPLES) + ("radius" in shape) / (2 * _SAMPLES)
        parts = self._problem.boundary_parts()
        for level in {level for part in parts for level in levels_of(part.on_face(face))}:
            program = Program([level])

            def along(share: float | np.ndarray, program: Program = program) -> np.ndarray:
                points = joined(_on_face(shape, np.atleast_1d(share)), self._mu)
                return program(named(self._problem, points)).numpy().squeeze()

            for k in np.flatnonzero(np.diff(along(shares) > 0)):
                yield brentq(along, shares[k], shares[k + 1], xtol=_ROOT, disp=False)

    def _singular_corners(self) -> Iterator[Point]:
        for corner in self._problem.domain.corners:
            position = np.array(numbers(corner.position, self._values))
            angle, size = numbers([corner.angle, corner.faces[0].size], self._values)
            first = complex(*numbers(corner.direction, self._values))
            kinds = set()
            for face, way in zip(corner.faces, (first, first * np.exp(1j * angle)), strict=True):
                beside = position + _BESIDE * size * np.array([way.real, way.imag])
                kinds.add(self._kind(self._parts_at(face, beside)))
            widest = math.pi if len(kinds) == 1 else math.pi / 2
            if angle > widest + STRAIGHT and self._is_there(position):
                yield position.tolist()

    def _parts_at(self, face: Face, point: np.ndarray) -> set[Part]:
        parts = self._problem.boundary_parts()
        tests = Program([sympy.S.One, *(indicator(part.on_face(face)) for part in parts)])
        holds = tests(named(self._problem, joined(point[None], self._mu)))[1:, 0]
        return {part for part, is_in in zip(parts, holds, strict=True) if is_in}

    def _kind(self, parts: set[Part]) -> tuple[tuple[bool, ...], ...]:
        """By state: nothing if it has no data on these parts, else whether that is steered."""
        controls = [u for control in self._problem.controls for u in control.symbols]
        return tuple(
            tuple(sympy.Tuple(*values).has(*controls) for part, values in data if part in parts)
            for data in self._problem.dirichlet.values()
        )

    def _is_there(self, point: np.ndarray) -> bool:
        """A hole may have cut it away."""
        return bool(self._inside(joined(point[None], self._mu))[0])


def _on_face(shape: Shape, shares: np.ndarray) -> np.ndarray:
    """(n, 2): the points at these shares of the way along a circle or a segment."""
    if "radius" in shape:
        angles = 2 * math.pi * shares
        return shape["centre"] + shape["radius"] * np.column_stack([np.cos(angles), np.sin(angles)])
    first, last = np.array(shape["ends"])
    return first + np.outer(shares, last - first)

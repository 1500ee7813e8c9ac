"""Where solutions are singular because of the geometry or the boundary conditions."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import sympy

from aonn.geometry.faces import STRAIGHT, Corner, Face
from aonn.problem.sampling.chart import has_parts
from aonn.problem.sampling.patches import Patchwork
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.statement.interfaces import in_space, kinks
from aonn.problem.statement.statement import Statement, named
from aonn.symbolic.expressions import TINY
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import as_distance, as_plane, levels_of, unsigned

_LOGARITHMIC = 0.9  # The exponent that stands for r log r, where only a flux jumps.
_BETWEEN_MATERIALS = 2 / 3  # At the corner of an inclusion of high contrast.


class Singularity(NamedTuple):
    """Fields are like r^exponent near it, where r is the distance in units of the shape's size.

    It lies on the `planes`, as (axis, position). `shapes` has, by the name of a state, a singular
    function that the state's length factor still lacks.
    """

    squared_distance: sympy.Expr
    exponent: float
    planes: list[tuple[int, sympy.Expr]]
    shapes: dict[str, sympy.Expr]


def find_singularities(problem: Statement) -> list[Singularity]:
    if problem.domain.space.dimension == 1 or not has_parts(problem):
        return []
    patchwork = Patchwork(problem)
    corners = (_at_corner(patchwork, corner) for corner in problem.domain.corners)
    return [*filter(None, corners), *_at_ends(patchwork), *_between_materials(problem)]


def nearness(singularities: list[Singularity], power: float) -> sympy.Expr:
    """A weight that is 1 far away, and like r^(power (1 - exponent)) near each singularity."""
    return sympy.Mul(
        *(
            (s.squared_distance / (1 + s.squared_distance)) ** (power * (1 - s.exponent) / 2)
            for s in singularities
        )
    )


def _patch_at(patchwork: Patchwork, face: Face, corner: Corner) -> Patch | None:
    distance = Program([corner.squared_distance])

    def nearest(patch: Patch) -> float:
        return float(distance(named(patchwork.problem, patchwork.points(patch))).min())

    return min((p for p in patchwork.patches if p.face is face), key=nearest, default=None)


def _at_corner(patchwork: Patchwork, corner: Corner) -> Singularity | None:
    first, second = (_patch_at(patchwork, face, corner) for face in corner.faces)
    if first is None or second is None:
        return None
    radius, angle = corner.polar()
    exponent, shapes = 1.0, {}
    for state in (s for s in patchwork.problem.states if s.takes_condition):
        given = [bool(patchwork.dirichlet(state, patch)) for patch in (first, second)]
        turn = math.pi if given[0] == given[1] else math.pi / 2
        if turn < corner.angles[1] - STRAIGHT:
            exponent = min(exponent, turn / corner.angles[1])
            # The first term of a free corner. With data it is the second term over the first.
            from_data = corner.angle - angle if given == [False, True] else angle
            wave = sympy.cos(math.pi * from_data / corner.angle)
            rise = radius ** (math.pi / corner.angle)
            shapes[state.name] = rise * (wave if given[0] == given[1] else 1 / 2 + wave)
    squared = corner.squared_distance / corner.faces[0].size ** 2
    planes = list(enumerate(corner.position))
    return Singularity(squared, exponent, planes, shapes) if shapes else None


def _at_ends(patchwork: Patchwork) -> Iterator[Singularity]:
    """Where patches meet on one face."""
    for face in patchwork.problem.domain.faces:
        own = [patch for patch in patchwork.patches if patch.face is face]
        changing = [
            state.name
            for state in patchwork.problem.states
            if len({bool(patchwork.dirichlet(state, patch)) for patch in own}) > 1
        ]
        levels = {unsigned(level) for patch in own for level in levels_of(patch.condition)}
        for level in sorted((f for f in levels if in_space(patchwork.problem, f)), key=str):
            squared = (face.level**2 + as_distance(level, face.size) ** 2) / face.size**2 + TINY
            planes = [plane for plane in map(as_plane, (face.level, level)) if plane]
            shapes = dict.fromkeys(changing, sympy.sqrt(squared))
            yield Singularity(squared, 1 / 2 if changing else _LOGARITHMIC, planes, shapes)


def _between_materials(problem: Statement) -> Iterator[Singularity]:
    planes, x = [plane for plane in map(as_plane, kinks(problem)) if plane], problem.domain.x
    for pair in itertools.combinations(planes, 2):
        if pair[0][0] != pair[1][0]:
            squared = sum((x[axis] - c) ** 2 for axis, c in pair) / problem.domain.outer.size**2
            yield Singularity(squared + TINY, _BETWEEN_MATERIALS, list(pair), {})

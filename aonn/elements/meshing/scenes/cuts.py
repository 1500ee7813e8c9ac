"""Where a statement's data jumps or bends, and where the parts of its boundary end."""

import enum
from collections.abc import Iterator
from typing import NamedTuple

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from aonn.elements.meshing.scenes.levels import is_simple
from aonn.geometry.parts import END, LINE, REGION, START, Level, Part
from aonn.problem.statement.interfaces import kinks
from aonn.problem.statement.statement import Statement
from aonn.symbolic.expressions import COORDINATES
from aonn.symbolic.inequalities import as_plane, branches, jumps_in, unsigned
from aonn.symbolic.size import parts_of

_MOST_POINTS = {1: 200, 2: 8, 3: 8}  # That vertices follow, by dimension.
_BOX = 0.06  # Of the domain's size.
_INSIDE = REGION, LINE, START, END  # Kinds of parts.


class Need(enum.IntEnum):
    """How much is lost if a mesh does not follow a cut."""

    BEND = 0
    JUMP = 1
    BOUND = 2  # Of a material, a control, or a part of the boundary.


class Cut(NamedTuple):
    """The rim of the set where a `condition` holds: on some `faces`, or if none, in the domain."""

    condition: Boolean
    faces: tuple[int, ...]
    need: Need


def find_cuts(problem: Statement) -> list[Cut]:
    known = {*problem.domain.x, *problem.parameters}
    needs: dict[tuple[Boolean, tuple[int, ...]], Need] = {}
    for condition, faces, need in (*_inside(problem), *_on_boundary(problem)):
        whole = condition.free_symbols <= known
        for own in [condition] if whole else condition.atoms(Relational):
            if own.free_symbols <= known and own.has(*problem.domain.x):
                needs[own, faces] = max(need, needs.get((own, faces), need))
    ordered = sorted(needs, key=lambda key: (key[1], sympy.default_sort_key(key[0])))
    return [Cut(*key, needs[key]) for key in ordered]


def _breaks(data: sympy.Basic, known: set[sympy.Symbol]) -> Iterator[tuple[Boolean, Need]]:
    for part in parts_of(data):
        if isinstance(part, sympy.Piecewise):
            yield from ((condition, Need.JUMP) for _, condition in part.args)
        elif isinstance(part, sympy.Heaviside | sympy.sign):
            yield sympy.Gt(part.args[0], 0, evaluate=False), Need.JUMP
    for level in _bends(data):
        if level.free_symbols <= known and is_simple(level):
            yield sympy.Gt(unsigned(level), 0, evaluate=False), Need.BEND


def _bends(data: sympy.Basic) -> Iterator[sympy.Expr]:
    """Those within a condition are corners of its set, and no bends of the data."""
    waiting, seen = [data], set()
    while waiting:
        part = waiting.pop()
        if part in seen or isinstance(part, Relational | sympy.Heaviside | sympy.sign):
            continue
        seen.add(part)
        waiting += part.args
        if isinstance(part, sympy.Abs):
            yield part.args[0]
        elif isinstance(part, sympy.Max | sympy.Min):
            yield from (a - b for k, a in enumerate(part.args) for b in part.args[:k])


def _bounds(problem: Statement, *, boundary: bool) -> Iterator[tuple[Part | None, sympy.Basic]]:
    for control in problem.controls_on(boundary=boundary):
        yield (
            problem.supports.get(control.name),
            sympy.Tuple(*problem.set_of(control).expressions()),
        )


def _inside(problem: Statement) -> Iterator[Cut]:
    known = {*problem.domain.x, *problem.parameters}
    fluxes = sum(problem.fluxes, ())
    bounds = (data for _, data in _bounds(problem, boundary=False))
    placed = [term for term in problem.placed_terms() if term.part.kind in _INSIDE]
    initial = (value for state in problem.states for value in state.initial or ())
    terms = (term for _, term in placed)
    data = sympy.Tuple(*problem.equations, *fluxes, *terms, *bounds, *initial)
    materials = {sympy.N(level, 12) for level in kinks(problem)}
    for condition, need in _breaks(data, known):
        levels = (own for level in jumps_in(condition) for own in branches(level))
        is_material = materials and any(_normalised(own) in materials for own in levels)
        yield Cut(condition, (), Need.BOUND if is_material else need)
    for control in problem.controls_on(boundary=False):
        yield Cut(problem.region_of(control), (), Need.BOUND)
    for key, holds in (piece for part, _ in placed for piece in part.pieces):
        below = sympy.Lt(key.expression, 0) if isinstance(key, Level) else sympy.true
        yield Cut(below & holds, (), Need.BOUND)
    yield from (Cut(corner, (), Need.JUMP) for corner in _corners_at_points(problem))


def _corners_at_points(problem: Statement) -> Iterator[Boolean]:
    """For each sensor or source that a vertex should follow, a small box with a corner there.

    Cells can be graded towards a vertex. And a pole that moves through the cells could not be
    interpolated in the parameters. One of the adjoint matters only to a control that lives there.
    """
    x, points = problem.domain.x, problem.points
    if len(x) == 1:
        yield from (x[0] > place for (place,) in points[: _MOST_POINTS[1]])
        return
    if not problem.controls_on(boundary=False):
        points = [source.point for source in problem.sources]
    side = _BOX * problem.domain.outer.size
    for point in points if len(points) <= _MOST_POINTS[len(x)] else ():
        yield sympy.And(*((own > c) & (own < c + side) for own, c in zip(x, point, strict=True)))


def _normalised(level: sympy.Expr) -> sympy.Expr:
    plane = as_plane(level)
    return sympy.N(COORDINATES[plane[0]] - plane[1] if plane else unsigned(level), 12)


def _on_boundary(problem: Statement) -> Iterator[Cut]:
    known = {*problem.domain.x, *problem.parameters}
    stated: list[tuple[Part | None, sympy.Basic]] = []
    stated += [(part, sympy.Tuple()) for part in problem.boundary_parts()]
    stated += [*problem.boundary_terms(), *_bounds(problem, boundary=True)]
    stated += [(None, sympy.Tuple(*state.boundary or ())) for state in problem.states]
    found: dict[tuple[Boolean, Need], set[int]] = {}
    for part, data in stated:
        breaks = list(_breaks(data, known))
        if not breaks and (part is None or all(holds is sympy.true for _, holds in part.pieces)):
            continue
        keys = part and {key for key, _ in part.pieces}
        for number, face in enumerate(problem.domain.faces):
            if keys is None or face.key in keys:
                ends = [] if part is None else [(part.on_face(face), Need.BOUND)]
                for condition, need in (*ends, *breaks):
                    found.setdefault((face.restricted(condition), need), set()).add(number)
    for (condition, need), faces in found.items():
        yield Cut(condition, tuple(sorted(faces)), need)

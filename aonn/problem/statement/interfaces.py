"""The surfaces inside the domain across which a statement's data jumps."""

import sympy

from aonn.geometry.parts import AXIS, END, REGION
from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import labels_of
from aonn.symbolic import jets
from aonn.symbolic.inequalities import (
    as_distance,
    as_plane,
    branches,
    breaks_in,
    jumps_in,
    levels_of,
    unsigned,
)


def _known(problem: Statement, levels: set[sympy.Expr]) -> list[sympy.Expr]:
    known = {*problem.domain.x, *problem.parameters}
    return sorted((level for level in levels if level.free_symbols <= known), key=str)


def interfaces(problem: Statement) -> list[sympy.Expr]:
    """The jumps of the equations, the cost and the controls that depend on no unknown."""
    regions = map(problem.region_of, (*problem.controls_on(boundary=False), *problem.schedules))
    costs = map(problem.cost_on, (REGION, END, AXIS))
    return _known(problem, jumps_in(sympy.Tuple(*problem.equations, *costs, *regions)))


def in_space(problem: Statement, level: sympy.Expr) -> bool:
    """Whether it depends on more than time and the parameters."""
    return level.has(*problem.domain.space.x)


def switching_times(problem: Statement) -> list[sympy.Expr]:
    """The levels, in time alone, at which any data jumps or bends."""
    if not problem.domain.timed:
        return []
    levels = _known(problem, breaks_in(sympy.Tuple(*problem.expressions())))
    return distinct(problem, [f for f in levels if as_plane(f) and not in_space(problem, f)])


def material_edges(problem: Statement) -> list[sympy.Expr]:
    """The jumps of the fluxes that are written out."""
    return _known(problem, jumps_in(sympy.Tuple(*sum(problem.fluxes, ()))))


def kinks(problem: Statement) -> list[sympy.Expr]:
    """Smooth levels on whose zeros a derivative's coefficient jumps, so that fields have a kink."""
    labels, levels = labels_of(problem.states), set(material_edges(problem))
    for row in (*problem.equations, problem.cost):
        for symbol in filter(jets.derivative_order, jets.jets_in(row, labels)):
            levels |= jumps_in(row.diff(symbol))
    smooth = {unsigned(branch) for level in _known(problem, levels) for branch in branches(level)}
    return distinct(problem, [level for level in smooth if in_space(problem, level)])


def ramp(problem: Statement, level: sympy.Expr) -> sympy.Expr:
    """A function of order one with a kink on the zeros of `level`."""
    size = problem.domain.outer.size
    return sympy.Abs(as_distance(level, size)) / size


def distinct(problem: Statement, levels: list[sympy.Expr]) -> list[sympy.Expr]:
    """One level for each plane, however it is written."""
    by_place = {}
    for level in sorted(levels, key=str):
        plane = as_plane(level)
        if plane:
            level = problem.domain.x[plane[0]] - plane[1]
        by_place[sympy.N(level, 12)] = level
    return list(by_place.values())


def planes(problem: Statement) -> list[tuple[int, sympy.Expr]]:
    """(axis, position) of the planes on which data jumps, or a piece of the boundary ends."""
    conditions = (holds for part in problem.boundary_parts() for holds in part.conditions)
    ends = [level for holds in conditions for level in levels_of(holds)]
    levels = (*interfaces(problem), *kinks(problem), *ends, *switching_times(problem))
    return list(dict.fromkeys(plane for plane in map(as_plane, levels) if plane))

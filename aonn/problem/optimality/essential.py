"""Dirichlet data that is given by parts, as a lift and a factor: y = lift + factor * anything."""

from collections.abc import Iterator
from dataclasses import replace

import sympy
import torch
from sympy.logic.boolalg import Boolean

from aonn.geometry.faces import Face
from aonn.geometry.length_factors import vanishing_on
from aonn.problem.sampling.patches import Patchwork
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.sampling.trials import Trial
from aonn.problem.statement.statement import named
from aonn.problem.statement.symbols import Field
from aonn.symbolic.expressions import TINY, Expressions
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import as_plane

_ROUNDING = 1e-12  # Of the largest datum.

Data = dict[Patch, Expressions]


def resolved(patchwork: Patchwork, state: Field) -> Field:
    """The `state` with its lift and its factor."""
    if state.name not in patchwork.problem.dirichlet:
        return state
    data = {
        patch: tuple(map(patch.face.with_normal, patchwork.dirichlet(state, patch)[0]))
        for patch in patchwork.patches
        if patchwork.holds_data(state, patch)
    }
    factor = None
    if len(data) < len(patchwork.patches):
        factor = vanishing_on(pieces_of(patchwork, list(data)), patchwork.problem.domain.corners)
    simple = (lift for lift in _smooth_lifts(patchwork, data) if _fits(patchwork, lift, data))
    lift = (next(simple, None) or _blend(patchwork, data)) if data else state.boundary
    return replace(state, boundary=lift, factor=factor)


def pieces_of(patchwork: Patchwork, patches: list[Patch]) -> dict[Face, Boolean]:
    """Where on each face these patches lie."""
    pieces = {}
    for face in dict.fromkeys(patch.face for patch in patches):
        own = [patch for patch in patchwork.patches if patch.face is face]
        if all(patch in patches for patch in own):
            pieces[face] = sympy.true
        else:
            # The parts' own conditions have no seams where patches meet inside them.
            others = frozenset().union(*(patch.parts for patch in own if patch not in patches))
            inner = frozenset().union(*(patch.parts for patch in own)) - others
            pieces[face] = sympy.Or(*(part.on_face(face) for part in inner))
    return pieces


def _smooth_lifts(patchwork: Patchwork, data: Data) -> Iterator[Expressions]:
    """One formula may serve everywhere. On a box, Coons' blend serves if the sides agree."""
    yield from dict.fromkeys(data.values())
    domain = patchwork.problem.domain
    lift = next(iter(data.values()))
    for patch, values in data.items():
        if plane := as_plane(patch.face.level):
            axis, position = plane
            x, low, high = domain.x[axis], domain.lower[axis], domain.upper[axis]
            share = 1 - patch.face.level / (high - low)
            pairs = zip(lift, values, strict=True)
            lift = tuple(old + share * (new - old).subs(x, position) for old, new in pairs)
    yield lift


def on_face(patchwork: Patchwork, patch: Patch) -> torch.Tensor:
    """Points of a patch, moved from beside its face right onto it."""
    points = patchwork.points(patch)
    table = Program([patch.face.level, *patch.face.normal])(named(patchwork.problem, points))
    points[: len(table) - 1] += table[0] * table[1:]
    return points


def _fits(patchwork: Patchwork, lift: Expressions, data: Data) -> bool:
    tables = []
    for patch, values in data.items():
        points = on_face(patchwork, patch)
        tables.append(Program([*lift, *values])(named(patchwork.problem, points)))
    found, wanted = torch.cat(tables, 1).chunk(2)
    size = float(wanted.abs().max())
    return bool((found - wanted).abs().max() <= _ROUNDING * size) and all(
        Trial(patchwork, patch).agree(own, value, size)
        for patch, values in data.items()
        for own, value in zip(lift, values, strict=True)
        if own != value
    )


def _blend(patchwork: Patchwork, data: Data) -> Expressions:
    """Rvachev's transfinite interpolation. It jumps where the data does, at a corner."""
    formulas = list(dict.fromkeys(data.values()))
    factors = [
        vanishing_on(pieces_of(patchwork, [patch for patch in data if data[patch] == formula]))
        for formula in formulas
    ]
    weights = [sympy.Mul(*factors[:k], *factors[k + 1 :]) + TINY for k in range(len(factors))]
    return tuple(
        sympy.Add(*(w * value for w, value in zip(weights, values, strict=True)))
        / sympy.Add(*weights)
        for values in zip(*formulas, strict=True)
    )

"""Length factors: functions that vanish on some faces, and have the singularities of solutions."""

import math
from collections.abc import Callable, Iterable, Mapping

import sympy
from sympy.logic.boolalg import Boolean

from aonn.geometry.faces import STRAIGHT, Corner, Face
from aonn.symbolic.expressions import TINY
from aonn.symbolic.inequalities import joint_level, meet


def vanishing_on(pieces: Mapping[Face, Boolean], corners: Iterable[Corner] = ()) -> sympy.Expr:
    """A function of order one that is zero where each face's condition holds, and else positive."""
    whole = {face for face, condition in pieces.items() if condition is sympy.true}
    factors = [_on_face(face, condition) for face, condition in pieces.items()]
    for corner in corners:
        touched = [face for face in corner.faces if face in pieces]
        if whole.issuperset(touched) and len(touched) == 2:
            factors.append(_between_data(corner))
        elif whole.issuperset(touched) and touched:
            factors.append(_beside_flux(corner, touched[0]))
    return sympy.Mul(*factors)


def _on_face(face: Face, condition: Boolean) -> sympy.Expr:
    """Where a piece ends it is Im sqrt(z), as a solution is where Dirichlet data ends."""
    trims = list(face.trims)
    if condition is not sympy.true:
        trims.append(joint_level(condition, face.level, face.size))
    if not trims:
        return sympy.tanh(face.level / face.size) if face.factor is None else face.factor
    trim = trims.pop()
    for other in trims:
        trim = meet(trim, other, face.level)
    radius = sympy.sqrt(face.level**2 + trim**2 + TINY)
    # Two forms of sqrt(radius - trim). Each cancels badly where the other is taken.
    beside = sympy.Abs(face.level) / sympy.sqrt(radius + sympy.Abs(trim))
    beyond = sympy.sqrt(radius + sympy.Abs(trim))
    return sympy.tanh(sympy.Piecewise((beside, trim > 0), (beyond, True)) / sympy.sqrt(face.size))


def _radial(corner: Corner, exponent: sympy.Expr) -> sympy.Expr:
    """r^exponent at the vertex, and 1 far from it."""
    squared = corner.squared_distance
    return (squared / (squared + corner.faces[0].size ** 2)) ** (exponent / 2)


def _angular(
    corner: Corner,
    turn: sympy.Expr,
    span: sympy.Expr,
    ratio: Callable[[sympy.Expr], sympy.Expr],
    ends: tuple[sympy.Expr, sympy.Expr],
) -> sympy.Expr:
    """About the `ratio` at each angle up to `span` from a direction, and `ends` at those two.

    It is the exponential of a parabola in the cosine, so it is positive and needs no branch cut.
    """
    cosine = corner.offsets(turn)[0] / sympy.sqrt(corner.squared_distance)
    nodes = [sympy.S.One, sympy.cos(span / 2), sympy.cos(span)]
    values = [ends[0], ratio(span / 2), ends[1]]
    terms = [
        sympy.log(value / ends[0])
        * sympy.Mul(*((cosine - c) / (node - c) for c in nodes[:k] + nodes[k + 1 :]))
        for k, (node, value) in enumerate(zip(nodes, values, strict=True))
    ]
    return sympy.exp(sympy.Add(*terms))


def _between_data(corner: Corner) -> sympy.Expr:
    """Turns the product of two faces' roots into r^k sin(k theta), with k = pi / angle."""
    if corner.convex:
        return sympy.S.One
    half, power = corner.angle / 2, math.pi / corner.angle

    def ratio(from_bisector: sympy.Expr) -> sympy.Expr:
        return sympy.cos(power * from_bisector) / (sympy.cos(from_bisector) - sympy.cos(half))

    ends = ratio(sympy.S.Zero), power / sympy.sin(half)
    return _radial(corner, power - 1) * _angular(corner, half, half, ratio, ends)


def _beside_flux(corner: Corner, face: Face) -> sympy.Expr:
    """Turns one face's factor into r^k sin(k theta), if k = pi / (2 angle) is below 1."""
    power = math.pi / 2 / corner.angle
    if not corner.convex:
        return _radial(corner, power - 1 / 2)
    if corner.angles[1] < math.pi / 2 + STRAIGHT:
        return sympy.S.One

    def ratio(from_face: sympy.Expr) -> sympy.Expr:
        return sympy.sin(power * from_face) / sympy.sin(from_face)

    turn = sympy.S.Zero if face is corner.faces[0] else corner.angle
    angular = _angular(corner, turn, corner.angle, ratio, (power, ratio(corner.angle)))
    return _radial(corner, power - 1) * angular

"""What the networks see and what their outputs multiply, read off the statement.

A field with Dirichlet data g is g + sum_k shape_k N_k(features). Every shape vanishes on the
boundary. The first is the length factor. The others carry the singularities that a product with a
smooth network cannot: those at the corners of a box, and where the data jumps.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import sympy

from aonn.problem.domains import Block, Domain, Expressions, Round
from aonn.problem.graph import Program
from aonn.problem.interfaces import as_plane, interfaces
from aonn.problem.statement import Problem


@dataclass(frozen=True)
class Basis:
    features: Expressions
    shapes: Expressions

    @cached_property
    def program(self) -> Program:
        """The features, then the shapes."""
        return Program([*self.features, *self.shapes])


def plain_basis(problem: Problem) -> Basis:
    """The paper's: raw coordinates and parameters, and a polynomial length factor."""
    return Basis((*problem.domain.x, *problem.parameters), (problem.domain.plain_length_factor(),))


def tuned_basis(problem: Problem) -> Basis:
    domain = problem.domain
    sides = zip(domain.x, domain.lower, domain.upper, strict=True)
    half = sympy.Min(*(b - a for a, b in zip(domain.lower, domain.upper, strict=True))) / 2
    features = [(2 * x - a - b) / (b - a) for x, a, b in sides]
    features += [p.normalised() for p in problem.parameters]
    for hole in domain.holes:
        if isinstance(hole, Round):
            features.append(sympy.log(hole.squared_distance() / half**2) / 2)
            if hole.radius.free_symbols:
                features.append(sympy.log(hole.radius / half) + 1)
            # The fields of a dipole: how a hole disturbs a slope.
            fading = hole.radius / hole.squared_distance()
            features += [(x - c) * fading for x, c in zip(domain.x, hole.centre, strict=True)]
    jumps = [_jump_shape(domain, level) for level in interfaces(problem)]
    shapes = [domain.length_factor(), *_corner_shapes(domain), *jumps]
    hints = problem.hints
    return Basis((*features, *hints.features), tuple(hints.scale * shape for shape in shapes))


def _wedge(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    """The solution of -Laplace(w) = 1 in the quadrant a, b > 0 that is zero on its sides.

    It is -b^2 / 2 - Im(z^2 log z) / pi with z = a + ib. The tiny term defines the corner itself.
    """
    logarithm = a * b * sympy.log(a**2 + b**2 + 1e-300)
    return -(b**2) / 2 - (logarithm + (a**2 - b**2) * sympy.atan2(b, a)) / sympy.pi


def _distances(box: Block) -> list[sympy.Expr]:
    """Per axis, a smooth function that is the distance to the nearer face close to it.

    The unit of length is the shortest side over pi.
    """
    shortest = sympy.Min(*(b - a for _, a, b in box.sides()))
    return [sympy.sin(sympy.pi * (x - a) / (b - a)) * (b - a) / shortest for x, a, b in box.sides()]


def _holes_factor(domain: Domain) -> sympy.Expr:
    return sympy.Mul(*(hole.exterior_factor() for hole in domain.holes))


def _corner_shapes(domain: Domain) -> list[sympy.Expr]:
    """One shape for the corners of a rectangle, and one for each direction of a cuboid's edges."""
    if not isinstance(domain.outer, Block):
        return []
    distance = _distances(domain.outer)
    shapes = []
    for pair in itertools.combinations(range(domain.dimension), 2):
        others = [d for k, d in enumerate(distance) if k not in pair]
        wedge = _wedge(*(distance[k] for k in pair))
        shapes.append(sympy.Mul(wedge, *others, _holes_factor(domain)))
    return shapes


def _jump_shape(domain: Domain, level: sympy.Expr) -> sympy.Expr:
    """A shape whose Laplacian jumps where `level` vanishes.

    Across a rectangle it is two wedges of opposite sign, so the jump reaches the boundary.
    """
    plane = as_plane(level)
    if plane is None or domain.dimension != 2 or not isinstance(domain.outer, Block):
        return level * sympy.Abs(level) * domain.length_factor()
    axis, position = plane
    distance = _distances(domain.outer)
    x, a, b = domain.outer.sides()[axis]
    offset = sympy.pi * (x - position) / sympy.Min(*(q - p for _, p, q in domain.outer.sides()))
    wedges = sympy.sign(offset) * _wedge(sympy.Abs(offset), distance[1 - axis])
    return 1.2 * wedges * (x - a) * (b - x) / (b - a) ** 2 * _holes_factor(domain)

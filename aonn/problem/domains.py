"""Domains in one to three dimensions. Corners, centres and radii may depend on parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import sympy

from aonn.errors import StatementError
from aonn.problem.mistakes import brief
from aonn.problem.symbols import COORDINATES, Scalar, Scalars, as_expression, as_expressions

Expressions = tuple[sympy.Expr, ...]

_FIRST_ZERO_OF_BESSEL_J0 = 2.404825557695773


class Domain(ABC):
    """A bounded open set. `a - b` cuts the box, disc or sphere `b` out of `a`.

    `x` holds its coordinates, and `lower` and `upper` the corners of a box that contains it.
    """

    lower: Expressions
    upper: Expressions

    @property
    def dimension(self) -> int:
        """The number of coordinates: 1, 2 or 3."""
        return len(self.lower)

    @property
    def x(self) -> tuple[sympy.Symbol, ...]:
        """The coordinates x1, x2, ..., as symbols to write expressions in."""
        return COORDINATES[: self.dimension]

    @property
    def outer(self) -> Domain:
        """The domain with its holes filled in."""
        return self

    @property
    def holes(self) -> tuple[Block | Round, ...]:
        return ()

    def __sub__(self, hole: Domain) -> Domain:
        if not isinstance(hole, (Block, Round)) or hole.dimension != self.dimension:
            raise StatementError(
                [f"only a box, disc or sphere of dimension {self.dimension} can be cut out here"]
            )
        return Difference(self.outer, (*self.holes, hole))

    @abstractmethod
    def levels(self) -> Expressions:
        """Functions that are all positive exactly inside. Each vanishes on part of the boundary."""

    def length_factor(self) -> sympy.Expr:
        """A function of order one that is positive inside and zero on the boundary."""
        return self.plain_length_factor()

    def plain_length_factor(self) -> sympy.Expr:
        """The paper's length factor: the product of the levels."""
        return sympy.Mul(*self.levels())

    def eigenvalue_bound(self) -> sympy.Expr:
        """A lower bound on the first Dirichlet eigenvalue of minus the Laplacian."""
        return sum(sympy.pi**2 / (b - a) ** 2 for a, b in zip(self.lower, self.upper, strict=True))

    def crossings(self, axis: int) -> Expressions:
        """Where slices along `axis` change shape, as functions of the earlier coordinates."""
        return self.lower[axis], self.upper[axis]

    def expressions(self) -> Expressions:
        """Everything that defines the domain."""
        return (*self.lower, *self.upper, *self.levels())


def require_domain(value: object, what: str) -> None:
    """Raise a StatementError unless `value`, which serves as `what`, is a domain."""
    if not isinstance(value, Domain):
        example = "aonn.Rectangle((0, 0), (1, 1))"
        raise StatementError([f"{what} must be a domain, such as {example}, not {brief(value)}"])


def _point(value: Any, what: str, dimension: int | None) -> Expressions:
    point = as_expressions(value, what)
    if len(point) != dimension and (dimension is not None or not 1 <= len(point) <= 3):
        raise StatementError(
            [f"{what} needs {dimension or '1 to 3'} coordinates, not {len(point)}"]
        )
    return point


class Block(Domain):
    """A box with sides along the axes."""

    def __init__(self, lower: Any, upper: Any, dimension: int | None = None) -> None:
        self.lower = _point(lower, "the lower corner", dimension)
        self.upper = _point(upper, "the upper corner", len(self.lower))

    def sides(self) -> list[tuple[sympy.Symbol, sympy.Expr, sympy.Expr]]:
        return list(zip(self.x, self.lower, self.upper, strict=True))

    def levels(self) -> Expressions:
        return tuple(level for x, a, b in self.sides() for level in (x - a, b - x))

    def length_factor(self) -> sympy.Expr:
        return sympy.Mul(*(4 * (x - a) * (b - x) / (b - a) ** 2 for x, a, b in self.sides()))

    def exterior_level(self) -> sympy.Expr:
        """Positive outside and zero on the box: the R-function union of the half-spaces."""
        level, *others = ((x - a) * (x - b) / (b - a) for x, a, b in self.sides())
        for other in others:
            level = level + other + sympy.sqrt(level**2 + other**2 + 1e-300)
        return level

    def exterior_factor(self) -> sympy.Expr:
        return sympy.tanh(self.exterior_level() / (self.upper[0] - self.lower[0]))


class Round(Domain):
    """A disc or a solid sphere."""

    def __init__(self, centre: Any, radius: Any, dimension: int | None = None) -> None:
        self.centre = _point(centre, "the centre", dimension)
        self.radius = as_expression(radius, "the radius")
        self.lower = tuple(c - self.radius for c in self.centre)
        self.upper = tuple(c + self.radius for c in self.centre)

    def squared_distance(self, axes: int = 3) -> sympy.Expr:
        """The squared distance to the centre, in the first `axes` coordinates."""
        return sympy.Add(*((x - c) ** 2 for x, c in zip(self.x[:axes], self.centre, strict=False)))

    def levels(self) -> Expressions:
        return (self.radius**2 - self.squared_distance(),)

    def length_factor(self) -> sympy.Expr:
        return 1 - self.squared_distance() / self.radius**2

    def eigenvalue_bound(self) -> sympy.Expr:
        return ((_FIRST_ZERO_OF_BESSEL_J0 if self.dimension == 2 else sympy.pi) / self.radius) ** 2

    def crossings(self, axis: int) -> Expressions:
        half_chord = sympy.sqrt(sympy.Max(self.radius**2 - self.squared_distance(axis), 0))
        return self.centre[axis] - half_chord, self.centre[axis] + half_chord

    def exterior_level(self) -> sympy.Expr:
        return self.squared_distance() - self.radius**2

    def exterior_factor(self) -> sympy.Expr:
        """The radial harmonic function that vanishes on the hole, as solutions do near it."""
        ratio = self.squared_distance() / self.radius**2
        return sympy.log(ratio) / 2 if self.dimension == 2 else 1 - 1 / sympy.sqrt(ratio)


class Interval(Block):
    """The interval (lower, upper).

    Args:
        lower: The left end, as a number or an expression in the parameters.
        upper: The right end, likewise.

    Raises:
        StatementError: if an end is not one real scalar.
    """

    def __init__(self, lower: Scalar, upper: Scalar) -> None:
        super().__init__(lower, upper, 1)


class Rectangle(Block):
    """The rectangle between two corners.

    Args:
        lower: The two smallest coordinates, as numbers or expressions in the parameters.
        upper: The largest ones, likewise.

    Raises:
        StatementError: if a corner is not two real scalars.
    """

    def __init__(self, lower: Scalars, upper: Scalars) -> None:
        super().__init__(lower, upper, 2)


class Cuboid(Block):
    """The three-dimensional box between two corners.

    Args:
        lower: The three smallest coordinates, as numbers or expressions in the parameters.
        upper: The largest ones, likewise.

    Raises:
        StatementError: if a corner is not three real scalars.
    """

    def __init__(self, lower: Scalars, upper: Scalars) -> None:
        super().__init__(lower, upper, 3)


class Disc(Round):
    """A disc in the plane.

    Args:
        centre: Its two coordinates, as numbers or expressions in the parameters.
        radius: A positive number, or such an expression.

    Raises:
        StatementError: if the centre is not two real scalars, or the radius not one.
    """

    def __init__(self, centre: Scalars, radius: Scalar) -> None:
        super().__init__(centre, radius, 2)


class Sphere(Round):
    """A solid ball in three dimensions.

    Args:
        centre: Its three coordinates, as numbers or expressions in the parameters.
        radius: A positive number, or such an expression.

    Raises:
        StatementError: if the centre is not three real scalars, or the radius not one.
    """

    def __init__(self, centre: Scalars, radius: Scalar) -> None:
        super().__init__(centre, radius, 3)


class Region(Domain):
    """The part of the box `within` where your own `length_factor` is positive.

    Args:
        length_factor: A smooth expression in `within.x` and the parameters. It must vanish with a
            non-zero slope on the whole boundary.
        within: A domain whose bounding box contains the region.

    Raises:
        StatementError: if the factor is not a real scalar, or `within` is not a domain.
    """

    def __init__(self, length_factor: Scalar, within: Domain) -> None:
        require_domain(within, "within")
        self.factor = as_expression(length_factor, "the length factor")
        self.lower, self.upper = within.lower, within.upper

    def levels(self) -> Expressions:
        return (self.factor,)


class Difference(Domain):
    """A domain with holes."""

    def __init__(self, outer: Domain, holes: tuple[Block | Round, ...]) -> None:
        self._outer, self._holes = outer, holes
        self.lower, self.upper = outer.lower, outer.upper

    @property
    def outer(self) -> Domain:
        return self._outer

    @property
    def holes(self) -> tuple[Block | Round, ...]:
        return self._holes

    def levels(self) -> Expressions:
        return (*self.outer.levels(), *(hole.exterior_level() for hole in self.holes))

    def length_factor(self) -> sympy.Expr:
        return sympy.Mul(self.outer.length_factor(), *(h.exterior_factor() for h in self.holes))

    def eigenvalue_bound(self) -> sympy.Expr:
        return self.outer.eigenvalue_bound()

    def crossings(self, axis: int) -> Expressions:
        return tuple(c for part in (self.outer, *self.holes) for c in part.crossings(axis))

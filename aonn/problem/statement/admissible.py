"""Admissible sets: pointwise constraints on the control."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import sympy

from aonn.errors import StatementError, brief
from aonn.symbolic.expressions import Scalar, Scalars, as_expression, as_expressions
from aonn.symbolic.mistakes import bound_remedy

Vector = Sequence[sympy.Expr]
Bound = Scalars | Sequence[Scalar | None] | None


class AdmissibleSet(ABC):
    """A closed convex set that holds the control's value at each point."""

    @abstractmethod
    def project(self, value: Vector) -> list[sympy.Expr]:
        """The nearest admissible value."""

    def constraints(self, control: Vector) -> dict[str, list[sympy.Expr]]:
        """The inequalities g(u) <= 0 on one control, by the name of their multiplier."""
        raise NotImplementedError

    @abstractmethod
    def expressions(self) -> tuple[sympy.Expr, ...]:
        """Everything that defines the set."""

    def changed(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "AdmissibleSet":
        """The same kind of set, with each expression changed."""
        raise NotImplementedError

    def requirements(self, components: int) -> list[tuple[sympy.Expr, bool, str]]:
        """What must not be negative, whether it must not be zero either, and the fault if it is."""
        return []


class Box(AdmissibleSet):
    """The controls with lower <= u <= upper at every point.

    Args:
        lower: A number, an expression in x and the parameters, one of those for each component,
            or None for no bound.
        upper: Likewise.

    Raises:
        StatementError: if a bound is none of these. `Problem` checks that lower <= upper.
    """

    def __init__(self, lower: Bound = None, upper: Bound = None) -> None:
        self.lower, self.upper = _bound(lower, -sympy.oo), _bound(upper, sympy.oo)

    def changed(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "Box":
        return Box(list(map(change, self.lower)), list(map(change, self.upper)))

    def fits(self, components: int) -> bool:
        return {len(self.lower), len(self.upper)} <= {1, components}

    def bounds(self, components: int) -> list[tuple[sympy.Expr, sympy.Expr]]:
        lower, upper = (b * components if len(b) == 1 else b for b in (self.lower, self.upper))
        return list(zip(lower, upper, strict=True))

    def project(self, value: Vector) -> list[sympy.Expr]:
        bounded = zip(value, self.bounds(len(value)), strict=True)
        return [sympy.Min(sympy.Max(v, a), b) for v, (a, b) in bounded]

    def constraints(self, control: Vector) -> dict[str, list[sympy.Expr]]:
        bounded = list(zip(control, self.bounds(len(control)), strict=True))
        sides = {
            "lambda_a": [a - u for u, (a, _) in bounded if a != -sympy.oo],
            "lambda_b": [u - b for u, (_, b) in bounded if b != sympy.oo],
        }
        return {name: rows for name, rows in sides.items() if rows}

    def requirements(self, components: int) -> list[tuple[sympy.Expr, bool, str]]:
        fault = "the lower bound of the control is above the upper bound"
        bounds = self.bounds(components) if self.fits(components) else []
        return [(upper - lower, False, fault) for lower, upper in bounds]

    def expressions(self) -> tuple[sympy.Expr, ...]:
        return tuple(b for b in (*self.lower, *self.upper) if b not in (sympy.oo, -sympy.oo))


def _bound(value: Any, absent: sympy.Expr) -> tuple[sympy.Expr, ...]:
    if isinstance(value, (list, tuple)):
        value = [absent if entry is None else entry for entry in value]
    return as_expressions(absent if value is None else value, "a bound of the control")


class Ball(AdmissibleSet):
    """The controls with |u| <= radius at every point, in the Euclidean norm of the components.

    Args:
        radius: A positive number, or an expression in x and the parameters.

    Raises:
        StatementError: if the radius is not a real scalar.
    """

    def __init__(self, radius: Scalar) -> None:
        self.radius = as_expression(radius, "the radius of the admissible ball")

    def changed(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "Ball":
        return Ball(change(self.radius))

    def project(self, value: Vector) -> list[sympy.Expr]:
        # With the maximum under the root, the derivative stays finite at zero.
        norm = sympy.sqrt(sympy.Max(sum(v**2 for v in value), self.radius**2))
        return [v * self.radius / norm for v in value]

    def constraints(self, control: Vector) -> dict[str, list[sympy.Expr]]:
        return {"zeta": [sum(u**2 for u in control) - self.radius**2]}

    def requirements(self, components: int) -> list[tuple[sympy.Expr, bool, str]]:
        return [(self.radius, True, "the Ball's radius is not positive")]

    def expressions(self) -> tuple[sympy.Expr, ...]:
        return (self.radius,)


class Product(AdmissibleSet):
    """Several controls side by side. `sets` has the components and the set of each."""

    def __init__(self, sets: Sequence[tuple[int, AdmissibleSet]]) -> None:
        self._sets = sets

    def project(self, value: Vector) -> list[sympy.Expr]:
        projected: list[sympy.Expr] = []
        for components, own in self._sets:
            projected += own.project(value[len(projected) :][:components])
        return projected

    def expressions(self) -> tuple[sympy.Expr, ...]:
        return tuple(e for _, own in self._sets for e in own.expressions())


def require_admissible(value: object) -> None:
    if not isinstance(value, AdmissibleSet | None):
        choices = "aonn.Box(lower, upper), aonn.Ball(radius) or None"
        fault = f"admissible must be {choices}, not {brief(value)}"
        raise StatementError([f"{fault}; {remedy}" if (remedy := bound_remedy(value)) else fault])

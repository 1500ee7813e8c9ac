"""The statement of a parametric optimal control problem."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from aonn.errors import StatementError
from aonn.problem import serialise, validation
from aonn.problem.admissible import AdmissibleSet, Box
from aonn.problem.domains import Domain, require_domain
from aonn.problem.jets import to_jets
from aonn.problem.mistakes import brief
from aonn.problem.optimality import OptimalitySystem, derive, pair_equations
from aonn.problem.symbols import Field, Parameter, Scalar, Scalars, as_expression, as_expressions


@dataclass(frozen=True)
class Hints:
    """Optional knowledge that speeds training up and leaves the problem as it is.

    Args:
        features: More inputs for the networks, as expressions of order one in x and the parameters.
        weight: A positive factor on the residuals, to ask for more accuracy at some x or
            parameters.
        scale: A factor on the outputs of the state and adjoint networks. It says how the fields
            grow with the parameters, and where it vanishes they keep their boundary values.

    `Problem` checks them, and raises the errors.
    """

    features: Sequence[Scalar] = ()
    weight: Scalar = 1
    scale: Scalar = 1


class Problem:
    """Minimise the integral of `cost` over `domain`, subject to `equations` and `admissible`.

    Args:
        domain: Where the equations hold.
        equations: Expressions that must vanish, or `sympy.Eq`s; scalars or vectors. There is one
            scalar equation for each component of the states.
        cost: The integrand: any smooth function of the states, plus a term alpha u^2 / 2 with
            alpha > 0, and optionally terms linear in u and beta |u|.
        admissible: A `Box` or a `Ball` that holds the control, or None for no constraint.
        parameters: The order of the entries of mu. The default is the order of their names.
        hints: Knowledge that speeds training up.
        name: What messages and reports call the problem.

    Attributes:
        states: The states, those with Dirichlet data first, and otherwise by name.
        control: The control.
        parameters: The parameters, in the order of mu.

    Raises:
        StatementError: with all the faults of the statement together.
    """

    states: tuple[Field, ...]
    control: Field
    parameters: tuple[Parameter, ...]

    def __init__(
        self,
        domain: Domain,
        equations: Scalars | sympy.Equality | Sequence[Scalars | sympy.Equality],
        cost: Scalar,
        admissible: AdmissibleSet | None = None,
        *,
        parameters: Sequence[Parameter] | None = None,
        hints: Hints | None = None,
        name: str = "problem",
    ) -> None:
        require_domain(domain, "the first argument of Problem")
        if not isinstance(admissible, AdmissibleSet | None):
            choices = "aonn.Box(lower, upper), aonn.Ball(radius) or None"
            raise StatementError([f"admissible must be {choices}, not {brief(admissible)}"])
        if not isinstance(hints, Hints | None):
            raise StatementError([f"hints must be aonn.Hints(...) or None, not {brief(hints)}"])
        hints = hints or Hints()
        self.name, self.domain, self.admissible = str(name), domain, admissible or Box()
        self.hints = Hints(
            as_expressions(hints.features, "a feature"),
            as_expression(hints.weight, "the weight"),
            as_expression(hints.scale, "the scale"),
        )
        listed = equations if isinstance(equations, (list, tuple)) else [equations]
        listed = [e.lhs - e.rhs if isinstance(e, sympy.Equality) else e for e in listed]
        stated = (*as_expressions(listed, "an equation"), as_expression(cost, "the cost"))
        *rows, self.cost = map(to_jets, stated)
        self.equations = tuple(rows)

        self.states, controls = _declared(stated, "state"), _declared(stated, "control")
        self.control = controls[0] if controls else Field("u")
        if parameters is None:
            found = set().union(*(e.atoms(Parameter) for e in self.expressions()))
            parameters = sorted(found, key=lambda p: _natural(p.name))
        self.parameters = tuple(parameters) if isinstance(parameters, Iterable) else (parameters,)
        if not all(isinstance(p, Parameter) for p in self.parameters):
            raise StatementError(["each entry of parameters must be an aonn.Parameter"])

        validation.check(self, controls)
        self.equations = pair_equations(self.equations, self.states)
        validation.check_system(self)

    def __repr__(self) -> str:
        ranges = ", ".join(f"{p.name} in [{p.low:g}, {p.high:g}]" for p in self.parameters)
        return f"<Problem {self.name}: {self.domain.dimension}D, {ranges or 'no parameters'}>"

    @cached_property
    def system(self) -> OptimalitySystem:
        """The derived adjoint equation and gradient."""
        return derive(self)

    @property
    def adjoints(self) -> tuple[Field, ...]:
        """The adjoint of each state."""
        return tuple(state.adjoint() for state in self.states)

    def unused_name(self, name: str) -> str:
        """A name for a method's own field: `name`, or `_name` if the statement has taken that."""
        taken = [field.name for field in (*self.states, self.control)]
        taken += [p.name for p in self.parameters]
        return f"_{name}" if name in taken else name

    def expressions(self) -> tuple[sympy.Expr, ...]:
        """Every expression of the statement."""
        return (*self.equations, self.cost, *self.data())

    def data(self) -> tuple[sympy.Expr, ...]:
        """The expressions outside the equations and the cost. They hold no unknown."""
        return (
            *self.domain.expressions(),
            *(value for state in self.states for value in state.boundary or ()),
            *self.admissible.expressions(),
            *self.hints.features,
            self.hints.weight,
            self.hints.scale,
        )

    def to_dict(self) -> dict[str, Any]:
        """The statement as JSON data."""
        return serialise.to_dict(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Problem:
        """The inverse of `to_dict`. What was valid when it was stored is not judged again."""
        problem = cls.__new__(cls)
        parts = serialise.from_dict(stored)
        vars(problem).update(parts, hints=Hints(*parts["hints"]))
        return problem

    def signature(self) -> list[float]:
        """Numbers that change with the mathematics, but not with how it is written or hinted.

        Compare them with a relative tolerance of about 1e-9.
        """
        return serialise.signature(self)


def _natural(name: str) -> list[Any]:
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _declared(expressions: Sequence[sympy.Expr], role: str) -> tuple[Field, ...]:
    """The fields of one role, by name, those with a boundary condition first."""
    functions = {f.func for e in expressions for f in e.atoms(AppliedUndef)}
    fields = {f.field for f in functions if getattr(f, "role", None) == role}
    return tuple(sorted(fields, key=lambda f: (f.boundary is None, _natural(f.name))))

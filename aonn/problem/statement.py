"""The statement of a parametric optimal control problem."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from aonn.errors import StatementError
from aonn.problem import serialise, validation
from aonn.problem.admissible import AdmissibleSet, Box
from aonn.problem.domains import Domain
from aonn.problem.jets import to_jets
from aonn.problem.optimality import OptimalitySystem, derive, pair_equations
from aonn.problem.symbols import Field, Parameter, as_expression, as_expressions


@dataclass(frozen=True)
class Hints:
    """Optional knowledge that speeds training up and leaves the problem as it is.

    features: more inputs for the networks, as expressions of order one in x and the parameters.
    weight: a positive factor on the residuals, to ask for more accuracy at some x or parameters.
    scale: a factor on the outputs of the state and adjoint networks. It says how the fields grow
        with the parameters, and where it vanishes they keep their boundary values.
    """

    features: Sequence[Any] = ()
    weight: Any = 1
    scale: Any = 1


class Problem:
    """Minimise the integral of `cost` over `domain`, subject to `equations` and `admissible`.

    Each equation is an expression that must vanish, with one scalar equation for each component
    of the states. `cost` is the integrand: any smooth function of the states, plus a term
    alpha u^2 / 2 with alpha > 0, and optionally terms linear in u and beta |u|.

    `parameters` gives the order of the entries of mu. The default is the order of their names.
    All faults of a statement are raised together, as a `StatementError`.
    """

    states: tuple[Field, ...]
    control: Field
    parameters: tuple[Parameter, ...]

    def __init__(
        self,
        domain: Domain,
        equations: Any,
        cost: Any,
        admissible: AdmissibleSet | None = None,
        *,
        parameters: Sequence[Parameter] | None = None,
        hints: Hints | None = None,
        name: str = "problem",
    ) -> None:
        if not isinstance(domain, Domain):
            raise StatementError([f"the domain must be one of aonn's domains, not {domain!r}"])
        if not isinstance(admissible, AdmissibleSet | None):
            raise StatementError([f"admissible must be a Box, a Ball or None, not {admissible!r}"])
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
        if not all(isinstance(p, Parameter) for p in parameters):
            raise StatementError(["each entry of parameters must be an aonn.Parameter"])
        self.parameters = tuple(parameters)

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
        return tuple(state.adjoint() for state in self.states)

    def expressions(self) -> tuple[sympy.Expr, ...]:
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

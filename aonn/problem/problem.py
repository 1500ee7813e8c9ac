"""The statement of a parametric optimal control problem."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from aonn.errors import AonnError, StatementError, brief
from aonn.geometry.domains import Domain, Span, space_of
from aonn.geometry.parts import REGION, Part
from aonn.problem import serialise
from aonn.problem.checks import validation
from aonn.problem.checks.time import INSTANT_IN_ONCE
from aonn.problem.optimality import evolution
from aonn.problem.optimality.derivation import derive, pairing
from aonn.problem.optimality.essential import resolved
from aonn.problem.optimality.initial import started
from aonn.problem.optimality.singularities import Singularity, find_singularities
from aonn.problem.optimality.system import OptimalitySystem
from aonn.problem.sampling.features import FeatureFinder
from aonn.problem.sampling.smoothness import is_smooth
from aonn.problem.statement.admissible import AdmissibleSet, Box, require_admissible
from aonn.problem.statement.constraints import in_jets, stated_constraints
from aonn.problem.statement.kinds import elements_only
from aonn.problem.statement.locality import displaced_fields
from aonn.problem.statement.lowering import lower
from aonn.problem.statement.numbers import Numbering, refuse_deltas, split_sources
from aonn.problem.statement.statement import AT, Hints, Statement, is_number_symbol
from aonn.problem.statement.symbols import Declaration, Dirichlet
from aonn.problem.statement.terms import (
    by_part,
    covers,
    has_term_in_space,
    sort_terms,
    spelt_out,
    unplaced,
)
from aonn.symbolic.expressions import (
    COORDINATES,
    Parameter,
    Scalar,
    Scalars,
    as_expression,
    as_expressions,
    describe_range,
)
from aonn.symbolic.hoisting import addends
from aonn.symbolic.jets import derivative_order, jets_in, to_jets


class Problem(Statement):
    """Minimise the integral of `cost` over `domain`, subject to `equations` and `admissible`.

    Args:
        domain: Where the equations hold. In time it is `domain.during(start, end)`.
        equations: Expressions that must vanish, or `sympy.Eq`s; scalars or vectors. There is one
            scalar equation for each component of the states, and one more, in `aonn.on`, wherever
            on the boundary that component has no Dirichlet data.
        cost: The integrand: any smooth function of the states, plus for each control a term
            alpha u^2 / 2 with alpha > 0, and optionally terms linear in u and beta |u|. A term in
            `aonn.on` is integrated over its part, and one in `aonn.once` not at all. A control
            may also have a price on its gradient, and an `aonn.Scalar` needs none.
        admissible: A `Box` or a `Ball` for the controls that have none of their own, or None.
        constraints: Inequalities that hold at every point of the domain, or within `aonn.on` of a
            part, or between numbers. Numbers may also be equal, by `sympy.Eq`.
        parameters: The order of the entries of mu. The default is the order of their names.
        hints: Knowledge that speeds training up.
        name: What messages and reports call the problem.

    Attributes:
        states: The states, pressures last, and otherwise by name.
        controls: The controls, by name. `control` is the first.
        parameters: The parameters, in the order of mu.
        domain: In time it has one more coordinate, and `domain.space` is the one that was given.

    Raises:
        StatementError: with all the faults of the statement together.

    Warns:
        AonnWarning: if initial and Dirichlet data disagree where they meet.
    """

    _regions: tuple[Part, ...] = ()

    def __init__(
        self,
        domain: Domain | Span,
        equations: Scalars | sympy.Equality | Sequence[Scalars | sympy.Equality],
        cost: Scalar,
        admissible: AdmissibleSet | None = None,
        *,
        constraints: Any = None,
        parameters: Sequence[Parameter] | None = None,
        hints: Hints | None = None,
        name: str = "problem",
    ) -> None:
        space = space_of(domain, "the first argument of Problem")
        require_admissible(admissible)
        if not isinstance(hints, Hints | None):
            raise StatementError([f"hints must be aonn.Hints(...) or None, not {brief(hints)}"])
        hints = hints or Hints()
        self.name, self.domain, self.admissible = str(name), space, admissible or Box()
        self.hints = Hints(
            as_expressions(hints.features, "a feature"),
            as_expression(hints.weight, "the weight"),
            as_expression(hints.scale, "the scale"),
        )
        listed = equations if isinstance(equations, (list, tuple)) else [equations]
        listed = [e.lhs - e.rhs if isinstance(e, sympy.Equality) else e for e in listed]
        rows, total = as_expressions(listed, "an equation"), as_expression(cost, "the cost")
        regions, tiles = self._read(domain, rows, total, constraints)
        if isinstance(domain, Span):
            lowering = lower(self, domain)
            regions, tiles = (list(map(lowering.part, parts)) for parts in (regions, tiles))
        if parameters is None:
            stated = sympy.Tuple(*self.expressions(), *(tile.condition for tile in tiles))
            parameters = sorted(stated.atoms(Parameter), key=lambda p: _natural(p.name))
        self.parameters = tuple(parameters) if isinstance(parameters, Iterable) else (parameters,)
        if not all(isinstance(p, Parameter) for p in self.parameters):
            raise StatementError(["each entry of parameters must be an aonn.Parameter"])

        validation.check(self)
        regions = [*regions, *(p for p in self.supports.values() if not p.on_boundary)]
        self._regions = tuple(regions)
        is_prompt = self.domain.symbolic if self.domain.timed else self.domain.is_simple
        initial = [value for state in self.states for value in state.initial or ()]
        if is_prompt and not elements_only(self) and is_smooth(self, initial):
            self._prepare(tiles)
        else:
            validation.check_parts_at_points(self, regions, tiles)
            self._pair()
            validation.check_system(self, None)

    def _read(
        self, domain: Domain | Span, rows: Sequence[sympy.Expr], cost: sympy.Expr, constraints: Any
    ) -> tuple[list[Part], list[Part]]:
        """Take in what the user wrote. Gives its regions, and those that have equations."""
        numbered = Numbering(self.domain, timed=domain.timed)
        rows, cost = tuple(map(numbered, rows)), numbered(cost)
        bounds = [
            own._replace(expression=numbered(own.expression))
            for own in stated_constraints(constraints, domain)
        ]
        placed = [(None if own.kind == AT else own.part, own.integrand) for own in numbered.stated]
        placed += [(own.part, own.expression) for own in bounds]
        declarations = _declarations([*rows, cost, *(term for _, term in placed)])
        _require_local(domain, [*rows, cost], placed, declarations)
        _require_once(cost, timed=domain.timed)
        terms = sort_terms(self.domain, rows, cost)
        self.equations, self.sources = split_sources(terms.equations)
        self.fluxes, self.conditions = tuple(terms.fluxes), tuple(terms.conditions)
        self.costs, self.numbers = tuple(terms.costs), numbered.in_jets()
        self.constraints = tuple(map(in_jets, bounds))
        _require_one_kind(declarations, timed=domain.timed)
        self._declare(declarations, timed=domain.timed)
        refuse_deltas(self.terms())
        parts = (part for part, _ in placed if part and part.kind == REGION)
        regions = [part for part in parts if part.condition is not sympy.true]
        return [*terms.regions, *regions], terms.tiles

    def _pair(self) -> None:
        order = pairing(self)
        self.equations = tuple(self.equations[k] for k in order)
        self.fluxes = tuple(self.fluxes[k] for k in order)
        self.sources = tuple(
            own._replace(strengths=tuple(own.strengths[k] for k in order)) for own in self.sources
        )
        if self.domain.timed:
            evolution.check_paired(self)

    def _prepare(self, tiles: Sequence[Part] | None = None) -> None:
        """Derive and check what the networks and the splines need: the lifts and the system.

        `tiles` is None if this was put off, and the equations are in their order already.
        """
        if patchwork := validation.check_parts(self, self._regions, tiles or ()):
            self.states = tuple(resolved(patchwork, state) for state in self.states)
        if tiles is not None:
            self._pair()
        if self.domain.timed:
            self.states = tuple(started(self, patchwork, state) for state in self.states)
        system = derive(self)
        validation.check_system(self, system)
        vars(self).update(system=system, accepted=True)

    def prepare(self) -> None:
        """Give the states their lifts, which a domain of many faces puts off. For aonn's own use.

        Raises:
            AonnError: if the networks and the splines cannot take the statement.
        """
        self.domain.require_symbolic()
        if not self.accepted:
            if kind := elements_only(self):
                fault = f"the networks and the splines cannot take {kind}"
                raise AonnError(f'{fault}; use method="elements"')
            stated = self.states
            try:
                self._prepare()
            except BaseException:
                self.states = stated
                raise

    def _declare(self, declarations: list[Declaration], *, timed: bool) -> None:
        self.states = tuple(d.field for d in declarations if d.role == "state")
        controls = [
            replace(d.field, constant=timed and not (d.timed or d.field.number))
            for d in declarations
            if d.role == "control"
        ]
        costs = sympy.Tuple(*(integrand for _, integrand in self.costs))
        self.controls = tuple(
            replace(
                own,
                smooth=not own.number and any(map(derivative_order, jets_in(costs, own.labels))),
            )
            for own in controls
        )
        self.dirichlet = {
            d.field.name: tuple(
                Dirichlet(p, tuple(map(to_jets, values))) for p, values in d.dirichlet
            )
            for d in declarations
            if d.dirichlet is not None
        }
        # A control that is declared where a state is lives everywhere, as the state does.
        everywhere = [d.part for d in declarations if d.role == "state"]
        self.supports = {
            d.field.name: spelt_out(d.part)
            for d in declarations
            if d.part and d.part not in everywhere and not covers(d.part, self.domain)
        }
        self.sets = {d.field.name: d.admissible for d in declarations if d.admissible}

    def __repr__(self) -> str:
        ranges = ", ".join(map(describe_range, self.parameters))
        kind = f"{self.domain.space.dimension}D" + " and time" * self.domain.timed
        return f"<Problem {self.name}: {kind}, {ranges or 'no parameters'}>"

    @cached_property
    def system(self) -> OptimalitySystem:
        """The derived adjoint equation and gradient, if the domain is `symbolic`."""
        self.prepare()
        return vars(self).get("system") or derive(self)

    @cached_property
    def singularities(self) -> list[Singularity]:
        """The corners and the ends of pieces at which its fields are not smooth."""
        self.prepare()
        return find_singularities(self)

    @cached_property
    def features(self) -> FeatureFinder:
        """Where its data has peaks, windows and fronts. For aonn's own use."""
        return FeatureFinder(self)

    def to_dict(self) -> dict[str, Any]:
        """The statement as JSON data."""
        return serialise.to_dict(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Problem:
        """The inverse of `to_dict`. What was valid when it was stored is not judged again."""
        problem = cls.__new__(cls)
        vars(problem).update(serialise.from_dict(stored))
        return problem

    def signature(self) -> list[float]:
        """Numbers that change with the mathematics, but not with how it is written or hinted.

        Compare them with a relative tolerance of about 1e-9.
        """
        return serialise.signature(self)


def _require_local(
    domain: Domain | Span,
    expressions: Sequence[sympy.Expr],
    placed: Sequence[tuple[Part | None, sympy.Expr]],
    declarations: list[Declaration],
) -> None:
    terms = [term for expression in expressions for term in by_part(expression, domain.space)]
    terms += placed
    for part, values in (condition for d in declarations for condition in d.dirichlet or ()):
        terms += [(part, value) for value in values]
    if faults := [fault for part, term in terms for fault in displaced_fields(term, part, domain)]:
        raise StatementError(faults)


def _require_once(cost: sympy.Expr, *, timed: bool) -> None:
    """Numbers alone would be multiplied by the size of the domain, which is hardly ever meant."""

    def varies(part: sympy.Basic) -> bool:
        return part.has(AppliedUndef) or any(map(is_number_symbol, part.free_symbols))

    for term in addends(unplaced(cost), varies):
        has_field = any(own.args for own in term.atoms(AppliedUndef))
        if varies(term) and not (has_field or term.has(*COORDINATES)):
            places = "aonn.on(span.time, ...) or " * timed + "aonn.once(...)"
            remedy = f"put it inside {places}, so that it is not integrated over the domain"
            raise StatementError([f"the cost has a term of numbers alone; {remedy}"])
    if timed and has_term_in_space(cost):
        raise StatementError([INSTANT_IN_ONCE])


def _require_one_kind(declarations: list[Declaration], *, timed: bool) -> None:
    remedy = (
        "is declared without time; declare it on the span, or on one of the span's parts"
        if timed
        else "depends on time; give Problem the span in place of its domain"
    )
    fields = (d for d in declarations if d.role == "state" or d.timed)
    if faults := [f"{d.field.name} {remedy}" for d in fields if d.timed != timed]:
        raise StatementError(faults)


def _natural(name: str) -> list[Any]:
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _declarations(expressions: Sequence[sympy.Expr]) -> list[Declaration]:
    """Those of the unknowns here and in their Dirichlet data: pressures last, else by name."""

    def found(where: Iterable[sympy.Expr]) -> set[Declaration]:
        functions = {f.func for e in where for f in e.atoms(AppliedUndef)}
        return {f.declaration for f in functions if hasattr(f, "declaration")}

    direct = found(expressions)
    data = (value for d in direct for _, values in d.dirichlet or () for value in values)
    initial = (value for d in direct for value in d.field.initial or ())
    return sorted(
        direct | found([*data, *initial]),
        key=lambda d: (d.field.boundary is None, _natural(d.field.name)),
    )

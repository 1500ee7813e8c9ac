"""The first-order optimality system, as rows on the interior, the boundary and interfaces.

With the Lagrangian density L = cost - p . F, the adjoint equation is the variation of L with
respect to the states, J_y - F_y^* p = 0. The gradient is its derivative with respect to a
control, J_u - F_u^* p = alpha u + coupling, plus beta sign(u) where the cost has an L1 term.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy

from aonn.problem.sampling.surfaces import Surface
from aonn.problem.statement.admissible import AdmissibleSet, Box
from aonn.problem.statement.symbols import Field
from aonn.symbolic import jets

Rows = tuple[sympy.Expr, ...]

PATCH = sympy.Symbol("_patch", real=True)  # The index of the patch on which a point lies.
WEIGHT = sympy.Symbol("_weight", real=True)  # A point's weight in an integral over one instant.
# An inverse length. It weighs a state's distance from a control that is its Dirichlet data.
PENALTY = sympy.Symbol("_penalty", real=True)


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """Residuals in jet symbols, one per component, and the pieces of the controls' gradient.

    support: for each component of the controls, 1 where it lives and 0 elsewhere.
    traces: by the index of a component that is Dirichlet data, its value as the state gives it.
    loads: further terms of the Galerkin equations, by row and by the test function's channel.
    guests: the conditions of the time axis, whose controls may occur here too.
    totals: for each of those, a row whose integrals over all places of an instant sum to zero.
    """

    state: Rows
    adjoint: Rows
    control: Rows = ()
    alpha: Rows = ()
    beta: Rows = ()
    coupling: Rows = ()
    support: Rows = ()
    admissible: AdmissibleSet = field(default_factory=Box)
    cost: sympy.Expr = sympy.S.Zero
    traces: Mapping[int, sympy.Expr] = field(default_factory=dict)
    loads: Mapping[tuple[int, int], sympy.Expr] = field(default_factory=dict)
    guests: Conditions | None = None
    totals: Rows = ()

    @property
    def sparse(self) -> bool:
        return any(beta != 0 for beta in self.beta)

    def gradient(self) -> list[sympy.Expr]:
        """The derivative of the smooth part of the reduced cost."""
        return [a * u + g for u, a, g in zip(self.control, self.alpha, self.coupling, strict=True)]

    def _prox(self, values: Sequence[sympy.Expr], divisors: Sequence[sympy.Expr]) -> Rows:
        shrunk = [
            (v if b == 0 else sympy.Max(v - b, 0) + sympy.Min(v + b, 0)) / divisor
            for v, b, divisor in zip(values, self.beta, divisors, strict=True)
        ]
        return tuple(self.admissible.project(shrunk))

    def recovered(self) -> Rows:
        """The control that is optimal for the adjoint: P(soft(-coupling, beta) / alpha)."""
        return self._prox([-g for g in self.coupling], self.alpha)

    def optimal(self) -> dict[sympy.Expr, sympy.Expr]:
        """The recovered value of each control that occurs here."""
        own = dict(zip(self.control, self.recovered(), strict=True))
        return own if self.guests is None else own | self.guests.optimal()

    def reported(self) -> Rows:
        """The control that a solution gives out, which is zero off its part.

        Dirichlet data is read off the state, which is more accurate than the adjoint's flux.
        """
        values = self.recovered()
        if self.traces:
            traced = [self.traces.get(k, value) for k, value in enumerate(values)]
            values = tuple(self.admissible.project(traced))
        return tuple(s * value for s, value in zip(self.support, values, strict=True))

    def implicit_step(self, step: sympy.Expr) -> Rows:
        """P(soft(u - c coupling, c beta) / (1 + c alpha)): Tikhonov and L1 terms implicit."""
        values = [u / step - g for u, g in zip(self.control, self.coupling, strict=True)]
        return self._prox(values, [1 / step + a for a in self.alpha])

    def explicit_step(self, step: sympy.Expr | None, *, subgradient: bool) -> Rows:
        """The projected gradient step P(u - c d_u J), with c = 1 / alpha if `step` is None.

        An L1 term enters as beta sign(u) if `subgradient`, and by soft-thresholding otherwise.
        """
        if step is None:
            values = [-g for g in self.coupling]
            divisors = list(self.alpha)
        else:
            values = [u / step - d for u, d in zip(self.control, self.gradient(), strict=True)]
            divisors = [1 / step] * len(values)
        if not subgradient:
            return self._prox(values, divisors)
        terms = zip(values, self.beta, self.control, divisors, strict=True)
        return tuple(self.admissible.project([(v - b * sympy.sign(u)) / d for v, b, u, d in terms]))


class Place(NamedTuple):
    """The interior, or a `surface` with conditions for each of its patches."""

    name: str
    patches: tuple[Conditions, ...]
    controls: tuple[Field, ...] = ()
    surface: Surface | None = None

    def rows(self, of: Callable[[Conditions], Iterable[sympy.Expr]]) -> list[sympy.Expr]:
        """Rows that are those `of` the patch which `PATCH` names."""
        tests = [k + 0.5 > PATCH for k in range(len(self.patches) - 1)] + [sympy.true]
        return [
            sympy.Piecewise(*zip(options, tests, strict=True)) if len(options) > 1 else options[0]
            for options in zip(*map(of, self.patches), strict=True)
        ]


@dataclass(frozen=True, kw_only=True)
class OptimalitySystem(Conditions):
    """The interior's conditions, with its `controls`, and the `surfaces` that have conditions.

    For training, the `sections` have the `totals` of all places as their adjoint rows.
    """

    channels: jets.Channels
    controls: tuple[Field, ...]
    surfaces: tuple[Place, ...] = ()
    sections: Place | None = None

    @property
    def places(self) -> tuple[Place, ...]:
        return (Place("interior", (self,), self.controls), *self.surfaces)

    @property
    def interface_levels(self) -> list[sympy.Expr]:
        """Those of the surfaces inside the domain across which fluxes are matched."""
        inner = [p.surface for p in self.surfaces if p.surface and p.surface.inner]
        return [patch.face.key for surface in inner for patch in surface.patches[::2]]


def price_of(cost: sympy.Expr, control: Sequence[sympy.Symbol]) -> tuple[Rows, Rows]:
    """Each component's alpha and beta in the cost's terms alpha u^2 / 2 + beta |u|."""
    smooth, beta = split_cost(cost, control)
    return tuple(smooth.diff(u, 2) for u in control), beta


def split_cost(cost: sympy.Expr, control: Sequence[sympy.Symbol]) -> tuple[sympy.Expr, Rows]:
    """The smooth part of the cost, and the coefficient of |u| for each component u."""
    magnitudes = {sympy.Abs(u): sympy.Dummy(real=True) for u in control}
    marked = cost.xreplace(magnitudes)
    beta = tuple(marked.diff(m) for m in magnitudes.values())
    smooth = marked.xreplace(dict.fromkeys(magnitudes.values(), sympy.S.Zero))
    return smooth, tuple(b.xreplace({m: a for a, m in magnitudes.items()}) for b in beta)

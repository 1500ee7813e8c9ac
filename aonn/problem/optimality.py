"""The first-order optimality system, derived from the statement.

With the Lagrangian density L = cost - p . F, the adjoint equation is the variation of L with
respect to the states, J_y - F_y^* p = 0. The gradient is its derivative with respect to the
control, J_u - F_u^* p = alpha u + coupling, plus beta sign(u) where the cost has an L1 term.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import sympy
from scipy.optimize import linear_sum_assignment

from aonn import limits
from aonn.errors import StatementError
from aonn.problem import jets
from aonn.problem.admissible import AdmissibleSet
from aonn.problem.size import can_expand
from aonn.problem.symbols import Field

if TYPE_CHECKING:
    from aonn.problem.statement import Problem

Rows = tuple[sympy.Expr, ...]


def labels_of(fields: Sequence[Field]) -> list[str]:
    return [label for field in fields for label in field.labels]


@dataclass(frozen=True)
class OptimalitySystem:
    """Residuals in jet symbols, one per component, and the pieces of the gradient."""

    channels: jets.Channels
    state: Rows
    adjoint: Rows
    control: Rows
    alpha: Rows
    beta: Rows
    coupling: Rows
    admissible: AdmissibleSet

    @property
    def sparse(self) -> bool:
        return any(beta != 0 for beta in self.beta)

    def gradient(self, *, subgradient: bool = False) -> list[sympy.Expr]:
        """The derivative of the smooth part of the reduced cost, plus beta sign(u) if asked."""
        terms = zip(self.control, self.alpha, self.beta, self.coupling, strict=True)
        return [a * u + g + (b * sympy.sign(u) if subgradient else 0) for u, a, b, g in terms]

    def _prox(self, values: Sequence[sympy.Expr], divisors: Sequence[sympy.Expr]) -> Rows:
        shrunk = [
            (v if b == 0 else sympy.Max(v - b, 0) + sympy.Min(v + b, 0)) / divisor
            for v, b, divisor in zip(values, self.beta, divisors, strict=True)
        ]
        return tuple(self.admissible.project(shrunk))

    def recovered(self) -> Rows:
        """The control that is optimal for the adjoint: P(soft(-coupling, beta) / alpha)."""
        return self._prox([-g for g in self.coupling], self.alpha)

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


def split_cost(cost: sympy.Expr, control: Field) -> tuple[sympy.Expr, Rows]:
    """The smooth part of the cost, and the coefficient of each |u_k|."""
    magnitudes = {sympy.Abs(u): sympy.Dummy(real=True) for u in control.symbols}
    marked = cost.xreplace(magnitudes)
    beta = tuple(marked.diff(m) for m in magnitudes.values())
    smooth = marked.xreplace(dict.fromkeys(magnitudes.values(), sympy.S.Zero))
    return smooth, tuple(b.xreplace({m: a for a, m in magnitudes.items()}) for b in beta)


def pair_equations(equations: Rows, states: Sequence[Field]) -> Rows:
    """Order the equations so that each stands with the component that it mainly governs."""

    def affinity(equation: sympy.Expr, label: str) -> float:
        return sum(10 ** jets.derivative_order(s) for s in jets.jets_in(equation, [label]))

    table = [[affinity(e, label) for e in equations] for label in labels_of(states)]
    return tuple(equations[k] for k in linear_sum_assignment(table, maximize=True)[1])


def variation(density: sympy.Expr, label: str, labels: Sequence[str]) -> sympy.Expr:
    """The Euler-Lagrange derivative: the sum of (-D)^k applied to d density / d (D^k y)."""
    result = sympy.S.Zero
    for symbol in jets.jets_in(density, [label]):
        term = density.diff(symbol)
        for axis in jets.split(symbol)[1]:
            term = -jets.total_derivative(term, axis, labels)
        result += term
    if any(jets.derivative_order(s) > 2 for s in jets.jets_in(result, labels)):
        # In divergence form the third derivatives cancel.
        if not can_expand(result):
            fault = f"the adjoint equation has over {limits.EXPANDED_TERMS:,} terms when expanded"
            raise StatementError([f"{fault}; simplify the coefficients that depend on a state"])
        result = sympy.expand(result)
    return result


def derive(problem: Problem) -> OptimalitySystem:
    control = problem.control
    smooth, beta = split_cost(problem.cost, control)
    multipliers = [p for adjoint in problem.adjoints for p in adjoint.symbols]
    density = smooth - sum(p * F for p, F in zip(multipliers, problem.equations, strict=True))
    labels = labels_of([*problem.states, *problem.adjoints, control])
    adjoint = [variation(density, label, labels) for label in labels_of(problem.states)]
    slopes = [density.diff(u) for u in control.symbols]
    coupling = [jets.at_zero(slope, control.labels) for slope in slopes]
    channels, rows = jets.choose_channels(
        [*problem.equations, *adjoint, *coupling], labels, problem.domain.dimension
    )
    count = len(adjoint)
    return OptimalitySystem(
        channels,
        state=tuple(rows[:count]),
        adjoint=tuple(rows[count : 2 * count]),
        control=control.symbols,
        alpha=tuple(slope.diff(u) for slope, u in zip(slopes, control.symbols, strict=True)),
        beta=beta,
        coupling=tuple(rows[2 * count :]),
        admissible=problem.admissible,
    )

"""A statement on one mesh: its equation, its cost, and their derivatives at any instant.

With the Lagrangian L = tracking(y, u) - residual(y, rate, u; p), UFL derives all that the adjoint
needs. A list of values holds the state, its rate, the adjoint, and then each control.
"""

from functools import cached_property
from typing import Any

import numpy as np

from reference_solvers.backend import adjoint, dolfin
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.forms.spaces import StateSpace
from reference_solvers.forms.statement import Stated
from reference_solvers.transient.data import initial_values
from reference_solvers.transient.statement import AtAnInstant
from reference_solvers.transient.terms import Input, Term, Values

STATE, RATE, ADJOINT, FIRST_CONTROL = range(4)


class Instant:
    """`by_state`, `by_rate` and `by_controls` are derivatives of the form `lagrangian`."""

    def __init__(self, stated: Stated, mu: list[float], points: Quadrature) -> None:
        written = AtAnInstant(stated, mu, points)
        forms = written.forms()
        self.stated, self.points, self.clock = stated, points, written.clock
        self.mu, self.controls, self.boundary = mu, forms.controls, forms.boundary or None
        states = self.states = StateSpace(points.mesh, forms.unknowns, forms.boundary)
        self.initial = initial_values(stated, states)

        self.inputs = [Input(adjoint.Function(states.space)) for _ in range(FIRST_CONTROL)]
        for control in self.controls:
            rule, shape = control.points, control.shape
            zero = np.zeros((len(rule.weights), shape[0] if shape else 1))
            self.inputs.append(Input(rule.function(zero, shape), rule.matrix(shape)))
        y, rate, p = (states.split(own.function) for own in self.inputs[:FIRST_CONTROL])
        u = [own.function for own in self.inputs[FIRST_CONTROL:]]
        written.set_rates(rate)

        tracking, tests = written.tracking(y, u), states.split(dolfin.TestFunction(states.space))
        self.lagrangian = tracking - written.residual(y, u, p)
        self.final_form = written.final(y, u)
        self.residual = Term(written.residual(y, u, tests), self.inputs, self.clock, self.inputs[0])
        self.by_state = self._derivative(self.lagrangian, STATE)
        self.by_rate = self._derivative(self.lagrangian, RATE)
        self.by_controls = [
            self._derivative(self.lagrangian, k) for k in range(FIRST_CONTROL, len(self.inputs))
        ]
        self.final = Term(self.final_form, self.inputs, self.clock)
        self.final_slope = self._derivative(self.final_form, STATE)
        self._tracking = Term(tracking, self.inputs, self.clock)

    def _derivative(self, form: Any, k: int) -> Term:
        slope = dolfin.derivative(form, self.inputs[k].function)
        return Term(slope, self.inputs, self.clock, self.inputs[k])

    @cached_property
    def has_fixed_operator(self) -> bool:
        """Whether steps of one length all have the same linear equation, but for its data."""
        return self.residual.has_fixed_slope(STATE) and self.residual.has_fixed_slope(RATE)

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether L is, with second derivatives that do not change in time."""
        terms = self.residual, self.by_state, self.by_rate, *self.by_controls
        return all(term.is_affine for term in terms)

    def tracking(self, time: float, values: Values) -> float:
        """For `values` without an adjoint. The trapezoidal rule is exact for a quadratic."""
        if not self.is_quadratic:
            return self._tracking(time, values)
        total = self._tracking.at_zero(time)
        for k, slope in [(STATE, self.by_state), *enumerate(self.by_controls, FIRST_CONTROL)]:
            total += (slope.at_zero(time) + slope(time, values)) @ values[k] / 2
        return total

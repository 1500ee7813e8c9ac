"""The baselines: all networks trained at once on one least-squares loss of the KKT system."""

from abc import abstractmethod

import sympy

from aonn.methods.joint import Joint
from aonn.methods.scaling import Scaling
from aonn.methods.settings import Settings
from aonn.problem.statement import Problem
from aonn.problem.symbols import Field


class _Baseline(Joint):
    """On the tuned path every row is in the units of the control, so that none drowns the rest."""

    def __init__(
        self, problem: Problem, settings: Settings, scaling: Scaling | None = None
    ) -> None:
        super().__init__(problem, settings, scaling)
        self.multipliers: list[Field] = []
        state, adjoint = self.scaling.control_units() if settings.tuned else (1.0, 1.0)
        rows = [
            *(state * row for row in self.state_rows),
            *(adjoint * row for row in self.adjoint_rows),
            *(self.hoist(self.weight) * self.hoist(row) for row in self.control_rows()),
        ]
        fields = [*problem.states, *problem.adjoints, problem.control, *self.multipliers]
        self.train_jointly(rows, fields)

    @abstractmethod
    def control_rows(self) -> list[sympy.Expr]:
        """The residuals that stand for the variational inequality."""


class PINNProjection(_Baseline):
    """The projected KKT residual u - P(u - c d_u J)."""

    def control_rows(self) -> list[sympy.Expr]:
        c = self.settings.projection_step
        stepped = self.system.explicit_step(
            None if c is None else sympy.Float(c), subgradient=self.settings.l1_form == "sign"
        )
        return [u - step for u, step in zip(self.system.control, stepped, strict=True)]


class PINN(_Baseline):
    """The full KKT system, with a network for each multiplier and penalties for inequalities."""

    def _multiplier(self, name: str, components: int, size: float) -> tuple[sympy.Symbol, ...]:
        self.multipliers.append(Field(self.problem.unused_name(name), components))
        settings = self.settings
        # A joint step costs the cube of all the weights, so large multipliers leave few steps.
        width, blocks = (
            (settings.free_width, min(settings.blocks, 2))
            if settings.tuned
            else (settings.control_width, settings.blocks)
        )
        self.add_network(self.multipliers[-1], width, size, blocks=blocks)
        return self.multipliers[-1].symbols

    def control_rows(self) -> list[sympy.Expr]:
        system, control = self.system, self.system.control
        size = alpha = 1.0
        if self.settings.tuned:
            size = self.scaling.field_sizes[self.problem.control.name]
            alpha = self.scaling.size(system.alpha)
        stationarity, penalties = system.gradient(), []
        for name, constraints in system.admissible.constraints(control).items():
            slopes = [
                constraints[0].diff(u).xreplace(dict.fromkeys(control, size)) for u in control
            ]
            slope = self.scaling.size(slopes) if self.settings.tuned else 1.0
            unit = alpha * size / slope
            for m, g in zip(
                self._multiplier(name, len(constraints), unit), constraints, strict=True
            ):
                stationarity = [
                    s + m * g.diff(u) for s, u in zip(stationarity, control, strict=True)
                ]
                penalties += [m * g / (unit * slope), sympy.Max(g, 0) / slope]
                penalties.append(sympy.Max(-m, 0) * size / unit)
        if system.sparse:
            # eta is a subgradient of beta |u|: |eta| <= beta, and eta u = beta |u|.
            duals = self._multiplier("eta", len(control), alpha * size)
            stationarity = [s + eta for s, eta in zip(stationarity, duals, strict=True)]
            for eta, beta, u in zip(duals, system.beta, control, strict=True):
                penalties.append((beta * abs(u) - eta * u) / (alpha * size))
                penalties.append(sympy.Max(abs(eta) - beta, 0) / alpha)
        return [*(row / alpha for row in stationarity), *penalties]

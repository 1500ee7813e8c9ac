"""The baselines: all networks trained at once on one least-squares loss of the KKT system."""

from abc import abstractmethod

import sympy

from aonn.neural.methods.collocation import Collocation
from aonn.neural.methods.joint import Joint
from aonn.neural.methods.models import add_network
from aonn.problem.optimality.system import Conditions, Place
from aonn.problem.statement.symbols import Field


class _Baseline(Joint):
    """On the tuned path every row is in the units of the control, so that none drowns the rest."""

    def declare(self) -> None:
        problem, settings = self.problem, self.settings
        self._multipliers: dict[str, Field] = {}
        self._units = self.scaling.control_units() if settings.tuned else (1.0, 1.0)
        for place in self.controlled:
            self.control_rows(place.place, place.place.patches[0])  # It declares any multipliers.
        fields = [*problem.unknowns, *problem.controls, *self._multipliers.values()]
        self.train_jointly(self.rows, fields)

    def rows(self, place: Collocation, conditions: Conditions) -> list[sympy.Expr]:
        state, adjoint = self._units
        controls = self.control_rows(place.place, conditions) if conditions.control else []
        return [
            *(state * row for row in place.state_rows(conditions)),
            *(adjoint * row for row in place.adjoint_rows(conditions)),
            *(place.weight * place.known(row) for row in controls),
        ]

    @abstractmethod
    def control_rows(self, place: Place, system: Conditions) -> list[sympy.Expr]:
        """The residuals that stand for the variational inequality, where the controls live."""


class PINNProjection(_Baseline):
    """The projected KKT residual u - P(u - c d_u J)."""

    def control_rows(self, place: Place, system: Conditions) -> list[sympy.Expr]:
        c = self.settings.projection_step
        length = None if c is None else sympy.Float(c)
        stepped = system.explicit_step(length, subgradient=self.settings.l1_form == "sign")
        terms = zip(system.support, system.control, stepped, strict=True)
        return [support * (u - step) for support, u, step in terms]


class PINN(_Baseline):
    """The full KKT system, with a network for each multiplier and penalties for inequalities."""

    def _multiplier(
        self, name: str, control: Field, components: int, size: float
    ) -> tuple[sympy.Symbol, ...]:
        field = Field(self.problem.unused_name(name), components, uniform=control.uniform)
        settings = self.settings
        # A joint step costs the cube of all the weights, so large multipliers leave few steps.
        width = settings.free_width if settings.tuned else settings.control_width
        blocks = min(settings.blocks, 2) if settings.tuned else settings.blocks
        if name not in self._multipliers:
            self._multipliers[name] = field
            add_network(self.model, settings, field, width, size, blocks=blocks)
        return field.symbols

    def control_rows(self, place: Place, system: Conditions) -> list[sympy.Expr]:
        rows = []
        for control in place.controls:
            own = [system.control.index(u) for u in control.symbols]
            rows += [system.support[own[0]] * row for row in self._kkt(place, system, control, own)]
        return rows

    def _kkt(
        self, place: Place, system: Conditions, field: Field, own: list[int]
    ) -> list[sympy.Expr]:
        """For one control, whose components have the indices `own` in the `system`."""
        control, suffix = field.symbols, f"_{field.name}" * (len(self.problem.controls) > 1)
        size = alpha = 1.0
        if self.settings.tuned:
            size, alpha = self.scaling.field_sizes[field.name], self.scaling.price(field)
        stationarity, penalties = [system.gradient()[k] for k in own], []
        for name, constraints in self.problem.set_of(field).constraints(control).items():
            typical = dict.fromkeys(control, size)
            slopes = [constraints[0].diff(u).xreplace(typical) for u in control]
            slope = self.scaling.size(slopes) if self.settings.tuned else 1.0
            unit = alpha * size / slope
            multipliers = self._multiplier(name + suffix, field, len(constraints), unit)
            for m, g in zip(multipliers, constraints, strict=True):
                for k, u in enumerate(control):
                    stationarity[k] += m * g.diff(u)
                penalties += [m * g / (unit * slope), sympy.Max(g, 0) / slope]
                penalties.append(sympy.Max(-m, 0) * size / unit)
        if any(patch.beta[k] != 0 for patch in place.patches for k in own):
            # eta is a subgradient of beta |u|: |eta| <= beta, and eta u = beta |u|.
            duals = self._multiplier("eta" + suffix, field, len(control), alpha * size)
            stationarity = [s + eta for s, eta in zip(stationarity, duals, strict=True)]
            for eta, k, u in zip(duals, own, control, strict=True):
                penalties.append((system.beta[k] * abs(u) - eta * u) / (alpha * size))
                penalties.append(sympy.Max(abs(eta) - system.beta[k], 0) / alpha)
        return [*(row / alpha for row in stationarity), *penalties]

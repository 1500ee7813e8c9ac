"""A statement in time, as the forms of one instant."""

from collections.abc import Sequence
from typing import Any

from reference_solvers.backend import adjoint, ufl
from reference_solvers.forms.graph import to_ufl
from reference_solvers.forms.model import Control
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.forms.statement import OnMesh, Stated, components, value_shape
from reference_solvers.transient.clock import Clock
from reference_solvers.transient.rules import Uniform


class AtAnInstant(OnMesh):
    """The graphs also hold the time `t` and the rates, such as `y[0]:t`. Under "time" there are

    breaks: the start, the times at which data jumps or bends, and the end.
    initial: the initial values, by label.
    final: the cost at the end.
    tracking: the cost on the time axis, without the controls' own.
    """

    def __init__(self, stated: Stated, mu: list[float], points: Quadrature) -> None:
        super().__init__(stated, mu, points)
        self.clock = Clock(stated["time"]["breaks"][0])
        self.known["t"] = self.clock.time

    def set_rates(self, rates: Sequence[Any]) -> None:
        """What stands for the derivative in time of each state, in the forms made from now on."""
        labels = [label for state in self._stated["states"] for label in state["labels"]]
        self.known.update(zip((f"{label}:t" for label in labels), components(rates), strict=True))

    def control(self, control: Stated) -> Control:
        if not control["uniform"]:
            return super().control(control)
        coefficients = {name: self._ufl(graph) for name, graph in control["coefficients"].items()}
        return Control(Uniform(self._points.mesh), shape=value_shape(control), **coefficients)

    def tracking(self, states: Sequence[Any], controls: Sequence[Any]) -> Any:
        (on_axis,) = self._ufl(self._stated["time"]["tracking"], self._jets([*states, *controls]))
        spread = ufl.as_ufl(on_axis) / adjoint.Constant(self._points.weights.sum())
        return super().tracking(states, controls) + spread * self._points.dx

    def final(self, states: Sequence[Any], controls: Sequence[Any]) -> Any:
        (cost,) = self._ufl(self._stated["time"]["final"], self._jets([*states, *controls]))
        return ufl.as_ufl(cost) * self._points.dx

    def _datum(self, graph: Stated) -> Any:
        """Each stage sets its own values."""
        return 0.0

    def _ufl(self, graph: Stated, symbols: Stated | None = None) -> list[Any]:
        return to_ufl(graph, {**self.known, **(symbols or {})}, self.clock.spline)

"""A statement in time, as the forms of one instant."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from reference_solvers.backend import adjoint, ufl
from reference_solvers.forms.graph import to_ufl
from reference_solvers.forms.model import Control, Unknown
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.forms.statement import OnMesh, Stated, components, value_shape
from reference_solvers.transient.clock import Clock
from reference_solvers.transient.rules import Uniform


class AtAnInstant(OnMesh):
    """The graphs also hold the time `t` and the rates, such as `y[0]:t`. Under "time" there are

    breaks: the start, the times at which data jumps or bends, and the end.
    initial, projected: the initial values by label, to be interpolated or to be projected.
    final: the cost at the end.
    tracking: the cost on the time axis, without the controls' own.

    Each number that is "fed_back" is one more state, with its definition as its equation.
    """

    def __init__(self, stated: Stated, mu: list[float], points: Quadrature) -> None:
        self._fields = len(stated["states"])
        numbers = [{"name": name, "labels": [name]} for name in stated["fed_back"]]
        super().__init__({**stated, "states": [*stated["states"], *numbers]}, mu, points)
        self._volume = adjoint.Constant(points.weights.sum())
        self.clock = Clock(stated["time"]["breaks"][0])
        self.known["t"] = self.clock.time

    def set_rates(self, rates: Sequence[Any]) -> None:
        """What stands for the derivative in time of each state, in the forms made from now on."""
        labels = [label for state in self._stated["states"] for label in state["labels"]]
        self.known.update(zip((f"{label}:t" for label in labels), components(rates), strict=True))

    def unknown(self, state: Stated) -> Unknown:
        if state["name"] in self._stated["fed_back"]:
            return Unknown(state["name"], boundary=None, uniform=True)
        return super().unknown(state)

    def control(self, control: Stated) -> Control:
        if not control["uniform"]:
            return super().control(control)
        coefficients = {name: self._ufl(graph) for name, graph in control["coefficients"].items()}
        return Control(Uniform(self._points.mesh), shape=value_shape(control), **coefficients)

    def residual(self, states: Sequence[Any], controls: Sequence[Any], tests: Sequence[Any]) -> Any:
        jets, of_fields = self._jets([*states, *controls]), tests[: self._fields]
        form = super().residual(states, controls, of_fields)
        for dirac in self._stated["diracs"]:
            strengths = zip(self._ufl(dirac["strengths"], jets), components(of_fields), strict=True)
            load = sum(strength * test for strength, test in strengths)
            form += load * self._delta(dirac["point"]) * self._points.dx
        for name, test in zip(self._stated["fed_back"], tests[self._fields :], strict=True):
            number = self._stated["numbers"][name]
            if not number["mean"]:
                form += jets[name] / self._volume * test * self._points.dx
            for piece in number["pieces"]:
                for integrand, weight, measure in self._integrands(piece, jets):
                    mean = jets[name] if number["mean"] else 0.0
                    form += (mean - integrand) * weight * test * measure
        return form

    def _integrands(self, piece: Stated, jets: Stated) -> list[tuple[Any, Any, Any]]:
        """Those of a number's piece, each with a weight and a measure."""
        place, graph = piece["place"], piece["graph"]
        if place["kind"] == "boundary":
            groups = (k for k, own in enumerate(self._groups) if place["part"] in own["parts"])
            return [(self._on_boundary(graph, jets)[0], 1.0, self.boundary.ds(k)) for k in groups]
        if place["kind"] == "point":
            weight = self._delta(place["point"])
        else:
            weight = self._ufl(place["holds"])[0] * self._ufl(place["when"])[0]
        return [(self._ufl(graph, jets)[0], weight, self._points.dx)]

    def _delta(self, point: Sequence[float]) -> Any:
        """The function, in one cell, whose integral against a quadratic is its value at a point."""
        reading = self._points.extension(np.array([point])).toarray()
        return self._points.function(reading.T / self._points.weights, ())

    def tracking(self, states: Sequence[Any], controls: Sequence[Any]) -> Any:
        (on_axis,) = self._ufl(self._stated["time"]["tracking"], self._jets([*states, *controls]))
        spread = ufl.as_ufl(on_axis) / self._volume
        return super().tracking(states, controls) + spread * self._points.dx

    def final(self, states: Sequence[Any], controls: Sequence[Any]) -> Any:
        (cost,) = self._ufl(self._stated["time"]["final"], self._jets([*states, *controls]))
        return ufl.as_ufl(cost) * self._points.dx

    def _datum(self, graph: Stated) -> Any:
        """Each stage sets its own values."""
        return 0.0

    def _ufl(self, graph: Stated, symbols: Stated | None = None) -> list[Any]:
        return to_ufl(graph, {**self.known, **(symbols or {})}, self.clock.spline)

"""The networks of a run and their weights."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from torch import Tensor

from aonn.neural.networks.ansatz import FieldNetwork
from aonn.neural.networks.basis import Basis
from aonn.neural.networks.resnet import SineResNet
from aonn.neural.networks.sample import Sample
from aonn.parametric.regimes import Regime
from aonn.problem.problem import Problem
from aonn.problem.reported import supports
from aonn.problem.sampling.points import named
from aonn.problem.serialise import field_from_dict, field_to_dict
from aonn.problem.statement.symbols import Field
from aonn.solution.approximation import Approximation, Lift, Traced, Values
from aonn.symbolic.graph import Program, decode, encode


def boundary_field(state: Field) -> Field:
    """The field that extends a state's Dirichlet data into the domain."""
    return Field(f"boundary_{state.name}", state.components)


@dataclass
class Model(Approximation):
    """Networks and flat weight vectors, both by the name of their field."""

    problem: Problem
    basis: Basis
    networks: dict[str, FieldNetwork] = field(default_factory=dict)
    weights: dict[str, Tensor] = field(default_factory=dict)

    def snapshot(self) -> Model:
        """A copy that later training leaves alone. Weights are replaced, never changed in place."""
        return replace(self, networks=dict(self.networks), weights=dict(self.weights))

    def precise(self) -> Model:
        """The same in float64."""
        return replace(self, weights={name: w.double() for name, w in self.weights.items()})

    @cached_property
    def lift(self) -> FittedLift:
        return FittedLift(self)

    def sample(self, points: Tensor) -> Sample:
        """Prepare float64 CPU points, with the boundary networks as they are now in the lifts."""
        sample = Sample.build(self.problem, self.basis, points, self.like)
        for state, name in self.lift.networks.items():
            sample.lifts[state] = self.networks[name].jets(self.weights[name], sample)
        return sample

    def jets(self, points: Tensor, needed: set[str]) -> Values:
        return self.sample_jets(self.sample(points), needed)

    def sample_jets(self, sample: Sample, needed: set[str]) -> Values:
        """The jet symbols among `needed` that the networks provide, each as (n,)."""
        values: Values = {}
        for name, network in self.networks.items():
            if (order := network.order_of(needed)) is not None:
                network = replace(network, order=order)
                values |= network.named(network.jets(self.weights[name], sample))
        return values

    @cached_property
    def _supports(self) -> dict[str, Program]:
        return supports(self.problem)

    def values(self, points: Tensor, names: Collection[str], traced: Traced | None) -> Values:
        """Any field that has a network may be named, so a control too."""
        symbols, weights = named(self.problem, points), (traced or self).weights
        table, count = self.basis.program(symbols), len(self.basis.features)
        trends, lifts = self.basis.trend_values(symbols), self.lift.values(points, names, traced)
        fields = {}
        for name in names:
            network = self.networks[name]
            field = network.values(weights[name], table[:count], table[count:], traced=bool(traced))
            if name in trends:
                field = field * trends[name]
            if name in self._supports:
                field = field * self._supports[name](symbols)
            fields[name] = field + lifts[name] if name in lifts else field
        return fields

    def to_dict(self) -> dict[str, Any]:
        """All but the weights. With the basis, a later release need not choose the same one."""
        return {
            "features": encode(self.basis.features),
            "shapes": encode(self.basis.shapes),
            "trends": {name: encode([trend]) for name, trend in self.basis.trends},
            "spans": dict(self.basis.spans),
            "regimes": [list(regime) for regime in self.basis.regimes],
            "networks": [
                dict(field=field_to_dict(n.field), scale=n.scale, order=n.order, **asdict(n.net))
                for n in self.networks.values()
            ],
        }

    @classmethod
    def from_dict(cls, problem: Problem, stored: dict[str, Any], weights: Values) -> Model:
        parameters = problem.parameters
        features, shapes = (decode(stored[key], parameters) for key in ("features", "shapes"))
        trends = [(k, decode(v, parameters)[0]) for k, v in stored["trends"].items()]
        spans = {name: (int(a), int(b)) for name, (a, b) in stored["spans"].items()}
        regimes = tuple(Regime(int(k), float(at), bool(v)) for k, at, v in stored["regimes"])
        basis = Basis(features, shapes, tuple(trends), tuple(spans.items()), regimes)
        model = cls(problem, basis)
        for entry in stored["networks"]:
            unknown = field_from_dict(entry["field"], parameters)
            net = SineResNet(*(int(entry[k]) for k in ("inputs", "width", "blocks", "outputs")))
            model.weights[unknown.name] = own = weights[unknown.name]
            channels, span = problem.system.channels, spans.get(unknown.name)
            seen = basis.seen_by(unknown, channels.space)
            if own.shape != (net.size,) or net.inputs != len(seen or basis.features):
                raise ValueError(f"the weights of {unknown.name} do not fit its network")
            scale, order = float(entry["scale"]), int(entry["order"])
            network = FieldNetwork(unknown, net, scale, channels, order, span, seen)
            model.networks[unknown.name] = network
        return model


class FittedLift(Lift):
    """The lift of a model. Where Dirichlet data has no formula inside, a network extends it."""

    def __init__(self, model: Model) -> None:
        super().__init__(model.problem, model.like)
        self._model, self.weights = model, model.weights
        self.networks = {s.name: boundary_field(s).name for s in self.problem.states if s.extended}

    def nonzero_jets(self, points: Tensor) -> Values:
        return self._model.sample(points).lifts if self.networks else super().nonzero_jets(points)

    def values(self, points: Tensor, names: Collection[str], traced: Traced | None) -> Values:
        fields = super().values(points, names, traced)
        for state in self.networks.keys() & set(names):
            (fields[state],) = self._model.values(points, [self.networks[state]], traced).values()
        return fields

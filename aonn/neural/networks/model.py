"""The networks of a run and their weights."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from aonn import storage
from aonn.neural.format1 import PolynomialCorrection
from aonn.neural.networks.ansatz import FieldNetwork
from aonn.neural.networks.basis import Basis, Regime
from aonn.neural.networks.resnet import SineResNet
from aonn.neural.networks.sample import Sample
from aonn.problem.problem import Problem
from aonn.problem.serialise import field_from_dict, field_to_dict
from aonn.problem.statement.symbols import Field
from aonn.splines.correction import AMPLITUDES, CENTRES, Correction
from aonn.symbolic.graph import decode, encode
from aonn.symbolic.jets import symbol_places


def boundary_field(state: Field) -> Field:
    """The field that extends a state's Dirichlet data into the domain."""
    return Field(f"boundary_{state.name}", state.components)


@dataclass
class Model:
    """Networks and flat weight vectors, both by the name of their field.

    After the polish there is a `correction` too, whose tensors are among the `weights`. In a
    `silent` model the networks add nothing to the states and adjoints, but are kept.
    """

    problem: Problem
    basis: Basis
    networks: dict[str, FieldNetwork] = field(default_factory=dict)
    weights: dict[str, Tensor] = field(default_factory=dict)
    correction: Correction | PolynomialCorrection | None = None
    silent: bool = False

    @property
    def like(self) -> Tensor:
        """A tensor with the model's device and dtype."""
        return next(iter(self.weights.values()))

    def snapshot(self) -> Model:
        """A copy that later training leaves alone. Weights are replaced, never changed in place."""
        return replace(self, networks=dict(self.networks), weights=dict(self.weights))

    def unpolished(self) -> Model:
        weights = {name: self.weights[name] for name in self.networks}
        return replace(self, weights=weights, correction=None, silent=False)

    def corrected(self, correction: Correction, centres: Tensor, amplitudes: Tensor) -> Model:
        learnt = {CENTRES: centres, AMPLITUDES: amplitudes}
        return replace(self, weights=self.weights | learnt, correction=correction)

    def precise(self) -> Model:
        """The same in float64."""
        return replace(self, weights={name: w.double() for name, w in self.weights.items()})

    def silenced(self) -> Model:
        return replace(self.unpolished(), silent=True)

    def sample(self, points: Tensor) -> Sample:
        """Prepare points, with the boundary networks as they are now among the lifts."""
        fitted = {s.name: boundary_field(s).name for s in self.problem.states}
        fitted = {state: name for state, name in fitted.items() if name in self.networks}
        basis = Basis((), ()) if self.silent and not fitted else self.basis
        sample = Sample.build(self.problem, basis, points, self.like)
        for state, name in fitted.items():
            sample.lifts[state] = self.networks[name].jets(self.weights[name], sample)
        return sample

    def jets(self, sample: Sample, needed: set[str]) -> dict[str, Tensor]:
        """The jet symbols among `needed` that the networks provide, each as (n,)."""
        values = self._lifts(sample) if self.silent else {}
        for name, network in self.networks.items():
            if (order := network.order_of(needed - values.keys())) is not None:
                network = replace(network, order=order)
                values |= network.named(network.jets(self.weights[name], sample))
        if self.correction is not None:
            added = self.correction.jets(self.weights, sample)
            values |= {name: values[name] + added[name] for name in values.keys() & added.keys()}
        return values

    def _lifts(self, sample: Sample) -> dict[str, Tensor]:
        channels, zero = self.problem.system.channels.names(), torch.zeros_like(sample.points[0])
        return {
            name: sample.lifts[unknown.name][place] if unknown.name in sample.lifts else zero
            for unknown in self.problem.unknowns
            for name, place in symbol_places(unknown.labels, channels).items()
        }

    def to_archive(self) -> tuple[storage.Manifest, storage.Arrays]:
        """The basis is stored too, so that a later release need not choose the same one."""
        manifest = {
            "features": encode(self.basis.features),
            "shapes": encode(self.basis.shapes),
            "trends": {name: encode([trend]) for name, trend in self.basis.trends},
            "spans": dict(self.basis.spans),
            "regimes": [list(regime) for regime in self.basis.regimes],
            "silent": self.silent,
            "networks": [
                {
                    "field": field_to_dict(n.field),
                    "scale": n.scale,
                    "order": n.order,
                    **asdict(n.net),
                }
                for n in self.networks.values()
            ],
            "polish": self.correction and self.correction.to_dict(),
        }
        return manifest, {f"weights/{k}": w.cpu().numpy() for k, w in self.weights.items()}

    @classmethod
    def from_archive(
        cls, problem: Problem, stored: dict[str, Any], arrays: storage.Arrays, device: torch.device
    ) -> Model:
        parameters = problem.parameters
        features, shapes = (decode(stored[key], parameters) for key in ("features", "shapes"))
        trends = [(k, decode(v, parameters)[0]) for k, v in stored.get("trends", {}).items()]
        spans = {name: (int(a), int(b)) for name, (a, b) in stored.get("spans", {}).items()}
        regimes = tuple(
            Regime(int(k), float(at), bool(v)) for k, at, v in stored.get("regimes", ())
        )
        basis = Basis(features, shapes, tuple(trends), tuple(spans.items()), regimes)
        model = cls(problem, basis, silent=bool(stored.get("silent")))
        for entry in stored["networks"]:
            unknown = field_from_dict(entry["field"], parameters)
            net = SineResNet(*(int(entry[k]) for k in ("inputs", "width", "blocks", "outputs")))
            weights = torch.from_numpy(arrays[f"weights/{unknown.name}"]).to(device)
            channels, span = problem.system.channels, spans.get(unknown.name)
            seen = basis.seen_by(unknown, channels.space)
            if weights.shape != (net.size,) or net.inputs != len(seen or basis.features):
                raise ValueError(f"the weights of {unknown.name} do not fit its network")
            scale, order = float(entry["scale"]), int(entry["order"])
            network = FieldNetwork(unknown, net, scale, channels, order, span, seen)
            model.networks[unknown.name] = network
            model.weights[unknown.name] = weights
        if polish := stored.get("polish"):
            for name in (CENTRES, AMPLITUDES):
                model.weights[name] = torch.from_numpy(arrays[f"weights/{name}"]).to(device)
            model.correction = (
                PolynomialCorrection.from_dict(problem, polish, model.weights, basis.shapes[0])
                if "degrees" in polish
                else Correction.from_dict(problem, polish, model.weights)
            )
        return model

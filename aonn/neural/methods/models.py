"""The networks of a method: their sizes, and their first weights."""

from collections.abc import Sequence
from dataclasses import replace

import sympy
import torch
from torch import Tensor

from aonn.neural.methods.scaling import Scaling
from aonn.neural.methods.settings import NetworkSettings
from aonn.neural.networks.ansatz import FieldNetwork
from aonn.neural.networks.basis import plain_basis, tuned_basis
from aonn.neural.networks.model import Model, boundary_field
from aonn.neural.networks.resnet import SineResNet
from aonn.problem.problem import Problem
from aonn.problem.statement.symbols import Field
from aonn.symbolic import jets

# A control has kinks, and no derivative of its network enters the fit, so that may start wavier.
_FITTED_FREQUENCY = 4.0


def build_model(problem: Problem, settings: NetworkSettings, scaling: Scaling) -> Model:
    """A network for each field, and for Dirichlet data that has no formula. No weights yet."""
    basis = plain_basis(problem)
    if settings.tuned:
        basis = tuned_basis(problem, by_axis=settings.own_scales)
        basis = basis.kinked(problem, scaling.regimes)
    model = Model(problem, replace(basis, trends=tuple(scaling.trends.items())))
    for field in problem.unknowns:
        width = settings.free_width if field.boundary is None else settings.width
        add_network(model, settings, field, width, scaling.field_sizes[field.name])
    for field in problem.controls:
        add_network(model, settings, field, settings.control_width, scaling.field_sizes[field.name])
    for state in problem.states:
        if state.extended:
            add_network(model, settings, boundary_field(state), settings.width, 1.0, order=2)
    return model


def add_network(
    model: Model,
    settings: NetworkSettings,
    field: Field,
    width: int,
    size: float,
    *,
    order: int | None = None,
    blocks: int | None = None,
) -> None:
    """Without an `order`, it carries the derivatives that the optimality system holds."""
    system = model.problem.system
    if order is None:
        rows = sympy.Tuple(*system.state, *system.adjoint, *system.coupling, *system.totals)
        order = max(map(jets.derivative_order, jets.jets_in(rows, field.labels)), default=0)
    basis, channels = model.basis, system.channels
    seen, span = basis.seen_by(field, channels.space), dict(basis.spans).get(field.name)
    inputs = len(seen or basis.features)
    shapes = len(basis.shapes) if span is None else span[1] - span[0]
    outputs = field.components * (1 if field.boundary is None else shapes)
    net = SineResNet(inputs, max(width, inputs), blocks or settings.blocks, outputs)
    scale = size if settings.tuned else 1.0
    model.networks[field.name] = FieldNetwork(field, net, scale, channels, order, span, seen)


def draw_weights(
    model: Model, settings: NetworkSettings, seed: int, like: Tensor, fitted: Sequence[Field]
) -> None:
    """The networks of the `fitted` fields learn values, and not equations."""
    generator = torch.Generator("cpu").manual_seed(seed)
    gains = {field.name: _FITTED_FREQUENCY for field in fitted}
    for name, network in model.networks.items():
        frequency = settings.frequency * gains.get(name, 1.0) if settings.tuned else None
        model.weights[name] = network.net.initial_weights(generator, frequency).to(like)

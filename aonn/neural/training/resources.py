"""What a run will take, known before it starts."""

import time

import torch

from aonn.errors import TooLarge
from aonn.neural.methods.base import Method
from aonn.neural.methods.collocation import FRESH_POINTS
from aonn.runtime.devices import chunk_factor, memory_size

_TRIAL_STEPS = 4
# Numbers kept for each point beside its jets: coordinates, controls, steps and their temporaries.
_WORKING_COLUMNS = 20


def check_memory(method: Method, device: torch.device) -> None:
    """Refuse a run whose dense matrices and stored points exceed the memory that it may take."""
    basis, settings = method.model.basis, method.settings
    size = getattr(torch, settings.dtype).itemsize
    weights = [sum(s.sizes) for s in method.subproblems.values()]
    optimizer, factor = settings.new_optimizer(), chunk_factor(device)
    matrices = size * sum(optimizer.matrix_entries(count, factor) for count in weights)
    jets = len(method.problem.system.channels.names()) * (
        len(basis.features) + len(basis.shapes) + 2
    )
    points = (
        size
        * sum(place.count(settings.points + FRESH_POINTS) for place in method.places)
        * (jets + len(method.places[0].hoist.parts) + _WORKING_COLUMNS)
    )
    available = memory_size(device)
    if available is not None and matrices + points > available:
        remedy = _smaller_networks(method) if matrices > points else "lower points"
        raise TooLarge(
            f"this run needs about {(matrices + points) / 1e9:,.1f} GB ({matrices / 1e9:,.1f} for "
            f"{max(weights):,} weights, {points / 1e9:,.1f} for {settings.points:,} points), and "
            f"the {device.type} has {available / 1e9:,.1f} GB for it; {remedy}"
        )


def _smaller_networks(method: Method) -> str:
    inputs, settings = len(method.model.basis.features), method.settings
    if settings.width > inputs:
        return "lower width or blocks, or use optimizer=adam"
    remedy = "set blocks=1" if settings.blocks > 1 else "use optimizer=adam"
    cause = "each coordinate, parameter, hole and hint gives some"
    return f"no network is narrower than its {inputs} inputs, of which {cause}; {remedy}"


def measure_seconds(method: Method, start: int) -> float:
    """Time a few steps that are then thrown away, and scale to the iterations from `start` on."""
    size, seconds, operations = method.schedule.batch_size(0), 0.0, 0.0
    for subproblem in method.schedule.subproblems:
        objective, weights = subproblem.objective(subproblem.draw(size, 0)), subproblem.weights
        objective.loss(weights)  # One-off costs, such as building the kernel.
        optimizer = method.settings.new_optimizer()
        began = time.perf_counter()
        optimizer.minimise(objective, weights, _TRIAL_STEPS)
        seconds += time.perf_counter() - began
        operations += subproblem.operations(_TRIAL_STEPS + 1, 0, size)
    return seconds / operations * method.schedule.total_operations(start)

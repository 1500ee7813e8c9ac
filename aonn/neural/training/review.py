"""The end of a round: the polish, and the check of its result."""

import time
from typing import Any

import numpy as np
import torch

from aonn.neural.methods.settings import Settings
from aonn.neural.networks.model import Model
from aonn.neural.training.rounds import Round
from aonn.runtime import distributed
from aonn.splines import ranks as crew
from aonn.splines.check import Check, check
from aonn.splines.estimator import Surveyor
from aonn.splines.galerkin.system import System
from aonn.splines.polish import Networks, polish, polish_to

_EMPHASIS_RANGE = 3.0  # The residuals at a parameter gain or lose at most this factor.


def review(
    system: System, model: Model, rounds: list[Round], settings: Settings, seed: int
) -> tuple[Model, dict[str, Any]]:
    """The polished model, and what the last of the `rounds` has to add to its outcome."""
    if distributed.rank() > 0:
        crew.serve(system, model)
        return _from_leader(model), distributed.json_from_leader({})
    plan, count = rounds[-1], len(model.problem.parameters)
    networks = Networks.CHOOSE if settings.may_drop else Networks.KEEP
    networks = Networks.DROP if plan.alone else networks
    if plan.aim is None or not settings.polish_points:
        polished = polish(system, model, settings.polish_points, seed, networks)
    else:
        worst = [r.outcome["estimate"]["mu"] for r in rounds[-2:] if "estimate" in r.outcome]
        hard = np.array(worst).reshape(len(worst), count)
        polished = polish_to(system, model, plan.aim, plan.allowance, seed, hard, networks)
    crew.dismiss()
    surveyor, own_seed = Surveyor(polished.model, system), seed + 1 + len(rounds)
    began = time.perf_counter()
    found = check(surveyor, settings.checks, polished.suspects, settings.target, own_seed)
    outcome = {
        "polish": polished.record,
        "exhausted": polished.exhausted,
        "estimate": found.to_record() | {"seconds": time.perf_counter() - began},
        "emphasis": _emphasis(found),
        "operations": polished.operations + found.operations,
    }
    return _from_leader(polished.model), distributed.json_from_leader(outcome)


def _emphasis(found: Check) -> list[list[float]]:
    """More weight for the parameters at which the networks are worst."""
    errors = np.array(found.network_errors)
    if not (np.isfinite(errors).all() and errors.any()):
        return []
    factors = np.sqrt(errors / errors.mean()).clip(1 / _EMPHASIS_RANGE, _EMPHASIS_RANGE)
    return np.column_stack([found.mu, factors]).tolist()


def _from_leader(model: Model) -> Model:
    if distributed.ranks() == 1:
        return model
    manifest, arrays = model.to_archive()
    dtypes = {name: array.dtype.name for name, array in arrays.items()}
    manifest, dtypes = distributed.json_from_leader((manifest, dtypes))
    for name, dtype in dtypes.items():
        own = torch.from_numpy(arrays.get(name, np.empty(0, dtype)))
        arrays[name] = distributed.from_leader(own).numpy()
    return Model.from_archive(model.problem, manifest, arrays, model.like.device)

"""The end of a round: the polish, and the check of its result."""

import numpy as np
import torch

from aonn.neural.bases import Bases
from aonn.neural.methods.settings import Settings
from aonn.neural.networks.model import Model
from aonn.neural.result import Result
from aonn.neural.training.rounds import Plan, PolishSummary, Review, Round, checked
from aonn.runtime import distributed
from aonn.splines import ranks
from aonn.splines.check import check
from aonn.splines.estimator import Estimator
from aonn.splines.galerkin.system import System
from aonn.splines.polish import Polished, Polisher, Skipped


def review(
    system: System, model: Model, plan: Plan, before: list[Round], settings: Settings, seed: int
) -> tuple[Result, Review, float]:
    """The polished `model` and its review, the same on all ranks, and the operations they took."""
    bases, result, stored = Bases(model), Result(model), None
    if distributed.rank() > 0:
        ranks.serve(system, bases.networks, bases.lift)
    else:
        start = bases.for_polish(may_drop=settings.may_drop)
        polisher = Polisher(system, start, model.basis.regimes, seed)
        polished = _polish(polisher, plan, before, settings)
        ranks.dismiss()
        if isinstance(polished, Skipped):
            result, suspects = Result(bases.networks), np.empty((0, 0))
            summary = PolishSummary(skipped=polished.reason)
        else:
            result, suspects = Result(bases.networks, polished.result), polished.suspects
            summary = PolishSummary(polished.slices, [*polished.result.space.cells], result.alone)
        estimator = Estimator(system, result.approximation, bases.for_estimate())
        found = check(estimator, settings.checks, suspects, settings.target, seed + 2 + len(before))
        outcome = Review(summary, polished.exhausted, found.estimate)
        stored = outcome.to_record() | {"operations": polished.operations + found.operations}
    result, shared = _from_leader(result.on(model)), distributed.json_from_leader(stored or {})
    return result, Review.from_record(shared), shared["operations"]


def _polish(
    polisher: Polisher, plan: Plan, before: list[Round], settings: Settings
) -> Polished | Skipped:
    if plan.aim is None or not settings.polish_points:
        return polisher.within(settings.polish_points)
    worst = [last.review.estimate.mu for last in checked(before[-1:])]
    hard = np.array(worst).reshape(len(worst), len(polisher.system.problem.parameters))
    return polisher.to(plan.aim, plan.allowance, hard)


def _from_leader(result: Result) -> Result:
    if distributed.ranks() == 1:
        return result
    manifest, arrays = result.to_archive()
    dtypes = {name: array.dtype.name for name, array in arrays.items()}
    manifest, dtypes = distributed.json_from_leader((manifest, dtypes))
    for name, dtype in dtypes.items():
        own = torch.from_numpy(arrays.get(name, np.empty(0, dtype)))
        arrays[name] = distributed.from_leader(own).numpy()
    return Result.from_archive(
        result.networks.problem, manifest, arrays, result.networks.like.device
    )

"""The stored score of a trained run, whose several answers each go through the scorer.

"control" is the control recovered from the adjoint, "unpolished" the same before the polish, and
"network" the control network's.
"""

from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aonn.errors import AonnError
from aonn.harness.running import cache, snapshots
from aonn.harness.running.meters import Stopwatch
from aonn.harness.running.runs import Trained
from aonn.harness.scoring.scores import Error, control_of, score, score_control
from aonn.harness.scoring.truth import Case, Truth
from aonn.neural.solution import NeuralSolution
from aonn.problem.problem import Problem
from aonn.problem.sampling.quadrature import Quadrature
from aonn.solution.base import Solution
from aonn.solution.grid import at_points
from aonn.splines.estimator import NEGLIGIBLE
from aonn.suite.scoring_parameters import Mu

CONTROLS = ("control", "unpolished", "network")
TIMED_POINTS = 256 * 256
HISTORY_PARAMETERS, HISTORY_POINTS = 5, 1500
ESTIMATED_PARAMETERS = 3
_UNRESOLVED = 1e99  # Stands for infinity, which JSON lacks, and for NaN, which `max` passes over.

Stored = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Scored:
    """A run and its score as results.json has it, which is empty if the run failed."""

    run: Trained
    score: Stored


def score_run(run: Trained, truth: Truth, *, contended: bool = False) -> Scored:
    """`contended` marks the evaluation time as taken beside other work."""
    if run.solution is None or run.failure:
        return Scored(run, {})
    try:
        measure = partial(_measure, run.solution, truth, run.folder, contended)
        return Scored(run, cache.cached(run.folder / "score.json", truth.fingerprint(), measure))
    except AonnError as error:
        return Scored(replace(run, solution=None, failure=f"it cannot be scored: {error}"), {})


def _measure(solution: NeuralSolution, truth: Truth, folder: Path, contended: bool) -> Stored:
    stored = _time_evaluation(solution, truth.parameters[len(truth.parameters) // 2])
    stored["evaluation_contended"] |= contended
    if truth.missing:
        stored["estimate"] = solution.record["estimate"]["relative"]
        return {**stored, "cases": [], "history": []}
    cases = truth.cases
    errors = [own._asdict() for own in score(solution, cases)]
    for own, unpolished in zip(errors, score(solution.unpolished(), cases), strict=True):
        own.update(unpolished=unpolished.control, unpolished_objective=unpolished.objective)
    if has_control_network(solution):
        network = score_control(control_of(solution, control="network"), cases)
        errors = [own | {"network": error} for own, error in zip(errors, network, strict=True)]
    by_mu = {case.mu: own for case, own in zip(cases, errors, strict=True)}
    return stored | {
        "estimate_ratios": _estimate_ratios(solution, {k: e["control"] for k, e in by_mu.items()}),
        "cases": [{"mu": list(mu), **_as_stored(own)} for mu, own in by_mu.items()],
        "history": _history(solution, cases, folder),
    }


def _as_stored(errors: dict[str, Error]) -> Stored:
    return {
        name: {key: value for key, value in asdict(error).items() if value is not None}
        for name, error in errors.items()
    }


def _estimate_ratios(solution: NeuralSolution, errors: dict[Mu, Error]) -> list[float]:
    """The estimate over the true error, at the worst and other cases that the truth resolves."""
    resolved = [mu for mu, e in errors.items() if e.error > max(e.floor, NEGLIGIBLE)]
    if not resolved:
        return []
    worst = max(resolved, key=lambda mu: errors[mu].error)
    picks = np.linspace(0, len(resolved) - 1, ESTIMATED_PARAMETERS - 1).round().astype(int)
    ratios = []
    for mu in dict.fromkeys([worst, *(resolved[k] for k in picks)]):
        true = errors[mu].error * (errors[mu].size if errors[mu].relative else 1.0)
        ratio = solution.error_estimate(mu).expected / true
        ratios.append(ratio if ratio < _UNRESOLVED else _UNRESOLVED)
    return ratios


def has_control_network(solution: Solution) -> bool:
    """AONN can be told to leave its control network untrained."""
    settings = solution.record["settings"]
    unfitted = settings["control_fit"] == "end" and settings["control_epochs"] == 0
    return not (solution.record["method"] in ("aonn", "coupled") and unfitted)


def _history(solution: NeuralSolution, cases: list[Case], folder: Path) -> list[Stored]:
    """The recovered control's worst errors over a few parameters and points, as training went.

    If the run was polished, that adds an entry with the same iteration and the run's whole time.
    """
    picks = np.unique(np.linspace(0, len(cases) - 1, HISTORY_PARAMETERS).round().astype(int))
    few = [cases[k].thinned(HISTORY_POINTS) for k in picks]

    def entry(iteration: int, then: Solution) -> Stored:
        errors = score_control(control_of(then), few)
        worst = {name: max(getattr(e, name) for e in errors) for name in ("error", "max")}
        seconds = solution.record["history"][iteration - 1]["seconds"]
        return {"iteration": iteration, "seconds": seconds, **worst}

    kept, last = snapshots.Snapshots(), len(solution.record["history"])
    kept.read(folder / snapshots.FILE)
    # Snapshots are of the first round's networks, which later training may have replaced.
    once = sum(bool(plan["scheme"]) for plan in solution.record["rounds"]) == 1
    earlier = [entry(k, then) for k, then in kept.replay(solution) if once and k < last]
    trained = [*earlier, entry(last, solution.unpolished())]
    if "skipped" in solution.record["polish"]:
        return trained
    return [*trained, entry(last, solution) | {"seconds": solution.record["seconds"]}]


def timed_points(problem: Problem, mu: Mu) -> np.ndarray:
    """As many points inside the domain as the paper's grid has."""
    d = problem.domain.dimension
    return np.resize(Quadrature(problem, 12)(np.array([mu]))[0][:d].numpy().T, (TIMED_POINTS, d))


def _time_evaluation(solution: Solution, mu: Mu) -> Stored:
    """All fields at one parameter: the best of two."""
    x, times, whole = timed_points(solution.problem, mu), [], Stopwatch()
    for _ in range(2):
        watch = Stopwatch()
        at_points(solution, x, mu)
        times.append(watch.seconds())
    return {"evaluation_seconds": min(times), "evaluation_contended": whole.contended()}

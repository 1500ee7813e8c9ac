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
from aonn.handing_over import WithNetworks
from aonn.harness.running import cache, snapshots
from aonn.harness.running.meters import Stopwatch
from aonn.harness.running.runs import Trained
from aonn.harness.scoring.excess import excess_costs_if_any
from aonn.harness.scoring.predictions import Predict, predict_of, split_by_case
from aonn.harness.scoring.scores import Error, measure, measure_arrays, objective_errors
from aonn.harness.scoring.shared import UNRESOLVED
from aonn.harness.scoring.truth import Case, Truth
from aonn.problem.problem import Problem
from aonn.problem.sampling.quadrature import Quadrature
from aonn.runtime.threads import sharing_cores
from aonn.solution.base import Solution
from aonn.solution.grid import at_points
from aonn.splines.estimator import NEGLIGIBLE
from aonn.suite.scoring_parameters import Mu

CONTROLS = ("control", "unpolished", "network")
TIMED_POINTS = 256 * 256
ESTIMATED_PARAMETERS = 3

Stored = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Scored:
    """A run and its score as results.json has it, which is empty if the run failed."""

    run: Trained
    score: Stored


def score_run(
    run: Trained, truth: Truth, *, contended: bool = False, excess_cost: bool = False
) -> Scored:
    """`contended` marks the evaluation time as taken beside other work."""
    if run.solution is None or run.failure:
        return Scored(run, {})
    try:
        measured = partial(_measure, run.solution, truth, run.folder, contended, excess_cost)
        key = f"{truth.fingerprint()} {excess_cost}"
        return Scored(run, cache.cached(run.folder / "score.json", key, measured))
    except AonnError as error:
        return Scored(replace(run, solution=None, failure=f"it cannot be scored: {error}"), {})


@sharing_cores()
def _measure(
    solution: WithNetworks, truth: Truth, folder: Path, contended: bool, excess_cost: bool
) -> Stored:
    stored = _time_evaluation(solution, truth.parameters[len(truth.parameters) // 2])
    stored["evaluation_contended"] |= contended
    if truth.missing:
        stored["estimate"] = solution.record["estimate"]["relative"]
        return {**stored, "cases": [], "history": []}
    cases, unpolished = truth.cases, solution.unpolished()
    predicts = {"control": predict_of(solution), "unpolished": _control_of(unpolished)}
    if has_control_network(solution):
        predicts["network"] = _control_of(unpolished, control="network")
    measured = {name: measure(predict, cases) for name, predict in predicts.items()}
    columns = {name: own.of("control") for name, own in measured.items()}
    columns |= {role: measured["control"].of(role) for role in ("state", "adjoint")}
    columns["objective"] = objective_errors(solution, cases)
    columns["unpolished_objective"] = objective_errors(unpolished, cases)
    answers: Stored = {name: {"query_seconds": own.query_seconds} for name, own in measured.items()}
    excesses = excess_costs_if_any(truth, [*predicts.values()]) if excess_cost else ()
    for own, excess in zip(answers.values(), excesses, strict=False):
        own["excess"] = excess and [min(excess.value, UNRESOLVED), excess.floor]
    by_mu = dict(zip(truth.parameters, columns["control"], strict=True))
    return stored | {
        "answers": answers,
        "estimate_ratios": _estimate_ratios(solution, by_mu),
        "cases": [
            {"mu": list(case.mu), **_as_stored({name: own[k] for name, own in columns.items()})}
            for k, case in enumerate(cases)
        ],
        "history": _history(solution, truth.few_points, folder),
    }


def _control_of(solution: Solution, **options: Any) -> Predict:
    return lambda x, mu: at_points(solution, x, mu, **options).control


def _as_stored(errors: dict[str, Error]) -> Stored:
    return {
        name: {key: value for key, value in asdict(error).items() if value is not None}
        for name, error in errors.items()
    }


def _estimate_ratios(solution: WithNetworks, errors: dict[Mu, Error]) -> list[float]:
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
        ratios.append(ratio if ratio < UNRESOLVED else UNRESOLVED)  # `max` passes over a NaN.
    return ratios


def has_control_network(solution: Solution) -> bool:
    """AONN can be told to leave its control network untrained."""
    settings = solution.record["settings"]
    unfitted = settings["control_fit"] == "end" and settings["control_epochs"] == 0
    return not (solution.record["method"] in ("aonn", "coupled") and unfitted)


def _history(solution: WithNetworks, cases: list[Case], folder: Path) -> list[Stored]:
    """The recovered control's worst errors over the `cases`, as training went.

    If the run was polished, that adds an entry with the same iteration and the run's whole time.
    """
    x = np.vstack([case.x for case in cases])
    mu = np.vstack([np.tile(case.mu, (len(case.x), 1)) for case in cases])

    def entry(iteration: int, then: Solution) -> Stored:
        found = split_by_case(at_points(then, x, mu).control, cases)
        errors = measure_arrays(found, cases).of("control")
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

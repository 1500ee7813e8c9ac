"""The errors of a trained solution, parameter by parameter.

"control" is the control recovered from the adjoint, "unpolished" the same before the polish, and
"network" the control network's.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from aonn.errors import AonnError
from aonn.harness.running import cache, snapshots
from aonn.harness.running.meters import Stopwatch
from aonn.harness.running.runs import Trained
from aonn.harness.scoring.truth import Case, Truth, by_role
from aonn.neural.solution import NeuralSolution
from aonn.problem.problem import Problem
from aonn.problem.sampling.quadrature import Quadrature
from aonn.problem.statement.symbols import Field
from aonn.reference.forms.control import projection
from aonn.reference.verify import LIMITED_BELOW, Comparison
from aonn.solution.grid import at_points
from aonn.splines.estimator import NEGLIGIBLE

CONTROLS = ("control", "unpolished", "network")
TIMED_POINTS = 256 * 256
HISTORY_PARAMETERS, HISTORY_POINTS = 5, 1500
ESTIMATED_PARAMETERS = 3
_UNRESOLVED = 1e99  # Stands for infinity, which JSON lacks.
_CHUNK = 8192

Score = dict[str, Any]
Network = Callable[[Case], np.ndarray]  # The control network's values at a case's points.


@dataclass(frozen=True, eq=False)
class Scored:
    """A run and its score, which is empty if the run failed."""

    run: Trained
    score: Score


def score_run(run: Trained, truth: Truth, *, contended: bool = False) -> Scored:
    """`contended` marks the evaluation time as taken beside other work."""
    solution = run.solution
    if solution is None or run.failure:
        return Scored(run, {})
    try:
        path, key = run.folder / "score.json", truth.fingerprint()
        measure = partial(_score, solution, truth, run.folder, contended)
        return Scored(run, cache.cached(path, key, measure))
    except AonnError as error:
        return Scored(replace(run, solution=None, failure=f"it cannot be scored: {error}"), {})


def _score(solution: NeuralSolution, truth: Truth, folder: Path, contended: bool) -> Score:
    score = _time_evaluation(solution, truth.parameters[len(truth.parameters) // 2])
    score["evaluation_contended"] |= contended
    if truth.missing:
        score["estimate"] = solution.record["estimate"]["relative"]
        return {**score, "cases": [], "history": []}
    problem = solution.problem
    unpolished, network, cases = solution.unpolished(), _network(solution), []
    violation = violation_of(problem)
    costs = {
        name: own.objectives(np.array(truth.parameters)).tolist()
        for name, own in (("objective", solution), ("unpolished_objective", unpolished))
    }
    for k, case in enumerate(truth.cases):
        fields = _fields(solution, unpolished, network, case)
        errors = {name: field_error(v, case, name, truth.small) for name, v in fields.items()}
        for name in set(CONTROLS) & set(fields):
            errors[name]["violation"] = violation(fields[name], case)
            errors[name]["zeros"] = share_of_zeros(problem, fields[name], case)
        for name, values in costs.items():
            gap, estimate = abs(values[k] - case.objective), case.estimates.get("objective", 0.0)
            errors[name] = _compare(gap, abs(case.objective), estimate, 0.0)
        cases.append({"mu": list(case.mu), **errors})
    score["estimate_ratios"] = _estimate_ratios(solution, cases)
    return {**score, "cases": cases, "history": _history(solution, truth, folder)}


def _estimate_ratios(solution: NeuralSolution, cases: list[dict[str, Any]]) -> list[float]:
    """The estimate over the true error, at the worst and other cases that the truth resolves."""
    errors = {tuple(case["mu"]): case["control"] for case in cases}
    resolved = [mu for mu, e in errors.items() if e["error"] > max(e["floor"], NEGLIGIBLE)]
    if not resolved:
        return []
    worst = max(resolved, key=lambda mu: errors[mu]["error"])
    picks = np.linspace(0, len(resolved) - 1, ESTIMATED_PARAMETERS - 1).round().astype(int)
    ratios = []
    for mu in dict.fromkeys([worst, *(resolved[k] for k in picks)]):
        true = errors[mu]["error"] * (errors[mu]["size"] if errors[mu]["relative"] else 1.0)
        ratios.append(min(solution.error_estimate(mu).expected / true, _UNRESOLVED))
    return ratios


def has_control_network(solution: NeuralSolution) -> bool:
    """AONN can be told to leave its control network untrained."""
    settings = solution.record["settings"]
    unfitted = settings["control_fit"] == "end" and settings["control_epochs"] == 0
    return not (solution.record["method"] in ("aonn", "coupled") and unfitted)


def _network(solution: NeuralSolution) -> Network | None:
    if not has_control_network(solution):
        return None
    problem = solution.problem
    if problem.supports or len(problem.controls) > 1 or problem.domain.timed:
        return lambda case: at_points(solution, case.x, case.mu, control="network").control
    module = solution.control_module("network")

    @torch.no_grad()
    def values(case: Case) -> np.ndarray:
        parts = [module(x, case.mu) for x in torch.from_numpy(case.x).split(_CHUNK)]
        return torch.cat(parts).double().numpy()

    return values


def _fields(
    solution: NeuralSolution, unpolished: NeuralSolution, network: Network | None, case: Case
) -> dict[str, np.ndarray]:
    fields = by_role(at_points(solution, case.x, case.mu))
    fields["unpolished"] = by_role(at_points(unpolished, case.x, case.mu))["control"]
    if network is not None:
        fields["network"] = network(case).reshape(len(case.x), -1)
    fields = {name: case.masked(values, _role(name)) for name, values in fields.items()}
    if not all(np.isfinite(values).all() for values in fields.values()):
        raise AonnError(f"its fields are not finite at mu = {case.mu}")
    return fields


def _role(name: str) -> str:
    return "control" if name in CONTROLS else name


def _on_own_parts(
    problem: Problem, values: np.ndarray, case: Case
) -> Iterator[tuple[Field, np.ndarray, np.ndarray, np.ndarray]]:
    """Each control, with the points of its part, their weights, and its columns of `values`."""
    weights, start = np.broadcast_to(case.weights_of("control"), values.shape), 0
    for control in problem.controls:
        counted, end = weights[:, start] > 0, start + control.components
        own = slice(None) if counted.all() else counted  # A mask copies, and a slice does not.
        yield control, case.x[own], weights[own, start], values[own, start:end]
        start = end


def violation_of(problem: Problem) -> Callable[[np.ndarray, Case], float]:
    """The largest distance of any control in values (n, components) from its admissible set."""
    projections = {control.name: projection(problem, control) for control in problem.controls}

    def violation(values: np.ndarray, case: Case) -> float:
        gaps = [
            u - projections[control.name](x, np.tile(case.mu, (len(x), 1)), u)
            for control, x, _, u in _on_own_parts(problem, values, case)
        ]
        return max(float(np.linalg.norm(gap, axis=1).max(initial=0)) for gap in gaps)

    return violation


def share_of_zeros(problem: Problem, values: np.ndarray, case: Case) -> float:
    """The share of their parts on which the controls vanish."""
    parts = [(weights, ~u.any(axis=1)) for _, _, weights, u in _on_own_parts(problem, values, case)]
    weights, zeros = map(np.concatenate, zip(*parts, strict=True))
    return float(np.average(zeros, weights=weights))


def _compare(error: float, size: float, estimate: float, small: float) -> dict[str, Any]:
    """`error` is relative if `relative` says so, and `floor` the least that the truth resolves."""
    relative = size >= small and Comparison(error, size, estimate).relative is not None
    unit = size if relative else 1.0
    floor = LIMITED_BELOW * estimate / unit
    return {"error": error / unit, "relative": relative, "floor": floor, "size": size}


def field_error(values: np.ndarray, case: Case, name: str, small: float) -> dict[str, Any]:
    """L2 and maximum errors of `values` (n, components), in the Euclidean norm at each point."""
    role = _role(name)
    truth, weights = case.fields[role], case.weights_of(role)
    gaps, sizes = (case.masked(values, role) - truth) ** 2, truth**2
    gap, size = (weights * gaps).sum(0), (weights * sizes).sum(0)
    estimate, small = case.estimates.get(role, 0.0), small if role == "control" else 0.0
    result = _compare(math.sqrt(gap.sum()), math.sqrt(size.sum()), estimate, small)
    ones = np.ones(truth.shape[1])
    peak = (sizes @ ones).max() if result["relative"] else 1.0
    result["max"] = math.sqrt((gaps @ ones).max() / peak)
    if len(gap) > 1:
        result["components"] = np.sqrt(gap / np.where(size > 0, size, 1)).tolist()
    return result


def _history(solution: NeuralSolution, truth: Truth, folder: Path) -> list[dict[str, float]]:
    """The recovered control's worst errors over a few parameters and points, as training went.

    If the run was polished, that adds an entry with the same iteration and the run's whole time.
    """
    picks = np.unique(np.linspace(0, len(truth.cases) - 1, HISTORY_PARAMETERS).round().astype(int))
    cases = [truth.cases[k].thinned(HISTORY_POINTS) for k in picks]
    x = np.concatenate([case.x for case in cases])
    mu = np.concatenate([np.tile(case.mu, (len(case.x), 1)) for case in cases])
    ends = np.cumsum([len(case.x) for case in cases])[:-1]

    def entry(iteration: int, then: NeuralSolution) -> dict[str, float]:
        parts = np.split(by_role(at_points(then, x, mu))["control"], ends)
        errors = [
            field_error(u, c, "control", truth.small) for u, c in zip(parts, cases, strict=True)
        ]
        worst = {name: max(e[name] for e in errors) for name in ("error", "max")}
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


def timed_points(problem: Problem, mu: tuple[float, ...]) -> np.ndarray:
    """As many points inside the domain as the paper's grid has."""
    d = problem.domain.dimension
    return np.resize(Quadrature(problem, 12)(np.array([mu]))[0][:d].numpy().T, (TIMED_POINTS, d))


def _time_evaluation(solution: NeuralSolution, mu: tuple[float, ...]) -> Score:
    """All fields at one parameter: the best of two."""
    x, times, whole = timed_points(solution.problem, mu), [], Stopwatch()
    for _ in range(2):
        watch = Stopwatch()
        at_points(solution, x, mu)
        times.append(watch.seconds())
    return {"evaluation_seconds": min(times), "evaluation_contended": whole.contended()}

"""One run in a process of its own, and its score against the ground truth."""

import contextlib
import importlib
import json
import multiprocessing
import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

import aonn
from aonn.elements import meshing
from aonn.harness.running.meters import peak_memory
from aonn.harness.scoring.predictions import predict_of
from aonn.harness.scoring.scores import Error, score_control
from aonn.harness.scoring.truth import Truth
from aonn.solution.checked import CheckedSolution
from aonn.splines.estimator import NEGLIGIBLE
from aonn.suite.scoring_parameters import Mu
from benchmarks.elements.catalogue import benchmark_of, problem_of
from benchmarks.speed.measure import in_fresh_process

_ESTIMATED = 5  # Parameters at which the estimate is compared with the error, the worst first.


@dataclass(frozen=True)
class Timing:
    """`stating` the problem, and the `seconds` of `aonn.solve`. A `refusal` is its error."""

    stating: float
    seconds: float
    memory: int
    refusal: str = ""


@dataclass(frozen=True)
class Score:
    """The control's errors over the scoring parameters.

    Attributes:
        floor: The least error that the truth resolves, where the error is `worst`.
        ratios: The estimate over the error, where the truth resolves that.
    """

    worst: float
    mean: float
    floor: float
    ratios: list[float]


def _import_solvers() -> None:
    importlib.import_module("aonn.solving")
    meshing.require()
    warnings.simplefilter("ignore", aonn.AonnWarning)


def _solve(name: str, options: dict[str, Any], folder: Path) -> Timing:
    _import_solvers()
    began = time.perf_counter()
    problem = problem_of(name)
    stated = time.perf_counter()
    try:
        solution = aonn.solve(problem, method="elements", progress=False, **options)
    except aonn.AonnError as error:
        return Timing(stated - began, time.perf_counter() - stated, peak_memory() or 0, str(error))
    timing = Timing(stated - began, time.perf_counter() - stated, peak_memory() or 0)
    solution.save(folder, overwrite=True)
    return timing


def kept(path: Path, measure: Callable[[], Any]) -> Any:
    """What `measure` gives, or gave before."""
    if not path.exists():
        found = json.dumps(measure())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(found)
    return json.loads(path.read_text())


def timed(name: str, folder: Path, **options: Any) -> Timing:
    """Its solution is saved in the `folder`."""

    def measure() -> dict[str, Any]:
        return asdict(in_fresh_process(_solve, name, options, folder))

    return Timing(**kept(folder / "timing.json", measure))


def scored(name: str, folder: Path, out: Path) -> Score | None:
    """Of the solution in the `folder`, if there is a truth. References are kept in `out`."""

    def measure() -> dict[str, Any] | None:
        truth, solution = Truth(benchmark_of(name), out), aonn.load(folder)
        if truth.missing or not isinstance(solution, CheckedSolution):
            return None
        errors = score_control(predict_of(solution), truth.cases)
        worst = max(errors, key=lambda own: own.error)
        mean = float(np.mean([own.error for own in errors]))
        ratios = _ratios(solution, dict(zip(truth.parameters, errors, strict=True)))
        return asdict(Score(worst.error, mean, worst.floor, ratios))

    found = kept(folder / "score.json", measure)
    return found and Score(**found)


def _ratios(solution: CheckedSolution, errors: dict[Mu, Error]) -> list[float]:
    resolved = [mu for mu, own in errors.items() if own.error > max(own.floor, NEGLIGIBLE)]
    resolved.sort(key=lambda mu: -errors[mu].error)
    ratios = []
    for mu in resolved[:: -(-len(resolved) // _ESTIMATED) or 1]:
        true = errors[mu].error * (errors[mu].size if errors[mu].relative else 1.0)
        ratios.append(solution.error_estimate(mu).expected / true)
    return ratios


def _default_call(name: str, pipe: Any) -> None:
    _import_solvers()
    problem = problem_of(name)
    pipe.send("begun")
    with contextlib.suppress(aonn.AonnError):
        aonn.solve(problem, progress=False)
    pipe.send("ended")


def default_seconds(name: str, patience: float) -> float:
    """The time of `aonn.solve` with nothing set, or the `patience` if it takes longer."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_default_call, args=(name, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        began = time.perf_counter()
        if not ours.poll(patience):
            return patience
        ours.recv()
        return time.perf_counter() - began
    finally:
        process.kill()
        process.join()

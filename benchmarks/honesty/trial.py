"""Solves and judges one seed."""

import time
import warnings
from functools import partial
from typing import Any

import aonn
from benchmarks.honesty.answer import answer_at
from benchmarks.honesty.case import Case
from benchmarks.honesty.generator import draw
from benchmarks.honesty.judge import compare, parameters_to_check, verdict
from benchmarks.honesty.outcome import Outcome
from benchmarks.honesty.statement import problem_of


def trial(case: Case, method: str | None = None) -> Outcome:
    """Without a `method`, aonn's default is used."""
    outcome = partial(Outcome, case.seed, method, str(case))
    choice: dict[str, Any] = {"method": method} if method else {}
    start = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", aonn.AonnWarning)
            problem = problem_of(case)
            solution = aonn.solve(problem, accuracy=case.accuracy, progress=False, **choice)
    except aonn.AonnError as error:
        failure = "diverged" if isinstance(error, aonn.DivergedError) else "refused"
        return outcome(failure, time.perf_counter() - start, message=str(error))
    seconds = time.perf_counter() - start
    estimate = (solution.record.get("estimate") or {}).get("relative")
    try:
        answers = [answer_at(case, mu) for mu in parameters_to_check(case)]
    except ArithmeticError as error:
        unknown = "unjudged" if solution.status == "converged" else solution.status
        return outcome(unknown, seconds, estimate, message=f"no independent answer: {error}")
    comparison = compare(case, solution, answers)
    judged = verdict(solution.status, case.accuracy, comparison)
    return outcome(judged, seconds, estimate, comparison)


def trial_of(seed: int, method: str | None) -> Outcome:
    return trial(draw(seed), method)

"""`aonn.score`: any method's answers against the ground truth."""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from aonn.errors import AonnError, AonnWarning, brief
from aonn.harness.methods.bench import Bench
from aonn.harness.running.meters import Stopwatch
from aonn.harness.scoring import cases_file
from aonn.harness.scoring.excess import Excess, excess_costs
from aonn.harness.scoring.predictions import Predict, predict_of, split_by_case
from aonn.harness.scoring.scores import Measured, measure, measure_arrays
from aonn.harness.scoring.shared import OUTSIDE, Answer, Origin, Result
from aonn.harness.scoring.truth import Truth
from aonn.limits import COUNTS, plain_scalar, whole_number
from aonn.problem.problem import Problem
from aonn.problem.serialise import same_signature
from aonn.runtime.memory import reporting_memory
from aonn.runtime.messages import Reporter
from aonn.runtime.threads import sharing_cores
from aonn.runtime.toolchain import user_cache
from aonn.solution.base import Solution
from aonn.suite.benchmarks import benchmark_of, get_benchmark

_LONGEST_NAME = 200


class Score:
    """A method's errors on one test, by the harness's own measures.

    Attributes:
        name, seconds: As they were given.
        error: The control's relative L2 error at the worst scoring parameter. It is absolute where
            the optimal control is zero or, in Tests 4 and 5, has a norm below 1.
        mean: The mean of the relative errors.
        violation: The control's largest distance from the admissible set.
        limited: Whether `error` is too small for the ground truth to resolve.
        mu, errors: The scoring parameters (m, D), and the error (m,) at each.
        state_error, adjoint_error: The worst relative errors of those fields, if they were given.
        query_seconds: The median time of one call of `predict`. It is None for arrays.
        version: That of the benchmark.
    """

    def __init__(
        self,
        truth: Truth,
        measured: Measured,
        predict: Predict | None,
        name: str,
        seconds: float | None,
        seed: int | None,
        origin: Origin,
    ) -> None:
        self._truth, self._measured, self._predict = truth, measured, predict
        self.name, self.seconds, self._seed, self._origin = name, seconds, seed, origin
        answer = Answer.of("", measured.of("control"))
        self.error, self.mean, self.violation = answer.error, answer.mean, answer.violation
        self.limited = answer.error < answer.floors["error"]
        self.mu, self.errors = np.array(truth.parameters), np.array(answer.errors)
        self.state_error, self.adjoint_error = (
            max((own.error for own in measured.of(role) if own.relative), default=None)
            for role in ("state", "adjoint")
        )
        self.query_seconds, self.version = measured.query_seconds, truth.version

    def __repr__(self) -> str:
        limit = ", limited by the reference" * self.limited
        figures = f"error {self.error:.2e}{limit}, mean {self.mean:.2e}"
        return f"<Score of {self.name!r} on {self._truth.benchmark.name}: {figures}>"

    @cached_property
    def _excess(self) -> Excess | None:
        if self._predict is None:
            return None
        try:
            with Reporter(lambda: "solving for the excess cost"):
                return excess_costs(self._truth, [self._predict])[0]
        except AonnError as error:
            warnings.warn(f"there is no excess cost, as {error}", AonnWarning, stacklevel=4)
            return None

    @property
    def excess_cost(self) -> float | None:
        """At the worst parameter: J of the control with its state solved anew, over the optimal J,
        less 1.

        It calls `predict` again when it is first asked for, and solves by elements. It is None for
        arrays, and with a warning where elements do not take the problem.
        """
        return None if self._excess is None else self._excess.value

    def result(self) -> Result:
        """For aonn's own use."""
        times = {"seconds": self.seconds, "query_seconds": self.query_seconds}
        answer = Answer.of("", self._measured.of("control"), excess=self._excess, **times)
        subject = self._truth.subject
        return Result(subject, OUTSIDE, self.name, self._seed, "finished", self._origin, [answer])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a small JSON file, with this machine and the versions, for `aonn report`.

        Raises:
            AonnError: if it cannot be written.
        """
        self.result().write(Path(path))


@reporting_memory()
@sharing_cores()
def score(
    test: str | os.PathLike[str] | Problem | Bench,
    predict: Any,
    *,
    name: str = "mine",
    seconds: float | None = None,
    seed: int | None = None,
) -> Score:
    """Measure a method's control against the ground truth, as the harness measures ours.

    Args:
        test: What `aonn.benchmark` takes, or gives.
        predict: A function from NumPy points (n, d) and one parameter (D,) to the control, as (n,)
            or (n, components), or to a mapping of fields by name. In time, t is the last column of
            x. A `Solution` serves too, and so do arrays with a row for each row of `aonn cases`.
        name: What a report calls the method.
        seconds: The time that its training took.
        seed: That of its training. A report takes the median over the seeds of one name.

    Raises:
        AonnError: if a prediction has the wrong shape, is NaN where it counts, or was made for
            another version of the cases; or if the problem has no ground truth on this machine.
    """
    if not isinstance(name, str) or not 0 < len(name.strip()) <= _LONGEST_NAME:
        raise AonnError(f"name must be text of 1 to {_LONGEST_NAME} characters, not {brief(name)}")
    seconds, seed = _checked_seconds(seconds), seed if seed is None else whole_number("seed", seed)
    truth = truth_of(test)
    if isinstance(predict, Solution):
        predict = _asking(predict, truth)
    watch = Stopwatch()
    if callable(predict):
        measured = measure(predict, truth.cases)
    else:
        cases_file.require_same_cases(predict, truth)
        measured, predict = measure_arrays(split_by_case(predict, truth.cases), truth.cases), None
    origin = Origin.here(contended=predict is not None and watch.was_kept_waiting())
    truth.release()
    return Score(truth, measured, predict, name, seconds, seed, origin)


def truth_of(test: object) -> Truth:
    """Raises `AonnError` if there is none."""
    if isinstance(test, Bench):
        benchmark = get_benchmark(test.name, test.problem)
    else:
        benchmark = benchmark_of(test)
    with Reporter(lambda: f"solving for the ground truth of {benchmark.name}"):
        truth = Truth(benchmark, user_cache())
    if truth.missing:
        raise AonnError(f"{benchmark.name} has no ground truth here: {truth.missing}")
    return truth


def _checked_seconds(seconds: Any) -> float | None:
    seconds = plain_scalar(seconds)
    is_number = isinstance(seconds, int | float) and not isinstance(seconds, bool)
    if seconds is not None and not (is_number and 0 <= seconds <= COUNTS["seconds"]):
        raise AonnError(f"seconds must be a time of zero or more, not {brief(seconds)}")
    return None if seconds is None else float(seconds)


def _asking(solution: Solution, truth: Truth) -> Predict:
    benchmark = truth.benchmark
    if not same_signature(solution.problem.signature(), benchmark.problem.signature()):
        other = solution.problem.name
        raise AonnError(f"this solution is of {other}, which is not the problem {benchmark.name}")
    if truth.by_elements and "meshes" in solution.record:
        raise AonnError(truth.SELF_CHECK)
    return predict_of(solution)

"""What a method gives the harness, and how a function `train` or a user's file becomes one."""

import runpy
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from aonn.elements.single import SingleSolver
from aonn.errors import AonnError, brief
from aonn.harness.methods.bench import Bench
from aonn.harness.scoring.predictions import Predict, predict_of
from aonn.solution.base import Solution

FINISHED = "finished"  # The status of a method that makes no claim about its error.
_WANTED = "must define train(bench, seed, seconds), which returns predict(x, mu)"


class Declined(AonnError):
    """A method does not take a problem. That is no failure of the run."""


class Attempt(NamedTuple):
    """An answer, with the `seconds` of training that it needs. A method's last one counts."""

    predict: Predict
    seconds: float
    status: str = FINISHED


Train = Callable[[Bench, int, float], Predict | Solution]
Method = Callable[[Bench, int, float], Iterator[Attempt]]


def require_elements(bench: Bench) -> SingleSolver:
    try:
        return SingleSolver(bench.problem)
    except AonnError as error:
        raise Declined(str(error)) from None


def timed(train: Train) -> Method:
    def method(bench: Bench, seed: int, seconds: float) -> Iterator[Attempt]:
        began = time.perf_counter()
        predict = train(bench, seed, seconds)
        took = time.perf_counter() - began
        if not callable(predict) and not isinstance(predict, Solution):
            raise AonnError(f"train must return predict(x, mu), not {brief(predict)}")
        yield Attempt(predict_of(predict) if isinstance(predict, Solution) else predict, took)

    return method


def check_file(path: Path) -> None:
    """As far as that can be done without running it."""
    try:
        code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
    except OSError as error:
        raise AonnError(f"cannot read the method {path}: {error.strerror}") from None
    except (SyntaxError, ValueError) as error:
        raise AonnError(f"{path} is not valid Python: {error}") from None
    if "train" not in code.co_names:
        raise AonnError(f"{path} {_WANTED}")


@contextmanager
def method_in(path: Path) -> Iterator[Method]:
    """Run the file. Meanwhile it may import its neighbours, and its errors name their line."""
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        train = runpy.run_path(str(path), run_name=path.stem).get("train")
        if not callable(train):
            raise AonnError(f"{path} {_WANTED}")
        yield timed(train)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        if not lines:
            raise
        cause = error if isinstance(error, AonnError) else f"{type(error).__name__}: {error}"
        raise AonnError(f"{path}, line {lines[-1]}: {cause}") from error
    finally:
        sys.path.remove(folder)

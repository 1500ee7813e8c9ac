"""Labelled solves by elements, made on demand and kept in a cache."""

import hashlib
import math
import time
import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import torch

from aonn import provenance, storage
from aonn.elements.single import SingleSolver
from aonn.errors import AonnError, AonnWarning, OutOfMemory
from aonn.problem.problem import Problem
from aonn.reference.solutions.distance import ROLES
from aonn.runtime.messages import Reporter
from aonn.runtime.parallel import Workers
from aonn.solution.arguments import describe_values
from aonn.solution.base import Solution
from aonn.solution.grid import at_points, box_of

ACCURACY = 2e-4
_WORTH_PROCESSES = 10.0  # Seconds of solves, beside which the start of a process is short.
_SECONDS_A_TASK = 2.0  # A task states the problem anew, and a finished one is never lost.

Solves = dict[str, np.ndarray]  # The arrays of a dataset, but for `mu` and `x`.


@dataclass(frozen=True, eq=False)
class Dataset:
    """Optimal solutions at m parameters and n points, as NumPy arrays.

    Attributes:
        mu: (m, D).
        x: (n, d), or (m, n, d) if each solve has points of its own. Any time is last.
        control, state, adjoint: (m, n) for one component, and else (m, n, components). They are
            NaN outside the domain, and a control is also NaN off its part.
        objective: (m,), the cost J.
        error: (m,), the estimated relative L2 error of each control.
        seconds: What the solves took together, also if they now came from the cache.
    """

    mu: np.ndarray
    x: np.ndarray
    control: np.ndarray
    state: np.ndarray
    adjoint: np.ndarray
    objective: np.ndarray
    error: np.ndarray
    seconds: float

    def __len__(self) -> int:
        return len(self.mu)

    def __repr__(self) -> str:
        size = f"{len(self)} solves at {self.x.shape[-2]} points"
        return f"<Dataset of {size}, within {self.error.max():.1e}, made in {self.seconds:.1f} s>"


@dataclass(frozen=True)
class Request:
    """`x` is (n, d) or (m, n, d)."""

    mu: np.ndarray
    x: np.ndarray
    accuracy: float

    def rows(self, chosen: range) -> "Request":
        x = self.x if self.x.ndim == 2 else self.x[chosen]
        return Request(self.mu[chosen], x, self.accuracy)

    def key(self, problem: Problem) -> str:
        stated = problem.to_dict(), self.accuracy, self.x.shape, provenance.code_hash()
        content = hashlib.sha256(repr(stated).encode())
        content.update(self.mu.tobytes() + self.x.tobytes())
        return content.hexdigest()[:24]


def make_dataset(solver: SingleSolver, request: Request, cache: Path | None) -> Dataset:
    """From the `cache` as far as it has the solves. A cache that fails is done without."""
    path = cache and cache / f"{request.key(solver.problem)}.npz"
    solves, count = _read(path), len(request.mu)
    found = [solves] if solves else []
    done = len(solves["error"]) if solves else 0
    if done < count:
        with Reporter(lambda: f"labelled {done} of {count} solves", shown=True):
            try:
                for new in _solved(solver, request.rows(range(done, count))):
                    found.append(new)
                    done += len(new["error"])
            finally:  # An interrupted call goes on from here.
                _write(path, found)
    arrays = _joined(found)
    if missed := int((arrays["error"] > request.accuracy).sum()):
        warnings.warn(
            f"{missed} of the {count} solves stalled above the accuracy of {request.accuracy:g}, "
            f"the worst at {arrays['error'].max():.1e}; data.error has each one's estimate",
            AonnWarning,
            stacklevel=3,
        )
    seconds = float(arrays.pop("seconds").sum())
    return Dataset(request.mu, request.x, seconds=seconds, **arrays)


def _joined(found: list[Solves]) -> Solves:
    return {name: np.concatenate([own[name] for own in found]) for name in found[0]}


def _read(path: Path | None) -> Solves | None:
    if path is None or not path.is_file():
        return None
    try:
        arrays = storage.read_archive(path)[1]
    except OutOfMemory:
        raise
    except AonnError:
        return None
    return arrays if arrays.keys() == {f.name for f in fields(Dataset)} - {"mu", "x"} else None


def _write(path: Path | None, found: list[Solves]) -> None:
    if path and found:
        with suppress(AonnError):
            storage.write_archive(path, {"kind": "dataset"}, _joined(found), compress=False)


def _solved(solver: SingleSolver, request: Request) -> Iterator[Solves]:
    """In order. The first solves tell whether the others are worth processes of their own."""
    count, jobs, seconds = len(request.mu), torch.get_num_threads(), list[float]()
    for row in range(count):
        # The very first also does the symbolic work.
        each = float(np.mean(seconds[1:])) if len(seconds) > 1 else 0.0
        if jobs > 1 and count - row > 1 and each * (count - row) > _WORTH_PROCESSES:
            size = min(math.ceil(_SECONDS_A_TASK / each), math.ceil((count - row) / jobs))
            tasks = [range(start, min(start + size, count)) for start in range(row, count, size)]
            yield from _in_processes(solver.problem, list(map(request.rows, tasks)), jobs)
            return
        solves = _solve(solver, request.rows(range(row, row + 1)))
        seconds.append(solves["seconds"][0])
        yield solves


def _in_processes(problem: Problem, requests: list[Request], jobs: int) -> Iterator[Solves]:
    stated, early, due = problem.to_dict(), dict[int, Solves](), 0
    with closing(Workers(jobs).run(_task, [(stated, own) for own in requests])) as replies:
        for index, reply in replies:
            if reply.failure is not None:
                raise AonnError(reply.failure)
            early[index] = reply.value
            while due in early:
                yield early.pop(due)
                due += 1


def _task(task: tuple[dict[str, Any], Request]) -> Solves:
    return _solve(SingleSolver(Problem.from_dict(task[0])), task[1])


def _solve(solver: SingleSolver, request: Request) -> Solves:
    points = np.broadcast_to(request.x, (len(request.mu), *request.x.shape[-2:]))
    return _joined(
        [_one(solver, mu, x, request.accuracy) for mu, x in zip(request.mu, points, strict=True)]
    )


def _fields_at(solution: Solution, mu: np.ndarray, x: np.ndarray) -> Solves:
    """By role. A span may end with a parameter, and the fields are NaN beyond it."""
    within = x.copy()
    if solution.problem.domain.timed:
        within[:, -1] = x[:, -1].clip(*box_of(solution.problem, mu)[:, -1])
    with warnings.catch_warnings(action="ignore", category=AonnWarning):
        values = at_points(solution, within, mu)
    is_there = (within == x).all(1)
    return {role: np.where(is_there, getattr(values, role).T, np.nan).T for role in ROLES}


def _one(solver: SingleSolver, mu: np.ndarray, x: np.ndarray, accuracy: float) -> Solves:
    began = time.perf_counter()
    solution = solver.solve(mu, accuracy)
    estimate = solution.record["estimate"]
    if estimate["relative"] is None:
        where = describe_values(solver.problem, mu.tolist())
        raise AonnError(f"there is no labelled solve{where}: {estimate['obstacle']}")
    solve: dict[str, Any] = _fields_at(solution, mu, x)
    solve |= {"objective": solution.objective(), "error": estimate["relative"]}
    solve["seconds"] = time.perf_counter() - began
    return {name: np.array([value]) for name, value in solve.items()}

"""Several finite element solves, each written to disk as soon as it ends."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aonn.choices import PAPER_TESTS
from aonn.errors import AonnError
from aonn.problem.problem import Problem
from aonn.reference import interpreter, stored
from aonn.reference.forms.geometry import choose_mesh_size, geometry, is_plain
from aonn.reference.forms.weak_form import section_of
from aonn.reference.sampled import SampledReference, solve_sampled
from aonn.reference.solutions.in_time import reference_solution
from aonn.reference.solutions.paraview import write_fields
from aonn.reference.solutions.steady import ReferenceSolution, describe, resolution_of
from aonn.reference.solve import check_time_steps, solve_reference, solve_statement
from aonn.runtime.parallel import Workers, in_this_process
from aonn.solution.base import refuse_overwrite
from aonn.storage import Arrays
from aonn.suite import get_problem


@dataclass(frozen=True)
class Task:
    """One solve, for a user's directory or for an entry of the package's store.

    `name` is a benchmark's or a file's. `stated` is the problem's `to_dict`, since a worker may
    not have that file.
    """

    name: str
    stated: dict[str, Any]
    mu: tuple[float, ...]
    target: Path | stored.Entry
    mesh_size: float | None = None
    overwrite: bool = False
    time_steps: int | None = None

    def __str__(self) -> str:
        return f"{self.name} at mu = {describe(self.mu)}" if self.mu else self.name

    @property
    def is_sampled(self) -> bool:
        return isinstance(self.target, stored.Entry) and self.target.kind == stored.SAMPLE


def plan(
    name: str,
    problem: Problem,
    parameters: Sequence[tuple[float, ...]],
    mesh_size: float | None,
    out: Path | None,
    overwrite: bool,
    time_steps: int | None = None,
) -> list[Task]:
    """A task for each parameter. Whatever can be refused is refused before the first solve."""
    root, tasks = out or Path("runs") / f"{Path(name).stem}-reference", []
    check_time_steps(problem, time_steps)
    in_space = section_of(problem) if problem.domain.timed else problem
    for mu in parameters:
        own_folder = mu and (out is None or len(parameters) > 1)
        directory = root / f"mu_{describe(mu, '_')}" if own_folder else root
        plain = name not in PAPER_TESTS and is_plain(in_space, mu)
        stretched = plain and geometry(in_space, mu).boxes_only
        choose_mesh_size(problem, mu, mesh_size, stretched)
        if blocked := [p for p in (directory, *directory.parents) if p.is_file()]:
            raise AonnError(f"{blocked[0]} is a file; --out needs a directory")
        if not overwrite:
            refuse_overwrite(directory)
        tasks.append(Task(name, problem.to_dict(), mu, directory, mesh_size, overwrite, time_steps))
    return tasks


def plan_regeneration(everything: bool) -> list[Task]:
    entries = stored.entries() if everything else stored.outdated()
    stated = {name: get_problem(name).to_dict() for name in {entry.name for entry in entries}}
    return [Task(entry.name, stated[entry.name], entry.mu, entry) for entry in entries]


def execute(tasks: Sequence[Task], report: Callable[[str], None], workers: Workers) -> None:
    """Run the tasks. One that fails does not stop the others, but raises at the end.

    Only this process writes, so a cluster needs FEniCS on its workers and no shared files.
    """
    if tasks and workers.scheduler is None and not (fenics := interpreter.status()).found:
        raise AonnError(fenics.advice)
    # The solver is a subprocess already, so one job at a time needs no further isolation.
    run = in_this_process if workers == Workers() else workers.run
    failures = []
    with closing(run(_solve, tasks)) as replies:
        for index, reply in replies:
            task = tasks[index]
            if reply.failure is not None:
                failures.append(f"{task}: {reply.failure}")
                continue
            make = SampledReference if task.is_sampled else reference_solution
            solution = make(Problem.from_dict(task.stated), task.mu, *reply.value)
            solution.record["machine"]["contended"] |= workers.contend(len(tasks))
            report(_store(task, solution))
    if len(tasks) > 1 and failures:
        failures.insert(0, f"{len(failures)} of {len(tasks)} solves failed")
    if failures:
        raise AonnError("\n  ".join(failures))


def _solve(task: Task) -> tuple[Arrays, dict[str, Any]]:
    if task.is_sampled:
        sample = solve_sampled(task.name, Problem.from_dict(task.stated), task.mu)
        return sample.arrays, sample.record
    if task.name in PAPER_TESTS:
        solution = solve_reference(task.name, task.mu, task.mesh_size)
    else:
        problem = Problem.from_dict(task.stated)
        solution = solve_statement(problem, task.mu, task.mesh_size, task.time_steps)
    return solution.arrays, solution.record


def _store(task: Task, solution: ReferenceSolution | SampledReference) -> str:
    if isinstance(task.target, stored.Entry):
        stored.store(task.target, solution)
        where = task.target.path
    else:
        assert isinstance(solution, ReferenceSolution)
        where = task.target
        if not task.overwrite:
            refuse_overwrite(where)
        # The solution goes last: its presence marks the directory as finished.
        write_fields(solution, where)
        solution.save(where, overwrite=task.overwrite)
    record = solution.record
    mark = " (under contention)" if record["machine"]["contended"] else ""
    return (
        f"{task}: J = {record['objective']:.7g}, |u| = {record['control_norm']:.5g} "
        f"(L2 error about {record['error_estimate']['control']:.1e}); {resolution_of(record)}, "
        f"{record['iterations']} iterations, {record['seconds']:.1f} s{mark} -> {where}"
    )

"""Finite element solves, each on two meshes so that it carries an estimate of its own error."""

from typing import Any

from aonn.devices import machine
from aonn.errors import require_choice
from aonn.problem.statement import Problem
from aonn.reference import interpreter
from aonn.reference.distance import distances
from aonn.reference.geometry import choose_mesh_size
from aonn.reference.solution import ReferenceSolution
from aonn.reference.weak_form import weak_form
from aonn.solution.arguments import check_parameters
from aonn.suite import NAMES, PAPER_TESTS, get_problem


def solve_reference(name: str, mu: Any = None, mesh_size: float | None = None) -> ReferenceSolution:
    """Solve a benchmark at one parameter. Tests 1 to 5 use their separately written UFL forms."""
    require_choice("problem", name, NAMES)
    problem = get_problem(name)
    if name not in PAPER_TESTS:
        return solve_statement(problem, mu, mesh_size)
    values = one_parameter(problem, mu)
    size = None if mesh_size is None else choose_mesh_size(problem, values, mesh_size)
    return _solve(problem, values, {"problem": name, "mesh_size": size}, order=2)


def solve_statement(
    problem: Problem, mu: Any = None, mesh_size: float | None = None
) -> ReferenceSolution:
    """Solve any problem at one parameter, from its state equation and its cost."""
    values = one_parameter(problem, mu)
    stated = weak_form(problem, values)
    job = {"problem": stated, "mesh_size": choose_mesh_size(problem, values, mesh_size)}
    return _solve(problem, values, job, order=2 if stated["geometry"]["regular"] else 1)


def one_parameter(problem: Problem, mu: Any) -> tuple[float, ...]:
    return tuple(float(value) for value in check_parameters(problem, mu)[0])


def _solve(
    problem: Problem, mu: tuple[float, ...], job: dict[str, Any], order: int
) -> ReferenceSolution:
    """The estimate is Richardson's, |fine - coarse| / (2^order - 1), plus the optimiser's error.

    The elements have order 3. Assuming less keeps the estimate on the safe side.
    """
    # The coarse solve goes first and bears the compiling of the forms, so the fine one is timed
    # without it. Neither starts from the other.
    results = interpreter.run([{**job, "mu": mu, "coarsening": factor} for factor in (2, 1)])
    coarse, fine = (
        ReferenceSolution(problem, mu, arrays, record)
        for arrays, record in zip(results.arrays, results.records, strict=True)
    )
    gaps, sizes = distances(coarse, fine)
    record = fine.record
    record["error_estimate"] = {role: gap / (2**order - 1) for role, gap in gaps.items()}
    record["error_estimate"]["control"] += record["stationarity"] * sizes["control"]
    record["versions"] = results.versions
    record["machine"] = {
        **machine(),
        # The solver has one thread, so it lost the rest of its wall time to other processes.
        "contended": record["cpu_seconds"] < 0.9 * record["seconds"],
    }
    return fine

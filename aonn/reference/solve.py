"""Finite element solves, each on two meshes so that it carries an estimate of its own error."""

from typing import Any

from aonn.devices import machine
from aonn.problem.statement import Problem
from aonn.reference import interpreter
from aonn.reference.distance import distances
from aonn.reference.geometry import choose_mesh_size
from aonn.reference.solution import ReferenceSolution
from aonn.reference.switches import switching_difference
from aonn.reference.weak_form import weak_form
from aonn.solution.arguments import check_parameters
from aonn.suite import PAPER_TESTS, get_problem

# With this relative error in the reference's control, `verify` can confirm an error of 1e-3.
ACCURACY = 1.8e-4
_COARSE = "coarse."


def solve_reference(name: str, mu: Any = None, mesh_size: float | None = None) -> ReferenceSolution:
    """Solve a benchmark at one parameter. Tests 1 to 5 use their separately written UFL forms."""
    problem = get_problem(name)
    if name not in PAPER_TESTS:
        return solve_statement(problem, mu, mesh_size)
    values = one_parameter(problem, mu)
    size = None if mesh_size is None else choose_mesh_size(problem, values, mesh_size)
    # The coarse solve goes first and bears the compiling of the forms, so the fine one is timed
    # without it. Neither starts from the other.
    job = {"problem": name, "mu": values, "mesh_size": size}
    results = interpreter.run([{**job, "coarsening": factor} for factor in (2, 1)])
    coarse, fine = (
        ReferenceSolution(problem, values, arrays, record)
        for arrays, record in zip(results.arrays, results.records, strict=True)
    )
    return _with_estimate(fine, coarse, 2, results.versions)


def solve_statement(
    problem: Problem, mu: Any = None, mesh_size: float | None = None
) -> ReferenceSolution:
    """Solve any problem at one parameter, from its state equation and its cost.

    The mesh is graded by the solution. Without a `mesh_size` it is also refined, as far as the
    memory allows, until the estimate of the control's relative error is below `ACCURACY`.
    """
    values = one_parameter(problem, mu)
    stated = weak_form(problem, values)
    order = 2 if stated["geometry"]["regular"] else 1
    size = choose_mesh_size(problem, values, mesh_size, stated["geometry"]["boxes_only"])
    adaptivity = {"difference": ACCURACY * (2**order - 1), "refine": mesh_size is None}
    job = {"problem": stated, "mu": values, "mesh_size": size, "adaptivity": adaptivity}
    results = interpreter.run([job])
    (arrays,), (record,) = results.arrays, results.records
    names = [name for name in arrays if name.startswith(_COARSE)]
    coarse_arrays = {name.removeprefix(_COARSE): arrays.pop(name) for name in names}
    coarse = ReferenceSolution(problem, values, coarse_arrays, record.pop("coarse"))
    fine = ReferenceSolution(problem, values, arrays, record)
    solution = _with_estimate(fine, coarse, order, results.versions)
    solution.record["error_estimate"]["control"] += switching_difference(fine, coarse)
    return solution


def one_parameter(problem: Problem, mu: Any) -> tuple[float, ...]:
    return tuple(float(value) for value in check_parameters(problem, mu)[0])


def _with_estimate(
    fine: ReferenceSolution, coarse: ReferenceSolution, order: int, versions: dict[str, str]
) -> ReferenceSolution:
    """The estimate is Richardson's, |fine - coarse| / (2^order - 1), plus the solve's own errors.

    The elements have order 3. Assuming less keeps the estimate on the safe side.
    """
    gaps, sizes = distances(coarse, fine)
    record = fine.record
    rounding = record.pop("rounding")
    record["error_estimate"] = {
        role: gap / (2**order - 1) + rounding.get(role, 0.0) for role, gap in gaps.items()
    }
    record["error_estimate"]["control"] += record["stationarity"] * sizes["control"]
    record["versions"] = versions
    record["machine"] = {
        **machine(),
        # The solver has one thread, so it lost the rest of its wall time to other processes.
        "contended": record["cpu_seconds"] < 0.9 * record["seconds"],
    }
    return fine

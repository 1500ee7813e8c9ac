"""Finite element solves, each on two meshes so that it carries an estimate of its own error."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import sympy

from aonn.errors import AonnError
from aonn.geometry.parts import LINE, ONCE
from aonn.problem.problem import Problem
from aonn.problem.statement.kinds import elements_only
from aonn.problem.statement.symbols import labels_of, symbols_of
from aonn.reference import interpreter
from aonn.reference.forms.geometry import choose_mesh_size, is_general
from aonn.reference.forms.weak_form import weak_form
from aonn.reference.solutions.distance import ROLES, distances
from aonn.reference.solutions.in_time import ReferenceInTime
from aonn.reference.solutions.steady import ReferenceSolution
from aonn.reference.solutions.switches import switching_difference
from aonn.runtime.devices import machine
from aonn.solution.arguments import check_parameters
from aonn.suite import get_problem
from aonn.symbolic import jets

# With this relative error in the reference's control, `verify` can confirm an error of 1e-3.
ACCURACY = 1.8e-4
CONSTRAINED = 10  # times that is the aim where a multiplier may be a measure, and converges slowly.
FIRST_STEPS = 16
SINGLE_PRECISION = 2.0**-23  # In time, a control's values are kept in that.
STEP_RANGE = 2, 4096  # The estimate needs half as many, and all steps are held in memory.
# The optimiser's error is then a twentieth of `ACCURACY`. Nothing can take over from it.
STOPPING_IN_TIME = {"tolerance": 1e-5, "max_iterations": 2000}
# An interior point method gains only a bit an iteration where a bound is barely active.
STOPPING_IN_GENERAL = {"tolerance": 1e-5}
_COARSE = "coarse."


def solve_reference(name: str, mu: Any = None, mesh_size: float | None = None) -> ReferenceSolution:
    """Solve one of Tests 1 to 5 at one parameter, with its separately written UFL forms."""
    problem = get_problem(name)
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
    problem: Problem,
    mu: Any = None,
    mesh_size: float | None = None,
    time_steps: int | None = None,
    *,
    accuracy: float = ACCURACY,
) -> ReferenceSolution:
    """Solve any problem at one parameter, from its state equation and its cost.

    The mesh is graded by the solution. Without a `mesh_size` it is also refined, as far as the
    memory allows, until the estimate of the control's relative error is below `accuracy`.
    In time the same goes for the steps and `time_steps`, and for the error of every field
    that is not singular.
    """
    values = one_parameter(problem, mu)
    check_time_steps(problem, time_steps)
    stated = weak_form(problem, values)
    order = _order(problem, regular=stated["geometry"]["regular"])
    size = choose_mesh_size(problem, values, mesh_size, stated["geometry"]["boxes_only"])
    job = {"problem": stated, "mu": values, "mesh_size": size}
    accuracy *= CONSTRAINED if _has_pointwise_constraint(problem) else 1
    if problem.domain.timed:
        refine = mesh_size is None, time_steps is None
        job["adaptivity"] = {"accuracy": accuracy, "refine": refine}
        return _solve_in_time(problem, job | {"time_steps": int(time_steps or FIRST_STEPS)}, order)
    job["adaptivity"] = {"difference": accuracy * (2**order - 1), "refine": mesh_size is None}
    if is_general(problem):
        job["stopping"] = STOPPING_IN_GENERAL
    results = interpreter.run([job])
    (arrays,), (record,) = results.arrays, results.records
    names = [name for name in arrays if name.startswith(_COARSE)]
    coarse_arrays = {name.removeprefix(_COARSE): arrays.pop(name) for name in names}
    coarse = ReferenceSolution(problem, values, coarse_arrays, record.pop("coarse"))
    fine = ReferenceSolution(problem, values, arrays, record)
    solution = _with_estimate(fine, coarse, order, results.versions)
    solution.record["error_estimate"]["control"] += switching_difference(fine, coarse)
    return solution


def _order(problem: Problem, *, regular: bool) -> float:
    """The order of convergence that the estimate assumes."""
    if not elements_only(problem):
        return 2 if regular else 1
    dimension = problem.domain.space.dimension
    # A point where a bound is touched is a node of the mesh, and two meshes may share that node.
    if _has_pointwise_constraint(problem) or (dimension == 3 and problem.points):
        return 0.5
    # The adjoint jumps across a line on which a slope is observed, and its elements cannot.
    on_lines = (term for part, term in problem.placed_terms() if part.kind == LINE)
    if _has_slopes(problem, sympy.Tuple(*on_lines)):
        return 0.5
    # The flux of a quadratic has order 2 at best, and a control in a coefficient follows it.
    rough = (dimension > 1 and problem.points) or _follows_gradients(problem)
    return 2 if regular and not rough else 1


def _has_pointwise_constraint(problem: Problem) -> bool:
    return any(own.part.kind != ONCE for own in problem.constraints)


def _follows_gradients(problem: Problem) -> bool:
    fields = symbols_of([control for control in problem.controls if not control.number])
    slopes = sympy.Tuple(*(row.diff(u) for row in problem.equations for u in fields))
    return _has_slopes(problem, slopes)


def _has_slopes(problem: Problem, terms: sympy.Basic) -> bool:
    return any(map(jets.derivative_order, jets.jets_in(terms, labels_of(problem.states))))


def _solve_in_time(problem: Problem, job: dict[str, Any], order: float) -> ReferenceSolution:
    """The solver estimates the errors itself, as the fields are too large to compare here."""
    constrained = _has_pointwise_constraint(problem)
    tolerance = STOPPING_IN_TIME["tolerance"] * (CONSTRAINED if constrained else 1)
    job["stopping"] = STOPPING_IN_TIME | {"tolerance": tolerance}
    job["estimate"] = {
        "order_in_space": order,
        "order_in_time": 1 if constrained else 2,
        "roles": _resolved_roles(problem),
    }
    results = interpreter.run([job])
    (arrays,), (record,) = results.arrays, results.records
    in_space, in_time = record["error_in_space"], record["error_in_time"]
    estimate = {role: in_space[role] + in_time[role] for role in in_space}
    estimate["control"] += SINGLE_PRECISION * record["control_norm"]
    complete_record(record, estimate, record["control_norm"], results.versions)
    return ReferenceInTime(problem, job["mu"], arrays, record)


def _resolved_roles(problem: Problem) -> Sequence[str]:
    """Those whose relative errors can fall. Any other would take all cells and steps there are.

    A constraint or a point makes fields singular, and an adjoint vanishes if scalars fit the data.
    """
    if _has_pointwise_constraint(problem) or (
        problem.points and problem.domain.space.dimension > 1
    ):
        return ["control"]
    return ["control", "state"] if problem.scalars or problem.points else ROLES


def check_time_steps(problem: Problem, steps: Any) -> None:
    if steps is None:
        return
    if not problem.domain.timed:
        raise AonnError(f"{problem.name} does not depend on time, so it takes no time steps")
    fewest, most = STEP_RANGE
    if not (isinstance(steps, Integral) and fewest <= int(steps) <= most):
        raise AonnError(
            f"the time steps must be a whole number from {fewest} to {most}, not {steps!r}"
        )


def one_parameter(problem: Problem, mu: Any) -> tuple[float, ...]:
    return tuple(float(value) for value in check_parameters(problem, mu)[0])


def _with_estimate(
    fine: ReferenceSolution, coarse: ReferenceSolution, order: float, versions: dict[str, str]
) -> ReferenceSolution:
    """The estimate is Richardson's, |fine - coarse| / (2^order - 1), plus the solve's own errors.

    The elements have order 3. Assuming less keeps the estimate on the safe side.
    """
    gaps, sizes = distances(coarse, fine)
    estimate = {role: gap / (2**order - 1) for role, gap in gaps.items()}
    complete_record(fine.record, estimate, sizes["control"], versions)
    return fine


def complete_record(
    record: dict[str, Any], estimate: dict[str, float], size: float, versions: dict[str, str]
) -> None:
    """Enter the estimate with the solve's own errors added, for a control of this `size`."""
    rounding = record.pop("rounding")
    record["error_estimate"] = {role: e + rounding.get(role, 0.0) for role, e in estimate.items()}
    record["error_estimate"]["control"] += record["stationarity"] * size
    if not all(map(math.isfinite, record["error_estimate"].values())):
        raise AonnError("the finite element solve failed: its fields are not finite everywhere")
    record["versions"] = versions
    record["machine"] = {
        **machine(),
        # The solver has one thread, so it lost the rest of its wall time to other processes.
        "contended": record["cpu_seconds"] < 0.9 * record["seconds"],
    }

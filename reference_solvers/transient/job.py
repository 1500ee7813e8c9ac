"""A job for a statement in time. It also has `time_steps`, the number of steps to begin with.

Its `adaptivity` and its `estimate` have the fields of `Adaptivity` and `Estimate`. The arrays of
fields and controls have the stages as their first axis, and "times" holds the edges of the steps.
The task "taylor" has a record for each control, by name.
"""

from typing import Any

import numpy as np

from reference_solvers import checks
from reference_solvers.backend import dolfin
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.forms.statement import Statement
from reference_solvers.optimisation.optimisers import Stopping
from reference_solvers.results import (
    Arrays,
    Result,
    control_record,
    mesh_arrays,
    mesh_record,
    support_arrays,
)
from reference_solvers.transient.adaptivity import Adaptivity, solve_adaptively
from reference_solvers.transient.confirm import confirm
from reference_solvers.transient.instant import Instant
from reference_solvers.transient.levels import Level
from reference_solvers.transient.problem import ProblemInTime
from reference_solvers.transient.rounds import Estimate
from reference_solvers.transient.steps import Steps
from reference_solvers.transient.sweeps import Sweeps


def run_in_time(job: dict[str, Any], stopping: Stopping) -> Result:
    stated, mu, size, count = (job[key] for key in ("problem", "mu", "mesh_size", "time_steps"))
    statement = Statement(stated)
    if job.get("task") == "taylor":
        instant = Instant(stated, mu, Quadrature(statement.layout(size).mesh(size)))
        steps = Steps.even(stated["time"]["breaks"], count)
        sweeps = Sweeps(ProblemInTime(instant, steps))
        for penalty in sweeps.problem.penalties.values():
            # Without a stiffness its term is multipliers x constraint, which has no kink.
            penalty.multipliers = np.random.default_rng(0).uniform(1, 2, penalty.shares.shape)
        names = [control["name"] for control in stated["controls"]]
        return {name: checks.taylor_orders(sweeps, k) for k, name in enumerate(names)}, {}
    adaptivity = Adaptivity(**job["adaptivity"], estimate=Estimate(**job["estimate"]))
    best = solve_adaptively(statement, mu, size, count, adaptivity, stopping)
    problem, optimum = best.fine.problem, best.fine.optimum
    record = mesh_record(problem.instant.states, best.size)
    record |= control_record(problem, optimum, stopping)
    record["tracking"] += problem.lent @ optimum.iterate.control**2 / 2
    record |= {
        "time_steps": len(problem.steps),
        "norms": best.fine.norms,
        "error_in_space": best.in_space,
        "error_in_time": best.in_time,
        "last_round_seconds": best.seconds,
        "projected_gradient": None,
    }
    if optimum.rounding:
        record["rounding"] = {**optimum.rounding, "adjoint": best.fine.norms["adjoint"]}
    else:
        record["projected_gradient"] = confirm(Sweeps(problem), optimum.iterate, stopping.tolerance)
    return record, _arrays(best.fine)


def _arrays(level: Level) -> Arrays:
    """The controls' arrays are the largest. Single precision is far below their error."""
    problem, iterate = level.problem, level.optimum.iterate
    instant, arrays = problem.instant, {}
    shares = zip(instant.stated["controls"], problem.split(iterate.sensitivity), strict=True)
    for entry, (control, sensitivity) in shares:
        name = entry["name"]
        if control.points.is_scalar:
            arrays[f"scalar.{name}"] = problem.tables(iterate.control)[name][0]
        else:
            arrays.update(support_arrays(name, control, sensitivity, control.points.rule))
    for name in (name for name in arrays if name.endswith((".free", ".threshold"))):
        arrays[name] = arrays[name].astype(np.float32)
    fields = _fields(instant, "", iterate.state) | _fields(instant, "adjoint_", iterate.adjoint)
    return {**arrays, **mesh_arrays(instant.points.mesh, fields), "times": problem.steps.edges}


def _fields(instant: Instant, prefix: str, coefficients: np.ndarray) -> Arrays:
    """Nodal values. A floating pressure has mean zero at every instant."""
    states, fields = instant.states, {}
    tests = states.split(dolfin.TestFunction(states.space))
    for unknown, test in zip(states.unknowns, tests, strict=True):
        if unknown.uniform:
            continue
        values = states.nodal_values(coefficients, unknown)
        if unknown.floating:
            volumes = dolfin.assemble(test * instant.points.dx).get_local()
            values -= (coefficients @ volumes / volumes.sum())[:, None, None]
        fields[prefix + unknown.name] = values
    return fields

"""Turn a request into results.

A request is {"format": 1, "jobs": [job, ...]}. A job has the keys

    problem      the name of a file in `problems`, or a statement in weak form (see `Statement`)
    mu           the parameter values
    mesh_size    optional for a name, as its file has a default
    coarsening   optional for a name; multiplies the mesh size
    points       for a name whose mesh is mapped: where its fields are wanted
    task         optional for a name: "solve" (the default), "errors", "taylor",
                 "stationarity" or "printed_update"; a statement may have "taylor", or
                 "survey" for the boundary of a first mesh, which needs only its "geometry"
    adaptivity   for a statement; the fields of `Adaptivity`
    stopping     optional; the fields of `Stopping`
    options      optional; keyword arguments of the problem's `model`

A statement is also solved on a mesh twice as coarse. That solve's record is under "coarse", and
the names of its arrays begin with "coarse.". For a statement in time see `transient.job`, and
for one with scalars, numbers or constraints `general.job`.
"""

import importlib
import json
import time
from pathlib import Path
from typing import Any

import numpy as np

from reference_solvers import checks
from reference_solvers.adaptivity import Adaptivity, solve_adaptively
from reference_solvers.backend import versions
from reference_solvers.failure import SolverFailure
from reference_solvers.forms.discrete import DiscreteProblem, Optimum
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.forms.statement import Statement
from reference_solvers.general.job import run_general
from reference_solvers.meshes.fitted import Fitted
from reference_solvers.optimisation.minimise import confirm, minimise
from reference_solvers.optimisation.optimisers import Stopping
from reference_solvers.optimisation.reduced import ReducedCost
from reference_solvers.results import (
    Result,
    boundary_arrays,
    control_record,
    mesh_arrays,
    mesh_record,
    support_arrays,
)
from reference_solvers.transient.job import run_in_time

FORMAT = 1
TESTS = ("test1", "test2", "test3", "test4", "test5", "test9")


def run(request: dict[str, Any], out: Path) -> None:
    if request.get("format") != FORMAT:
        raise SolverFailure(f"the request has format {request.get('format')}, not {FORMAT}")
    results = [_run_job(job) for job in request["jobs"]]
    for index, (_, arrays) in enumerate(results):
        np.savez(out / f"{index}.npz", **arrays)
    result = {"format": FORMAT, "versions": versions(), "records": [item[0] for item in results]}
    (out / "result.json").write_text(json.dumps(result), encoding="utf-8")


def _run_job(job: dict[str, Any]) -> Result:
    started, started_cpu = time.perf_counter(), time.process_time()
    solve = _run_statement if isinstance(job["problem"], dict) else _run_test
    record, arrays = solve(job, Stopping(**job.get("stopping", {})))
    record["seconds"] = time.perf_counter() - started
    record["cpu_seconds"] = time.process_time() - started_cpu
    return record, arrays


def _run_test(job: dict[str, Any], stopping: Stopping) -> Result:
    name, mu, task = job["problem"], job["mu"], job.get("task", "solve")
    if name not in TESTS:
        raise SolverFailure(f"unknown problem {name!r}; choose from {', '.join(TESTS)}")
    definition = importlib.import_module(f"reference_solvers.problems.{name}")
    size = (job.get("mesh_size") or definition.MESH_SIZE) * job.get("coarsening", 1)
    points = Quadrature(definition.mesh(mu, size), order=getattr(definition, "ORDER", 2))
    model = definition.model(mu, points, **job.get("options", {}))
    problem = DiscreteProblem(model.forms(points), points)
    if task == "taylor":
        return checks.taylor_orders(ReducedCost(problem)), {}
    if task == "stationarity":
        return checks.exact_stationarity(problem, model), {}

    optimum = minimise(problem, stopping)
    if task == "printed_update":
        return checks.printed_update(problem, optimum.iterate.control), {}
    record = _record(problem, optimum, size, stopping)
    record["projected_gradient"] = confirm(problem, optimum, stopping)
    if task == "errors":
        return {**record, "errors": checks.exact_errors(problem, model, optimum.iterate)}, {}
    if "points" in job:
        x, iterate = definition.on_the_mesh(mu, np.array(job["points"])), optimum.iterate
        state, adjoint = (problem.states.at_points(a, x) for a in (iterate.state, iterate.adjoint))
        return record, {"state": state, "adjoint": adjoint}
    return record, mesh_arrays(points.mesh, problem.fields(optimum.iterate))


def _run_statement(job: dict[str, Any], stopping: Stopping) -> Result:
    if "time" in job["problem"]:
        return run_in_time(job, stopping)
    if job.get("task") == "survey":
        layout = Fitted.ungraded(job["problem"]["geometry"])
        return {}, boundary_arrays(layout.simplices(job["mesh_size"]))
    if "general" in job["problem"]:
        return run_general(job, stopping)
    statement = Statement(job["problem"])
    if job.get("task") == "taylor":
        points = Quadrature(statement.layout(job["mesh_size"]).mesh(job["mesh_size"]))
        problem = DiscreteProblem(statement.forms(job["mu"], points), points)
        return checks.taylor_orders(ReducedCost(problem)), {}
    adaptivity = Adaptivity(**job["adaptivity"])
    pair = solve_adaptively(statement, job["mu"], job["mesh_size"], adaptivity, stopping)
    records, arrays = [], {}
    for prefix, level in {"": pair.fine, "coarse.": pair.coarse}.items():
        records.append(_record(level.problem, level.optimum, level.size, stopping))
        own = mesh_arrays(level.problem.points.mesh, level.problem.fields(level.optimum.iterate))
        own |= _control_arrays(level.problem, level.optimum, job["problem"]["controls"])
        arrays.update({prefix + name: values for name, values in own.items()})
    gradient = confirm(pair.fine.problem, pair.fine.optimum, stopping)
    return {**records[0], "projected_gradient": gradient, "coarse": records[1]}, arrays


def _record(
    problem: DiscreteProblem, optimum: Optimum, size: float, stopping: Stopping
) -> dict[str, Any]:
    return {**mesh_record(problem.states, size), **control_record(problem, optimum, stopping)}


def _control_arrays(
    problem: DiscreteProblem, optimum: Optimum, stated: list[dict[str, Any]]
) -> dict[str, np.ndarray]:
    """What each control is recovered from, as `aonn.reference.solutions.steady` describes it.

    A control may enter through any coefficient, so the adjoint alone does not give it.
    """
    shares = problem.split(optimum.iterate.sensitivity)
    if len(shares) == 1 and shares[0][0].points is problem.points:
        return {"sensitivity": problem.points.project(shares[0][1])}
    arrays = {}
    for entry, (control, sensitivity) in zip(stated, shares, strict=True):
        arrays.update(support_arrays(entry["name"], control, sensitivity, control.points))
    return arrays

"""Turn a request into results.

A request is {"format": 1, "jobs": [job, ...]}. A job has the keys

    problem      "test1" to "test5", or a statement in weak form (see `Statement`)
    mu           the parameter values
    mesh_size    optional for the five tests, which have defaults
    coarsening   optional; multiplies the mesh size
    task         "solve" (the default), "errors", "taylor", "stationarity" or "printed_update"
    stopping     optional; the fields of `Stopping`
    options      optional; keyword arguments of the problem's `model`
"""

import importlib
import json
import time
from pathlib import Path
from typing import Any

import numpy as np

from reference_solvers import checks
from reference_solvers.backend import versions
from reference_solvers.failure import SolverFailure
from reference_solvers.optimisers import Stopping, minimise
from reference_solvers.quadrature import Quadrature
from reference_solvers.reduced import ReducedProblem
from reference_solvers.statement import Statement

FORMAT = 1
TESTS = ("test1", "test2", "test3", "test4", "test5")


def run(request: dict[str, Any], out: Path) -> None:
    if request.get("format") != FORMAT:
        raise SolverFailure(f"the request has format {request.get('format')}, not {FORMAT}")
    results = [_run_job(job) for job in request["jobs"]]
    for index, (_, arrays) in enumerate(results):
        np.savez(out / f"{index}.npz", **arrays)
    result = {"format": FORMAT, "versions": versions(), "records": [item[0] for item in results]}
    (out / "result.json").write_text(json.dumps(result), encoding="utf-8")


def _definition(problem: Any) -> Any:
    if isinstance(problem, dict):
        return Statement(problem)
    if problem not in TESTS:
        raise SolverFailure(f"unknown problem {problem!r}; choose from {', '.join(TESTS)}")
    return importlib.import_module(f"reference_solvers.problems.{problem}")


def _run_job(job: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    definition, mu, task = _definition(job["problem"]), job["mu"], job.get("task", "solve")
    started, started_cpu = time.perf_counter(), time.process_time()
    size = (job.get("mesh_size") or definition.MESH_SIZE) * job.get("coarsening", 1)
    points = Quadrature(definition.mesh(mu, size))
    problem = ReducedProblem(definition.model(mu, points, **job.get("options", {})), points)
    if task == "taylor":
        return checks.taylor_orders(problem), {}
    if task == "stationarity":
        return checks.exact_stationarity(problem), {}

    stopping = Stopping(**job.get("stopping", {}))
    optimum = minimise(problem, stopping)
    control = optimum.iterate.control
    if task == "printed_update":
        return checks.printed_update(problem, control), {}
    record = {
        "mesh_size": size,
        "cells": points.mesh.num_cells(),
        "unknowns": problem.states.space.dim(),
        "optimiser": optimum.optimiser,
        "iterations": optimum.iterations,
        "evaluations": problem.evaluations,
        "tolerance": stopping.tolerance,
        "stationarity": problem.stationarity(optimum.iterate),
        "objective": problem.objective(optimum.iterate),
        "tracking": optimum.iterate.tracking,
        "half_control_squared": points.norm(control) ** 2 / 2,
        "control_norm": points.norm(control),
        "control_l1_norm": float(np.sum(points.weights * np.abs(control))),
        "seconds": time.perf_counter() - started,
        "cpu_seconds": time.process_time() - started_cpu,
    }
    if task == "errors":
        return {**record, "errors": checks.exact_errors(problem)}, {}
    arrays = {"field." + name: values for name, values in problem.fields().items()}
    if isinstance(definition, Statement):
        # The control may enter through any coefficient, so the adjoint alone does not give it.
        arrays["sensitivity"] = points.project(optimum.iterate.sensitivity)
    # dolfin's arrays are views into the mesh, which does not outlive this call.
    arrays.update(vertices=points.mesh.coordinates().copy(), cells=points.mesh.cells().copy())
    return record, arrays

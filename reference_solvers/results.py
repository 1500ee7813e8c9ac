"""The parts of a job's record and arrays that every kind of solve has."""

from typing import Any

import numpy as np

from reference_solvers.forms.controls import DiscreteControl
from reference_solvers.forms.discrete import ControlSpace, Optimum
from reference_solvers.forms.quadrature import FacetRule, Quadrature, Rule
from reference_solvers.forms.spaces import StateSpace
from reference_solvers.meshes.simplices import Simplices, normals_of
from reference_solvers.optimisation.optimisers import Stopping

Arrays = dict[str, Any]
Result = tuple[dict[str, Any], Arrays]  # a record, and arrays


def mesh_record(states: StateSpace, size: float) -> dict[str, Any]:
    return {"mesh_size": size, "cells": states.mesh.num_cells(), "unknowns": states.space.dim()}


def control_record(problem: ControlSpace, optimum: Optimum, stopping: Stopping) -> dict[str, Any]:
    control = optimum.iterate.control
    return {
        "optimiser": optimum.optimiser,
        "iterations": optimum.iterations,
        "evaluations": problem.evaluations,
        "tolerance": stopping.tolerance,
        "stationarity": optimum.stationarity,
        "rounding": optimum.rounding,
        "objective": problem.objective(optimum.iterate),
        "tracking": optimum.iterate.tracking,
        "half_control_squared": problem.norm(control) ** 2 / 2,
        "control_norm": problem.norm(control),
        "control_l1_norm": float(np.sum(problem.weights * np.abs(control))),
    }


def mesh_arrays(mesh: Any, fields: Arrays) -> Arrays:
    arrays = {"field." + name: values for name, values in fields.items()}
    # dolfin's arrays are views into the mesh, which does not outlive the job.
    return {**arrays, "vertices": mesh.coordinates().copy(), "cells": mesh.cells().copy()}


def boundary_arrays(mesh: Simplices) -> Arrays:
    """Those of a `Survey` in aonn."""
    cells, corners = np.nonzero(mesh.on_boundary)
    facets = mesh.facets[cells, corners]
    normals = normals_of(mesh.vertices[facets])
    outwards = mesh.vertices[facets[:, 0]] - mesh.vertices[mesh.cells[cells, corners]]
    return {
        "vertices": mesh.vertices,
        "facets": facets,
        "normals": normals * np.sign(np.sum(normals * outwards, axis=1, keepdims=True)),
        "places": mesh.places[cells, corners],
        "faces": mesh.faces[cells, corners],
        "regions": mesh.regions[cells],
    }


def support_arrays(
    name: str, control: DiscreteControl, sensitivity: np.ndarray, rule: Any
) -> Arrays:
    """Those of a `Support` in aonn. `rule` has the control's points in space."""
    own = {"simplices": rule.simplices} if isinstance(rule, Rule) else {}
    own["free"] = control.points.project(-sensitivity / control.alpha)
    own["threshold"] = control.points.project(control.sparsity / control.alpha)
    own |= {"spheres": rule.spheres} if isinstance(rule, FacetRule) else {}
    own |= {"cells": rule.cells} if isinstance(rule, Quadrature) else {}
    return {f"control.{name}.{key}": values for key, values in own.items()}

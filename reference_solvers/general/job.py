"""A job whose statement is "general", as `aonn.reference.forms.general` writes it."""

from typing import Any

from reference_solvers.adaptivity import Adaptivity
from reference_solvers.forms.statement import Statement
from reference_solvers.general import checks
from reference_solvers.general.interior import NAME, NOISE
from reference_solvers.general.programme import COST, Programme
from reference_solvers.general.rounds import Level, solve_in_rounds
from reference_solvers.optimisation.optimisers import Stopping
from reference_solvers.results import Arrays, Result, mesh_arrays, mesh_record


def run_general(job: dict[str, Any], stopping: Stopping) -> Result:
    stated, mu, size = job["problem"], job["mu"], job["mesh_size"]
    if job.get("task") == "taylor":
        mesh = Statement(stated).layout(size).mesh(size)
        return checks.taylor_orders(Programme(stated, mu, mesh)), {}
    adaptivity = Adaptivity(**job["adaptivity"])
    coarse, fine = solve_in_rounds(stated, mu, size, adaptivity, stopping.tolerance)
    record = _record(fine, stopping) | {"coarse": _record(coarse, stopping)}
    record["projected_gradient"] = checks.confirm(fine.programme, fine.minimum)
    return record, _arrays(fine) | {"coarse." + k: v for k, v in _arrays(coarse).items()}


def _record(level: Level, stopping: Stopping) -> dict[str, Any]:
    minimum = level.minimum
    return {
        **mesh_record(level.programme.states, level.size),
        "optimiser": NAME,
        "iterations": minimum.iterations,
        "tolerance": stopping.tolerance,
        "stationarity": minimum.stationarity,
        "rounding": {"objective": minimum.gap + NOISE * minimum.scale},
        "objective": level.programme.terms.values(minimum.point.vector)[COST],
        "control_norm": level.norm(),
    }


def _arrays(level: Level) -> Arrays:
    states, whole, fields = level.programme.states, level.programme.sites.whole, {}
    variables = level.programme.variables
    for prefix, coefficients in {"": level.state, "adjoint_": level.adjoint}.items():
        for unknown, stated in zip(states.unknowns, level.programme.stated["states"], strict=True):
            values = states.nodal_values(coefficients, unknown)
            for k, label in enumerate(stated["labels"] if unknown.floating else ()):
                moments = whole.weights @ variables.sampling(label, whole)
                values[:, k] -= moments[: len(coefficients)] @ coefficients / whole.weights.sum()
            fields[prefix + unknown.name] = values
    arrays = mesh_arrays(states.mesh, fields)
    for formula in level.controls:
        arrays |= formula.arrays()
    return arrays

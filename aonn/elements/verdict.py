"""Whether a run of elements converged, and what its record says of that."""

import math
from collections.abc import Sequence
from typing import Any

from aonn.elements.adaptive.study import Outcome, Study
from aonn.elements.discrete.enforcement import INFEASIBLE
from aonn.elements.discrete.violation import WEIGHT
from aonn.elements.time.steps import SpanMesh
from aonn.problem.problem import Problem
from aonn.solution.arguments import describe_values
from aonn.solution.estimate import Estimate, describe_estimate


def _is_infeasible(obstacle: str | None) -> bool:
    return (obstacle or "").startswith(INFEASIBLE)


def estimate_of(outcomes: Sequence[Outcome], largest: float, seconds: float) -> Estimate:
    """The worst of all measurements. `largest` is the norm of the largest control."""
    measurements = [own for outcome in outcomes for own in outcome.measurements]
    worst = max(measurements, key=lambda own: (own.relative(largest), _is_infeasible(own.obstacle)))
    return Estimate(
        relative=worst.relative(largest),
        mu=worst.mu.tolist(),
        sharp=worst.obstacle is None,
        obstacle=worst.obstacle,
        networks=math.inf,
        largest_control=largest,
        checked=len(measurements),
        seconds=seconds,
        violation=max(own.violation for own in measurements),
    )


def mesh_record(study: Study, outcome: Outcome) -> dict[str, Any]:
    system = outcome.expansion.system
    return {
        "cells": len(system.mesh),
        **({"steps": len(system.mesh.steps)} if isinstance(system.mesh, SpanMesh) else {}),
        "order": system.order,
        "richer_by": study.adaptation.level.richer_by,
        "unknowns": int(system.free.sum()),
        "snapshots": len(outcome.expansion.polynomial.indices),
        **({"finished_on_demand": True} if outcome.expansion.finishing else {}),
    }


def judge(
    problem: Problem, estimate: Estimate, accuracy: float, *, had_time: bool
) -> dict[str, Any]:
    """The entries of a record that give its status, the figure behind it, and warnings."""
    remedy = "ask for less accuracy" if had_time else "raise seconds"
    remedy += ", narrow the parameters' ranges, or refine at those that you need"
    status, allowed = "stalled", accuracy / WEIGHT
    if _is_infeasible(estimate.obstacle):
        status, where = "infeasible", describe_values(problem, estimate.mu)
        said = str(estimate.obstacle).replace(INFEASIBLE, INFEASIBLE + where, 1)
        warnings = [f"{said}; loosen that, or the bounds of the controls"]
    elif not estimate.relative <= accuracy:
        limit = f", above {accuracy:g}; {remedy}" if math.isfinite(estimate.relative) else ""
        warnings = [f"the run stalled: {describe_estimate(problem, estimate)}{limit}"]
    elif estimate.violation > allowed:
        cause = f"a constraint is broken by {estimate.violation:.1e} of its range"
        warnings = [f"the run stalled: {cause}, above {allowed:g}; {remedy}"]
    else:
        status, warnings = "converged", []
    return {"status": status, "warnings": warnings, "estimate": estimate.to_record()}

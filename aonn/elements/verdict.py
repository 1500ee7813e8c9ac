"""Whether a run of elements converged, and what its record says of that."""

import math
from collections.abc import Sequence
from typing import Any

from aonn.elements.adaptive.study import Outcome, Study
from aonn.problem.problem import Problem
from aonn.solution.estimate import Estimate, describe_estimate


def estimate_of(outcomes: Sequence[Outcome], largest: float, seconds: float) -> Estimate:
    """The worst of all measurements. `largest` is the norm of the largest control."""
    measurements = [own for outcome in outcomes for own in outcome.measurements]
    worst = max(measurements, key=lambda own: own.relative(largest))
    return Estimate(
        relative=worst.relative(largest),
        mu=worst.mu.tolist(),
        sharp=worst.obstacle is None,
        obstacle=worst.obstacle,
        networks=math.inf,
        largest_control=largest,
        checked=len(measurements),
        seconds=seconds,
    )


def mesh_record(study: Study, outcome: Outcome) -> dict[str, Any]:
    system = outcome.expansion.system
    return {
        "cells": len(system.mesh),
        "order": system.order,
        "richer_by": study.adaptation.level.richer_by,
        "unknowns": int(system.free.sum()),
        "snapshots": len(outcome.expansion.polynomial.indices),
    }


def judge(
    problem: Problem, estimate: Estimate, accuracy: float, *, had_time: bool
) -> dict[str, Any]:
    """The entries of a record that give its status, the figure behind it, and warnings."""
    warnings = []
    if not estimate.relative <= accuracy:
        cause = describe_estimate(problem, estimate)
        if math.isfinite(estimate.relative):
            remedy = "ask for less accuracy" if had_time else "raise seconds"
            remedy += ", narrow the parameters' ranges, or refine at those that you need"
            cause += f", above {accuracy:g}; {remedy}"
        warnings.append(f"the run stalled: {cause}")
    status = "stalled" if warnings else "converged"
    return {"status": status, "warnings": warnings, "estimate": estimate.to_record()}

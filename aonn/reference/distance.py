"""L2 distances from a reference solution, integrated on its mesh."""

import numpy as np

from aonn.reference.solution import ReferenceSolution
from aonn.solution.base import Solution

ROLES = ("control", "state", "adjoint")


def distances(
    solution: Solution, reference: ReferenceSolution
) -> tuple[dict[str, float], dict[str, float]]:
    """The absolute differences, and the reference's own sizes, by role and for "objective"."""
    points, weights = reference.quadrature()
    theirs, ours = solution.evaluate(points, reference.mu), reference.evaluate(points)

    def norm(values: np.ndarray) -> float:
        return float(np.sqrt(np.sum(weights @ values**2)))

    gaps = {role: norm(getattr(theirs, role) - getattr(ours, role)) for role in ROLES}
    sizes = {role: norm(getattr(ours, role)) for role in ROLES}
    gaps["objective"] = abs(solution.objective(reference.mu) - reference.objective())
    sizes["objective"] = abs(reference.objective())
    return gaps, sizes

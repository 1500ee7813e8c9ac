"""A reference from aonn's own elements, for where there is no FEniCS."""

import warnings

import numpy as np

from aonn.elements.single import SingleSolver
from aonn.elements.solution import ElementSolution
from aonn.errors import AonnError, AonnWarning
from aonn.problem.problem import Problem
from aonn.problem.reported import supports
from aonn.problem.sampling.points import Membership, joined, named
from aonn.reference.solutions.distance import Sample, distances_on, sample_of
from aonn.reference.solutions.steady import Rule

FIRST_ACCURACY = 1e-3  # The reference is refined from this to a tenth of it, or less.


def element_reference(
    problem: Problem, mu: tuple[float, ...]
) -> tuple[ElementSolution, Sample, dict[str, float]]:
    """The solution, points that integrate over it, and its absolute errors by role.

    The solver measures only the control's error. The others are taken to be as large in proportion,
    or as large as the change that the last refinement made.
    """
    first = SingleSolver(problem).solve(mu, FIRST_ACCURACY)
    if first.record["estimate"]["relative"] is None:
        raise AonnError(f"the finite element solve failed: {first.record['warnings'][0]}")
    # The table shows how accurate it has become.
    with warnings.catch_warnings(action="ignore", category=AonnWarning):
        reference = first.refine()
    sample = _sample(reference, mu)
    changes, sizes = distances_on(sample, mu, first, reference)
    relative = reference.record["estimate"]["relative"]
    estimates = {role: max(changes[role], relative * size) for role, size in sizes.items()}
    return reference, sample, estimates | {"control": relative * sizes["control"]}


def _sample(reference: ElementSolution, mu: tuple[float, ...]) -> Sample:
    """Curved cells only approach the boundary, so a few of their points may miss the domain."""
    problem = reference.problem
    is_inside, parts = Membership(problem), supports(problem)

    def kept(rule: Rule, control: str | None = None) -> Rule:
        points = joined(rule[0], mu)
        holds = is_inside(points).numpy()
        if control:
            holds = np.logical_and(holds, parts[control](named(problem, points))[0].numpy())
        return rule[0][holds], rule[1][holds]

    names = [control.name for control in problem.controls_on(boundary=True)]
    rules = {name: kept(reference.control_quadrature(name), name) for name in names}
    return sample_of(problem, mu, kept(reference.quadrature()), rules)

"""L2 distances from a reference solution, integrated on its mesh."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aonn.problem.problem import Problem
from aonn.problem.sampling.points import joined
from aonn.reference.forms.control import with_groups
from aonn.reference.solutions.steady import ReferenceSolution, Rule
from aonn.solution.base import Solution
from aonn.solution.grid import at_points
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator

ROLES = ("control", "state", "adjoint")


@dataclass(frozen=True, eq=False)
class Sample:
    """Points `x` (n, d) in the domain, and then on the parts of the boundary that have a control.

    `weights` (n,) integrate over the domain. `control_weights` (n, components of all controls)
    integrate each control over its own part. For a scalar they add up to 1, which gives its
    Euclidean norm. In time, the last column of `x` is the time.
    """

    x: np.ndarray
    weights: np.ndarray
    control_weights: np.ndarray

    def weights_of(self, role: str) -> np.ndarray:
        return self.control_weights if role == "control" else self.weights[:, None]

    def masked(self, values: np.ndarray, role: str) -> np.ndarray:
        """`values` at `x` as (n, components), with zero where they do not count."""
        return np.where(self.weights_of(role) > 0, values.reshape(len(self.x), -1), 0.0)


def sample_of(
    problem: Problem, mu: tuple[float, ...], inside: Rule, on_boundary: Mapping[str, Rule]
) -> Sample:
    """From a rule for the domain, and by name one for each control that has a measure of its own.

    Those are the controls of the boundary, of time alone, and of space alone in a problem in time.
    """
    rules = {"": inside, **on_boundary}
    x = np.concatenate([points for points, _ in rules.values()])

    def alone(name: str) -> np.ndarray:
        return np.concatenate([weights * (key == name) for key, (_, weights) in rules.items()])

    columns = []
    for control in problem.controls:
        if control.name in on_boundary:
            weights = alone(control.name)
        elif control.number:
            weights = alone("") / inside[1].sum()
        else:
            region = Program([indicator(problem.region_of(control))])
            weights = alone("") * region(with_groups(problem, joined(x, mu), region))[0].numpy()
        columns += [weights] * control.components
    return Sample(x, alone(""), np.column_stack(columns))


def reference_sample(reference: ReferenceSolution) -> Sample:
    rules = reference.boundary_rules()
    return sample_of(reference.problem, reference.mu, reference.quadrature(), rules)


def distances(
    solution: Solution, reference: ReferenceSolution
) -> tuple[dict[str, float], dict[str, float]]:
    """The absolute differences, and the reference's own sizes, by role and for "objective".

    Each control is measured on its own part, and the squares of several are added.
    """
    gaps, sizes = distances_on(reference_sample(reference), reference.mu, solution, reference)
    # In time the sample is thinned. That serves for an error, but a size is shown to five digits.
    return gaps, sizes | reference.record.get("norms", {})


def distances_on(
    sample: Sample, mu: tuple[float, ...], solution: Solution, reference: Solution
) -> tuple[dict[str, float], dict[str, float]]:
    """As `distances`, from any solution at `mu`."""
    theirs, ours = (at_points(own, sample.x, mu) for own in (solution, reference))

    def norm(values: np.ndarray, role: str) -> float:
        return float(np.sqrt(np.sum(sample.weights_of(role) * sample.masked(values, role) ** 2)))

    gaps = {role: norm(getattr(theirs, role) - getattr(ours, role), role) for role in ROLES}
    sizes = {role: norm(getattr(ours, role), role) for role in ROLES}
    gaps["objective"] = abs(solution.objective(mu) - reference.objective(mu))
    sizes["objective"] = abs(reference.objective(mu))
    return gaps, sizes

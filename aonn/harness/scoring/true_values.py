"""Each kind of ground truth at one parameter, as values at the points where it is compared."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aonn import storage
from aonn.errors import AonnError
from aonn.harness.scoring.exact import ExactSolution
from aonn.problem.problem import Problem
from aonn.reference.by_elements import element_reference
from aonn.reference.sampled import SampledReference, lattice
from aonn.reference.solutions.distance import ROLES, Sample, reference_sample, sample_of
from aonn.reference.solutions.steady import ReferenceSolution
from aonn.solution.base import Solution
from aonn.solution.grid import at_points
from aonn.suite.scoring_parameters import Mu


class TrueValues(NamedTuple):
    """`fields` by role, each (n, components), and the truth's `estimates` of its own L2 errors."""

    sample: Sample
    fields: dict[str, np.ndarray]
    objective: float
    estimates: dict[str, float]


def of_solution(
    solution: Solution | ExactSolution, sample: Sample, mu: Mu, estimates: dict[str, float]
) -> TrueValues:
    found = at_points(solution, sample.x, mu)
    fields = {role: sample.masked(getattr(found, role), role) for role in ROLES}
    return TrueValues(sample, fields, solution.objective(mu), estimates)


def of_reference(reference: ReferenceSolution | SampledReference, *, stored: bool) -> TrueValues:
    problem, mu, record = reference.problem, reference.mu, reference.record
    if isinstance(reference, SampledReference):
        sample = sample_of(problem, mu, lattice(problem, mu), {})
        fields = reference.fields(sample.x)
        return TrueValues(sample, fields, record["objective"], record["error_estimate"])
    if stored:
        sample = sample_of(problem, mu, reference.three_a_cell(), {})
    else:
        sample = reference_sample(reference)
    return of_solution(reference, sample, mu, record["error_estimate"])


def by_elements(problem: Problem, mu: Mu, path: Path) -> TrueValues:
    """From `path`, if an earlier call has left them there."""
    with suppress(AonnError), storage.reading(path):  # Absent or damaged.
        manifest, arrays = storage.read_archive(path)
        fields = {role: arrays.pop(role) for role in ROLES}
        return TrueValues(Sample(**arrays), fields, manifest["objective"], manifest["estimates"])
    reference, sample, estimates = element_reference(problem, mu)
    found = of_solution(reference, sample, mu, estimates)
    manifest = {"kind": "truth", "objective": found.objective, "estimates": estimates}
    with suppress(AonnError):
        storage.write_archive(path, manifest, vars(sample) | found.fields, compress=False)
    return found

"""What runs are scored against: exact solutions, stored references, or fresh finite elements."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from aonn.errors import AonnError
from aonn.harness.running.plan import digest, slug
from aonn.harness.scoring.exact import ExactSolution, is_compared_on_a_grid
from aonn.loading import load
from aonn.problem.problem import Problem
from aonn.reference.fingerprint import reference_code
from aonn.reference.solutions.distance import ROLES, Sample, reference_sample, sample_of
from aonn.reference.solutions.steady import ReferenceSolution
from aonn.reference.solve import solve_statement
from aonn.reference.stored import stored_references
from aonn.solution.grid import at_points
from aonn.suite.benchmarks import Benchmark, ClosedForm, StoredReferences
from aonn.suite.scoring_parameters import Mu


@dataclass(frozen=True, eq=False)
class Case(Sample):
    """The truth at one parameter: `fields` by role, each (n, components), at a sample's points.

    `estimates` holds a finite element solution's own L2 errors, by role and for "objective".
    """

    problem: Problem
    mu: Mu
    fields: dict[str, np.ndarray]
    objective: float
    estimates: dict[str, float]
    small_control: float

    def thinned(self, count: int) -> "Case":
        """The same on a fixed random choice of `count` points of each part."""
        table = np.hstack([self.weights[:, None], self.control_weights])
        # Bytes sort much faster than rows do.
        bits = np.ascontiguousarray(np.packbits(table > 0, axis=1))
        parts = np.unique(bits.view(f"S{bits.shape[1]}").ravel(), return_inverse=True)[1]
        choices, weights = [], []
        for part in range(parts.max() + 1):
            own = np.flatnonzero(parts == part)
            choices.append(np.random.default_rng(0).permutation(own)[:count])
            whole, chosen = table[own].sum(0), table[choices[-1]].sum(0)
            weights.append(table[choices[-1]] * whole / np.where(chosen > 0, chosen, 1))
        kept, table = np.concatenate(choices), np.concatenate(weights)
        return replace(
            self,
            x=self.x[kept],
            weights=table[:, 0],
            fields={role: values[kept] for role, values in self.fields.items()},
            control_weights=table[:, 1:],
        )


class Truth:
    """A benchmark's ground truth. `missing` says why it has none, and is empty if it has.

    Finite element solves that are made on demand are made here, once, and kept under `out`.
    """

    def __init__(self, benchmark: Benchmark, out: Path) -> None:
        self.benchmark, self.parameters, self.missing = benchmark, benchmark.parameters, ""
        self.exact: ExactSolution | None = None
        self.references: list[ReferenceSolution] = []
        if isinstance(benchmark.truth, ClosedForm):
            self.exact = ExactSolution(benchmark.problem, benchmark.truth)
        elif isinstance(benchmark.truth, StoredReferences):
            self.references = stored_references(benchmark.truth.test)
        else:
            try:
                self.references = [self._solved(mu, out) for mu in self.parameters]
            except AonnError as error:
                self.missing = " ".join(str(error).split())

    def _solved(self, mu: Mu, out: Path) -> ReferenceSolution:
        problem = self.benchmark.problem
        key = digest([problem.to_dict(), mu, reference_code()])
        folder = out / "references" / f"{slug(self.benchmark)}-{key}"
        try:
            if isinstance(kept := load(folder), ReferenceSolution):
                return kept
        except AonnError:
            pass  # Absent or damaged.
        solution = solve_statement(problem, mu)
        solution.save(folder, overwrite=True)
        return solution

    def describe(self) -> str:
        problem = self.benchmark.problem
        at = f" at {len(self.parameters)} parameters" if problem.parameters else ""
        if self.missing:
            return f"residuals and the error estimate{at}, as it has no reference ({self.missing})"
        if self.exact is None:
            return f"dolfin-adjoint solutions{at}"
        if not is_compared_on_a_grid(problem):
            return f"the exact solution at the points of a Gauss rule{at}"
        grid = " x ".join([str(self.exact.grid)] * problem.domain.dimension)
        return f"the exact solution on a grid of {grid} points{at}"

    def fingerprint(self) -> str:
        """Changes when the truth does."""
        exact = self.exact and (self.exact.formulas, self.exact.grid)
        content = hashlib.sha256(repr((exact, self.parameters)).encode())
        for reference in self.references:
            content.update(repr(reference.record["error_estimate"]).encode())
            for array in reference.arrays.values():
                content.update(array.tobytes())
        return content.hexdigest()

    def solution_at(self, mu: Mu) -> ExactSolution | ReferenceSolution:
        """`mu` is one of the `parameters`, unless there is a closed form."""
        return self.exact or self.references[self.parameters.index(mu)]

    @cached_property
    def cases(self) -> list[Case]:
        return [self._case(mu) for mu in self.parameters]

    def release(self) -> None:
        """Free the memory of `cases`, until they are next asked for."""
        vars(self).pop("cases", None)

    def _case(self, mu: Mu) -> Case:
        solution = self.solution_at(mu)
        if isinstance(solution, ExactSolution):
            sample = solution.sample(mu)
        elif isinstance(self.benchmark.truth, StoredReferences):
            sample = sample_of(solution.problem, mu, solution.three_a_cell(), {})
        else:
            sample = reference_sample(solution)
        fields = at_points(solution, sample.x, mu)
        return Case(
            **vars(sample),
            problem=self.benchmark.problem,
            mu=mu,
            fields={role: sample.masked(getattr(fields, role), role) for role in ROLES},
            objective=solution.objective(mu),
            estimates=solution.record["error_estimate"],
            small_control=self.benchmark.small_control,
        )

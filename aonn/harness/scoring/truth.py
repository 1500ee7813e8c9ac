"""What runs are scored against: exact solutions, stored references, or fresh finite elements."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from aonn import provenance
from aonn.elements import meshing
from aonn.errors import AonnError
from aonn.harness.running.plan import digest, slug
from aonn.harness.scoring import true_values as values
from aonn.harness.scoring.exact import ExactSolution, is_compared_on_a_grid
from aonn.harness.scoring.version import Subject, version_of
from aonn.loading import load
from aonn.problem.problem import Problem
from aonn.problem.wording import describe
from aonn.reference.fingerprint import reference_code
from aonn.reference.interpreter import FenicsMissing, find_python
from aonn.reference.sampled import SampledReference
from aonn.reference.solutions.distance import Sample
from aonn.reference.solutions.steady import ReferenceSolution
from aonn.reference.solve import solve_statement
from aonn.reference.stored import stored_references, stored_samples
from aonn.suite.benchmarks import Benchmark, ClosedForm
from aonn.suite.scoring_parameters import SAMPLED, Mu

_FEW, _FEWEST = 8000, 300  # Points of all cases together, and of each.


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

    Finite element solves that are made on demand are made here, once, and kept in `folder`, which
    lies under `out`. Without FEniCS they are `by_elements`, aonn's own.
    """

    SELF_CHECK = "without FEniCS the ground truth is by elements, which cannot check themselves"

    def __init__(self, benchmark: Benchmark, out: Path) -> None:
        self.benchmark, self.parameters, self.missing = benchmark, benchmark.parameters, ""
        self.folder, self.by_elements = out / "references", False
        self.exact: ExactSolution | None = None
        self.references: Sequence[ReferenceSolution | SampledReference] = []
        if isinstance(benchmark.truth, ClosedForm):
            self.exact = ExactSolution(benchmark.problem, benchmark.truth)
        elif benchmark.truth and benchmark.truth.test in SAMPLED:
            self.references = stored_samples(benchmark.problem)
        elif benchmark.truth:
            self.references = stored_references(benchmark.truth.test)
        else:
            try:
                self._solve()
            except AonnError as error:
                self.missing = " ".join(str(error).split())

    def _solve(self) -> None:
        try:
            self.references = [self._solved(mu) for mu in self.parameters]
        except FenicsMissing:
            if self.benchmark.problem.domain.timed or not meshing.available():
                raise
            self.by_elements = True
            self.cases = [self._case(mu) for mu in self.parameters]

    def _path(self, *context: object) -> Path:
        key = digest([self.benchmark.problem.to_dict(), *context])
        return self.folder / f"{slug(self.benchmark)}-{key}"

    def _solved(self, mu: Mu) -> ReferenceSolution:
        folder = self._path(mu, reference_code())
        with suppress(AonnError):  # Absent or damaged.
            if isinstance(kept := load(folder), ReferenceSolution):
                return kept
        find_python()  # Before the weak form, which may refuse what the elements take.
        solution = solve_statement(self.benchmark.problem, mu)
        with suppress(AonnError):  # It can be made again.
            solution.save(folder, overwrite=True)
        return solution

    def describe(self) -> str:
        problem = self.benchmark.problem
        at = f" at {len(self.parameters)} parameters" if problem.parameters else ""
        if self.missing:
            return f"residuals and the error estimate{at}, as it has no reference ({self.missing})"
        if self.by_elements:
            return f"aonn's own finite elements{at}, as FEniCS is not installed"
        if self.exact is None:
            return f"dolfin-adjoint solutions{at}"
        if not is_compared_on_a_grid(problem):
            return f"the exact solution at the points of a Gauss rule{at}"
        grid = " x ".join([str(self.exact.grid)] * problem.domain.dimension)
        return f"the exact solution on a grid of {grid} points{at}"

    @cached_property
    def version(self) -> int:
        return version_of(self.benchmark)

    @cached_property
    def subject(self) -> Subject:
        benchmark = self.benchmark
        return Subject(benchmark.name, self.version, self.describe(), describe(benchmark.problem))

    def fingerprint(self) -> str:
        """Changes when the truth does, even within its own error."""
        content = hashlib.sha256(repr((self.version, self.describe())).encode())
        for reference in self.references:
            content.update(repr(reference.record["error_estimate"]).encode())
            for array in reference.arrays.values():
                content.update(array.tobytes())
        return content.hexdigest()

    def solution_at(self, mu: Mu) -> ExactSolution | ReferenceSolution:
        """`mu` is one of the `parameters`, unless there is a closed form."""
        solution = self.exact or self.references[self.parameters.index(mu)]
        assert not isinstance(solution, SampledReference)
        return solution

    @cached_property
    def cases(self) -> list[Case]:
        return [self._case(mu) for mu in self.parameters]

    @cached_property
    def few_points(self) -> list[Case]:
        """The cases on so few points that a run can be scored at every stage."""
        return [case.thinned(max(_FEW // len(self.cases), _FEWEST)) for case in self.cases]

    def release(self) -> None:
        """Free the memory of `cases`, until they are next asked for."""
        vars(self).pop("cases", None)

    def _case(self, mu: Mu) -> Case:
        problem = self.benchmark.problem
        if self.by_elements:
            path = self._path(mu, reference_code(), provenance.code_hash()).with_suffix(".npz")
            known = values.by_elements(problem, mu, path)
        elif self.exact:
            known = values.of_solution(self.exact, self.exact.sample(mu), mu, {})
        else:
            reference = self.references[self.parameters.index(mu)]
            known = values.of_reference(reference, stored=self.benchmark.truth is not None)
        return Case(
            **vars(known.sample),
            problem=problem,
            mu=mu,
            fields=known.fields,
            objective=known.objective,
            estimates=known.estimates,
            small_control=self.benchmark.small_control,
        )

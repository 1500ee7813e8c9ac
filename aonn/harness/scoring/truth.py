"""What runs are scored against: exact solutions, stored references, or fresh finite elements."""

import hashlib
import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import torch

from aonn.errors import AonnError
from aonn.harness.running.plan import Subject, digest
from aonn.harness.scoring.exact import ExactSolution, exact_fields, is_compared_on_a_grid
from aonn.loading import load
from aonn.problem.sampling.parameters import from_unit
from aonn.problem.sampling.points import Membership
from aonn.reference import stored
from aonn.reference.fingerprint import reference_code
from aonn.reference.solutions.distance import ROLES, Sample, reference_sample, sample_of
from aonn.reference.solutions.steady import ReferenceSolution
from aonn.reference.solve import solve_statement
from aonn.solution.fields import Fields
from aonn.solution.grid import at_points
from aonn.suite import IN_SUITES, Exact, exact_solution

GRID = 256
GRID_OF_TEST6 = 64
SMALL_CONTROL = 1.0  # In Tests 4 and 5 the error of a control with a smaller L2 norm is absolute.
PUBLISHED_GRAETZ = (12.0, 2.5)  # The Peclet number and the target that have a published J.
_STORED = {**{name: name for name in stored.PARAMETERS}, "plate": "test4"}  # Who shares which.


@dataclass(frozen=True, eq=False)
class Case:
    """The truth at one parameter: `fields` by role, each (n, components), at `x` (n, d).

    In time, the last column of `x` is the time.
    `estimates` holds a finite element solution's own L2 errors, by role and for "objective".
    `weights` integrate over the domain. So do the controls', unless there are `control_weights`
    (n, components) for their own parts. A field means nothing where its weight is zero.
    """

    mu: tuple[float, ...]
    x: np.ndarray
    weights: np.ndarray
    fields: dict[str, np.ndarray]
    objective: float
    estimates: dict[str, float]
    control_weights: np.ndarray | None = None

    @classmethod
    def on(
        cls,
        sample: Sample,
        mu: tuple[float, ...],
        fields: dict[str, np.ndarray],
        objective: float,
        estimates: dict[str, float],
    ) -> "Case":
        everywhere = (sample.control_weights == sample.weights[:, None]).all()
        own = None if everywhere else sample.control_weights
        case = cls(mu, sample.x, sample.weights, fields, objective, estimates, own)
        return replace(case, fields={role: case.masked(v, role) for role, v in fields.items()})

    def weights_of(self, role: str) -> np.ndarray:
        """(n, components), or (n, 1) where all components have the same."""
        own = self.control_weights if role == "control" else None
        return self.weights[:, None] if own is None else own

    def masked(self, values: np.ndarray, role: str) -> np.ndarray:
        """`values` (n, components), with zero where they do not count."""
        return np.where(self.weights_of(role) > 0, values, 0.0)

    def thinned(self, count: int) -> "Case":
        """The same on a fixed random choice of `count` points of each part."""
        table = np.hstack([self.weights[:, None], self.weights_of("control")])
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
            control_weights=None if self.control_weights is None else table[:, 1:],
        )


def by_role(fields: Fields) -> dict[str, np.ndarray]:
    return {role: getattr(fields, role).reshape(len(fields.control), -1) for role in ROLES}


def _three_a_cell(reference: ReferenceSolution) -> tuple[np.ndarray, np.ndarray]:
    """A rule of degree 2 on triangles: enough on the stored meshes, at a third of the cost."""
    corners = reference.mesh.vertices[reference.mesh.cells]
    x = ((np.eye(3) / 2 + 1 / 6) @ corners).reshape(-1, 2)
    weights = np.repeat(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6, 3)
    joint = np.hstack([x, np.tile(reference.mu, (len(x), 1))])
    inside = Membership(reference.problem)(torch.from_numpy(joint.T)).numpy()
    return x[inside], weights[inside]


def parameters_of(subject: Subject) -> list[tuple[float, ...]]:
    """Where a subject is scored."""
    parameters, random = subject.problem.parameters, np.random.default_rng(0)
    if subject.name in _STORED:
        return list(stored.PARAMETERS[_STORED[subject.name]])
    if subject.name == "graetz":
        return [*itertools.product(*((p.low, p.high) for p in parameters)), PUBLISHED_GRAETZ]
    if not parameters:
        return [()]
    if subject.name == "test2":
        unit = np.linspace(0, 1, 22)[:, None]  # Every third is one of the paper's eight.
    elif subject.name == "test3":
        unit = np.linspace(0, 1, 25)[:, None]
    elif subject.name == "test6":
        unit = random.random((100, len(parameters)))
    elif subject.name == "moving":
        unit = np.array([[0], [0.41], [1]])  # Each of its references takes a minute or two.
    elif subject.name in IN_SUITES and len(parameters) == 1:
        unit = np.array([[0], [0.17], [0.41], [0.66], [1]])
    elif subject.name in IN_SUITES:
        ends = list(itertools.product((0, 1), repeat=len(parameters)))
        unit = np.vstack([ends, random.random((2, len(parameters)))])
    else:
        unit = np.vstack(
            [np.outer([0, 0.5, 1], np.ones(len(parameters))), random.random(len(parameters))]
        )
    return [tuple(row) for row in from_unit(subject.problem, unit).tolist()]


class Truth:
    """A subject's ground truth. `missing` says why it has none, and is empty if it has.

    A user's problem is solved by finite elements here, once: the solves are kept under `out`.
    """

    def __init__(self, subject: Subject, out: Path) -> None:
        self.subject, self.parameters, self.missing = subject, parameters_of(subject), ""
        self.exact = exact_solution(subject.name) if subject.is_benchmark else None
        self.references: list[ReferenceSolution] = []
        self.small = SMALL_CONTROL if subject.name in _STORED else 0.0
        self._grid = GRID_OF_TEST6 if subject.name == "test6" else GRID
        if subject.name in _STORED:
            self.references = stored.stored_references(_STORED[subject.name])
        elif self.exact is None:
            try:
                self.references = [self._solved(mu, out) for mu in self.parameters]
            except AonnError as error:
                self.missing = " ".join(str(error).split())

    def _solved(self, mu: tuple[float, ...], out: Path) -> ReferenceSolution:
        problem = self.subject.problem
        key = digest([problem.to_dict(), mu, reference_code()])
        folder = out / "references" / f"{self.subject.slug}-{key}"
        try:
            if isinstance(kept := load(folder), ReferenceSolution):
                return kept
        except AonnError:
            pass  # Absent or damaged.
        solution = solve_statement(problem, mu)
        solution.save(folder, overwrite=True)
        return solution

    def describe(self) -> str:
        count = len(self.parameters)
        at = f" at {count} parameters" if self.subject.problem.parameters else ""
        if self.exact is not None and not is_compared_on_a_grid(self.subject.problem):
            return f"the exact solution at the points of a Gauss rule{at}"
        if self.exact is not None:
            grid = " x ".join([str(self._grid)] * self.subject.problem.domain.dimension)
            return f"the exact solution on a grid of {grid} points{at}"
        if self.missing:
            return f"residuals and the error estimate{at}, as it has no reference ({self.missing})"
        return f"dolfin-adjoint solutions{at}"

    def fingerprint(self) -> str:
        """Changes when the truth does."""
        content = hashlib.sha256(repr((self.exact, self.parameters, self._grid)).encode())
        for reference in self.references:
            content.update(repr(reference.record["error_estimate"]).encode())
            for array in reference.arrays.values():
                content.update(array.tobytes())
        return content.hexdigest()

    @cached_property
    def cases(self) -> list[Case]:
        if self.exact is not None:
            return self._exact_cases(self.exact)
        cases = []
        for reference in self.references:
            if self.subject.name in _STORED:
                sample = sample_of(reference.problem, reference.mu, _three_a_cell(reference), {})
            else:
                sample = reference_sample(reference)
            fields, estimates = (
                by_role(at_points(reference, sample.x, reference.mu)),
                reference.record["error_estimate"],
            )
            cases.append(Case.on(sample, reference.mu, fields, reference.objective(), estimates))
        return cases

    def release(self) -> None:
        """Free the memory of `cases`, until they are next asked for."""
        vars(self).pop("cases", None)

    def _exact_cases(self, exact: Exact) -> list[Case]:
        problem, cases = self.subject.problem, []
        solution = ExactSolution(problem, exact, self._grid)
        for mu in self.parameters:
            sample = solution.sample(mu)
            fields = by_role(exact_fields(problem, exact, sample.x, mu))
            cases.append(Case.on(sample, mu, fields, solution.objective(mu), {}))
        return cases

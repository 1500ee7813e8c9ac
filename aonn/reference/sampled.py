"""References that are kept as values at a lattice of points, since their meshes are too large.

They serve tests whose one control follows from the adjoint alone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aonn.problem.problem import Problem
from aonn.problem.sampling.quadrature import Lattice
from aonn.reference import interpreter
from aonn.reference.forms.control import recovery
from aonn.reference.solutions.distance import ROLES
from aonn.reference.solutions.steady import Rule
from aonn.reference.solve import complete_record, solve_statement
from aonn.storage import Arrays

POINTS = 4096  # Of the box around the domain. They measure an L2 error to a few per cent.
_ACCURACY = 4e-4
# Tests whose separately written forms are on a mapped mesh, and the order of convergence that the
# estimate assumes for each. It is one less than their elements have.
MAPPED = {"test9": 3}
_KEPT = "state", "adjoint"
_ON_THE_MAPPED_MESH = "half_control_squared", "control_l1_norm"  # These lack the map's volumes.


def lattice(problem: Problem, mu: tuple[float, ...]) -> Rule:
    points, weights, _ = Lattice(problem, POINTS)(np.array([mu]))
    return points[: problem.domain.dimension].numpy().T, weights.numpy()


@dataclass(frozen=True, eq=False)
class SampledReference:
    """`arrays` has the state and the adjoint at the points of the `lattice`, each as (n, 1)."""

    problem: Problem
    mu: tuple[float, ...]
    arrays: Arrays
    record: dict[str, Any]

    def fields(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """By role, where `x` are the lattice's points."""
        fields = {role: self.arrays[role].astype(np.float64) for role in _KEPT}
        mu = np.tile(self.mu, (len(x), 1))
        return fields | {"control": recovery(self.problem)(x, mu, fields["adjoint"])}


def solve_sampled(name: str, problem: Problem, mu: tuple[float, ...]) -> SampledReference:
    if name in MAPPED:
        return _on_mapped_meshes(name, problem, mu)
    solution = solve_statement(problem, mu, accuracy=_ACCURACY)
    fields = solution.evaluate(lattice(problem, mu)[0])
    arrays = {role: getattr(fields, role)[:, None] for role in _KEPT}
    return SampledReference(problem, mu, arrays, solution.record)


def _on_mapped_meshes(name: str, problem: Problem, mu: tuple[float, ...]) -> SampledReference:
    x, weights = lattice(problem, mu)
    job = {"problem": name, "mu": mu, "points": x.tolist()}
    results = interpreter.run([job | {"coarsening": factor} for factor in (2, 1)])
    coarse, fine = (
        SampledReference(problem, mu, *own)
        for own in zip(results.arrays, results.records, strict=True)
    )

    def norm(values: np.ndarray) -> float:
        return float(np.sqrt(weights @ values[:, 0] ** 2))

    before, after, record = coarse.fields(x), fine.fields(x), fine.record
    gaps = {role: norm(after[role] - before[role]) for role in ROLES}
    gaps["objective"] = abs(record["objective"] - coarse.record["objective"])
    estimate = {role: gap / (2 ** MAPPED[name] - 1) for role, gap in gaps.items()}
    for key in _ON_THE_MAPPED_MESH:
        del record[key]
    record["control_norm"] = norm(after["control"])
    complete_record(record, estimate, record["control_norm"], results.versions)
    return fine

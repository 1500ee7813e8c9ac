"""A finite element solution at one parameter. Using it needs no FEniCS."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import torch

from aonn import storage
from aonn.problem.statement import Problem
from aonn.reference.control import recovery
from aonn.reference.mesh import Mesh
from aonn.solution.base import Solution
from aonn.solution.fields import Fields

_FIELD = "field."


def describe(mu: Any, separator: str = ", ") -> str:
    return separator.join(f"{value:.10g}" for value in mu)


class ReferenceSolution(Solution):
    """Quadratic states and adjoints on a mesh, with the control recovered from them.

    `arrays` holds "vertices", "cells", and "field.<name>" for each state and adjoint, laid out as
    `Mesh` describes. Where the gradient is not alpha u + adjoint, "sensitivity" replaces the
    adjoint in it.
    """

    mu: tuple[float, ...]

    def __init__(
        self, problem: Problem, mu: Any, arrays: storage.Arrays, record: dict[str, Any]
    ) -> None:
        self.problem, self.record, self.arrays = problem, record, arrays
        self.mu = tuple(float(value) for value in mu)
        self.mesh = Mesh(arrays["vertices"].astype(np.float64), arrays["cells"].astype(np.int64))
        names = [field.name for field in (*problem.states, *problem.adjoints)]
        self._fields = {name: arrays[_FIELD + name] for name in names}

    def __repr__(self) -> str:
        at = f" at mu = {describe(self.mu)}" if self.mu else ""
        return f"<ReferenceSolution of {self.problem.name}{at}, {len(self.mesh.cells)} cells>"

    @classmethod
    def from_archive(cls, manifest: storage.Manifest, arrays: storage.Arrays) -> ReferenceSolution:
        return cls(
            Problem.from_dict(manifest["problem"]), manifest["mu"], arrays, manifest["record"]
        )

    def objective(self, mu: Any = None) -> float:
        self.checked_parameters(mu)
        return float(self.record["objective"])

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Points (n, d) and weights (n,) of a rule of degree 5 on each cell.

        The mesh straddles curved boundaries. Any point that falls outside the domain is left out.
        """
        points, weights = self.mesh.quadrature()
        joint = np.hstack([points, np.tile(self.mu, (len(points), 1))])
        inside = self._inside(torch.from_numpy(joint.T)).numpy()
        return points[inside], weights[inside]

    def node_values(self) -> Fields:
        """The fields at `mesh.nodes`, including those just outside a curved boundary."""
        nodes = self.mesh.nodes
        return Fields(self.problem, self._values(nodes, np.tile(self.mu, (len(nodes), 1))))

    def _values(self, x: np.ndarray, mu: np.ndarray) -> dict[str, np.ndarray]:
        places = self.mesh.locate(x)
        values = {name: self.mesh.interpolate(f, *places) for name, f in self._fields.items()}
        if "sensitivity" in self.arrays:
            sensitivity = self.mesh.interpolate(self.arrays["sensitivity"], *places)
        else:
            sensitivity = values[self.problem.adjoints[0].name]
        return {**values, self.problem.control.name: self._recover(x, mu, sensitivity)}

    @cached_property
    def _recover(self) -> Any:
        return recovery(self.problem)

    def _archive(self) -> tuple[storage.Manifest, storage.Arrays]:
        return {"kind": "reference", "mu": self.mu}, self.arrays

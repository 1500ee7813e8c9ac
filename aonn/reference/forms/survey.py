"""The boundary of the solver's own first mesh, for a domain that has no formulas for its faces.

Its facets show which parts meet on the boundary, and where the solution is singular.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy
import torch
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.problem.problem import Problem
from aonn.problem.sampling.patches import Patches, describe_point
from aonn.problem.sampling.points import joined, named
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.statement.symbols import symbols_of
from aonn.reference import interpreter
from aonn.symbolic.expressions import NORMAL
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator

# A corner that is this much wider than a straight angle is singular. At a flatter one the fields
# go like r^0.82 or better, and a turn between two facets of a curve stays below it too.
SHARP = 0.7
TESTED = 256  # Points of a patch at which expressions are compared.


class Survey(Patches):
    """A patch has the first of its `faces`, on all of which the parts have the same conditions.

    A parameter beyond those of `mu` is the time, which differs from facet to facet.
    """

    problem: Problem

    def __init__(
        self, problem: Problem, mu: tuple[float, ...], geometry: dict[str, Any], size: float
    ) -> None:
        job = {"task": "survey", "problem": {"geometry": geometry}, "mesh_size": size}
        (found,) = interpreter.run([job]).arrays
        self.problem, self._vertices, self._facets = problem, found["vertices"], found["facets"]
        self._normals, self._faces = found["normals"], found["faces"]
        self._middles = self._vertices[self._facets].mean(axis=1)
        random, count = np.random.default_rng(0), len(self._facets)
        times = [random.uniform(t.low, t.high, count) for t in problem.parameters[len(mu) :]]
        self._points = torch.vstack([joined(found["places"], mu), *map(torch.from_numpy, times)])
        self._known = named(problem, self._points)
        self._known |= zip(map(str, NORMAL), torch.from_numpy(self._normals.T), strict=False)
        for name, values in geometry["fitted"]["groups"].items():
            self._known[name] = torch.from_numpy(np.array(values, float)[found["regions"]])
        self.faces: dict[Patch, list[int]] = {}
        self._members: dict[Patch, np.ndarray] = {}
        for conditions, faces in self._alike().items():
            for patch, facets in self._cut(conditions, faces):
                self.faces[patch], self._members[patch] = faces, facets
        self.patches = [patch for patch in self._members if self._has_its_conditions(patch)]

    def _alike(self) -> dict[tuple[Boolean, ...], list[int]]:
        """The faces that are not hidden, by the condition that each part has on them."""
        parts, faces = self.problem.boundary_parts(), self.problem.domain.plain_faces
        alike: dict[tuple[Boolean, ...], list[int]] = {}
        for index in np.unique(self._faces).tolist():
            alike.setdefault(tuple(part.on_face(faces[index]) for part in parts), []).append(index)
        return alike

    def _cut(
        self, conditions: tuple[Boolean, ...], faces: list[int]
    ) -> Iterator[tuple[Patch, np.ndarray]]:
        """The facets of these faces, by the parts in which they lie."""
        facets = np.flatnonzero(np.isin(self._faces, faces))
        table = Program([sympy.S.One, *map(indicator, conditions)])(self._at(facets)).numpy() > 0
        patterns, which = np.unique(table, axis=1, return_inverse=True)
        parts, face = self.problem.boundary_parts(), self.problem.domain.plain_faces[faces[0]]
        for k, pattern in enumerate(patterns[1:].T):
            tests = (c if is_in else ~c for c, is_in in zip(conditions, pattern, strict=True))
            members = frozenset(part for part, is_in in zip(parts, pattern, strict=True) if is_in)
            yield Patch(face, sympy.And(*tests).to_nnf(False), members), facets[which.ravel() == k]

    def _has_its_conditions(self, patch: Patch) -> bool:
        """The solver says where there is a facet that has not."""
        once = all(len(self.dirichlet(state, patch)) <= 1 for state in self.problem.states)
        conditions = self.terms(self.problem.conditions, patch)
        return once and len(conditions) == len(self.free_labels(patch))

    def _at(self, facets: np.ndarray) -> dict[str, Tensor]:
        return {name: values[facets] for name, values in self._known.items()}

    def known(self, patch: Patch) -> dict[str, Tensor]:
        facets = self._members[patch]
        return self._at(facets[:: math.ceil(len(facets) / TESTED)])

    def place(self, patch: Patch) -> str:
        point = self._points[:, self._members[patch][0]]
        return f"the boundary (as at {describe_point(self.problem, point)})"

    def singular(self) -> np.ndarray:
        """(n, d): points of the re-entrant corners or edges, and of those at which Dirichlet data
        ends at more than a right angle.
        """
        ridges, first, second = self._neighbours()
        normals, kinds = self._normals, self._kinds()
        turn = np.arccos(np.sum(normals[first] * normals[second], axis=1).clip(-1, 1))
        ahead = np.sum((self._middles[second] - self._middles[first]) * normals[first], axis=1)
        # Only a mesh file has corners inside a face.
        is_corner = (self._faces[first] != self._faces[second]) | (
            self.problem.domain.kind == "mesh"
        )
        angle = math.pi + np.sign(ahead) * turn * is_corner
        widest = np.where(kinds[first] == kinds[second], math.pi, math.pi / 2)
        return self._vertices[ridges[angle > widest * (1 + SHARP / math.pi)]].mean(axis=1)

    def _neighbours(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The vertices (n, d - 1) that two facets share, and those facets, each (n,)."""
        count, dimension = self._facets.shape
        ridges = np.vstack([np.delete(self._facets, k, axis=1) for k in range(dimension)])
        order = np.lexsort(ridges.T)
        shared = np.flatnonzero((ridges[order[1:]] == ridges[order[:-1]]).all(axis=1))
        return ridges[order[shared]], order[shared] % count, order[shared + 1] % count

    def _kinds(self) -> np.ndarray:
        """By facet, a number for which states have data there, and whether that is steered."""
        controls, kinds = symbols_of(self.problem.controls), np.zeros(len(self._facets), dtype=int)
        numbers: dict[tuple[tuple[bool, ...], ...], int] = {}
        for patch, facets in self._members.items():
            data = (self.dirichlet(state, patch) for state in self.problem.states)
            kind = tuple(tuple(sympy.Tuple(*v).has(*controls) for v in own) for own in data)
            kinds[facets] = numbers.setdefault(kind, len(numbers))
        return kinds

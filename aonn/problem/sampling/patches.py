"""The boundary, cut into patches that each lie wholly inside or outside every named part."""

from collections.abc import Sequence

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.problem.sampling.parameters import corners, scattered
from aonn.problem.sampling.surfaces import Patch, Points, Surface
from aonn.problem.statement.statement import Statement, Term, named
from aonn.problem.statement.symbols import Dirichlet, Field, symbols_of
from aonn.symbolic.expressions import TIME, Expressions
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator

_CORNERS, _INSIDE = 8, 6  # The parameters at which the boundary is probed.
_ORDER = {1: 1, 2: 48, 3: 10, 4: 5}
_SLIVER = 1e-9  # Of the boundary's size. A smaller patch is only the rounding of two ends.
_TESTED = 64  # Points of a patch at which expressions are compared.


def probed_parameters(problem: Statement) -> np.ndarray:
    return np.concatenate([corners(problem, _CORNERS), scattered(problem, _INSIDE, 0)])


def describe_point(problem: Statement, point: Tensor) -> str:
    names = [*problem.domain.names, *(p.name for p in problem.parameters)]
    pairs = zip(names, point.tolist(), strict=True)
    return ", ".join(f"{name} = {round(value, 8):.4g}" for name, value in pairs)


class Patchwork:
    """The `patches`, and for each some `points` (d + D, n) and the rows of `mu` that have it."""

    def __init__(self, problem: Statement) -> None:
        self.problem, self.mu = problem, probed_parameters(problem)
        faces, parts = problem.domain.faces, problem.boundary_parts()
        whole = Surface(problem, [Patch(face) for face in faces])
        found = whole.rule(self.mu, _ORDER[problem.domain.dimension])
        sliver = _SLIVER * found.weights.sum() / len(self.mu)
        self.patches: list[Patch] = []
        self._found: dict[Patch, Points] = {}
        for index, face in enumerate(faces):
            own = found.taken(found.patch == index)
            conditions = [sympy.true, *(part.on_face(face) for part in parts)]
            table = Program(map(indicator, conditions))(named(problem, own.points)).bool()
            patterns, which = np.unique(table.numpy(), axis=1, return_inverse=True)
            # A condition that holds on the whole face, or nowhere, need not be tested again.
            varying = [len(set(row)) > 1 for row in patterns]
            for k, pattern in enumerate(patterns.T):
                points = own.taken(torch.from_numpy(which.ravel() == k))
                if points.weights.sum() > sliver:
                    tests = zip(conditions, pattern, varying, strict=True)
                    holds = sympy.And(*(c if is_in else ~c for c, is_in, asked in tests if asked))
                    members = (p for p, is_in in zip(parts, pattern[1:], strict=True) if is_in)
                    self.patches.append(Patch(face, holds.to_nnf(False), frozenset(members)))
                    self._found[self.patches[-1]] = points

    def points(self, patch: Patch) -> Tensor:
        points = self._found[patch].points
        return points[:, np.linspace(0, points.shape[1] - 1, _TESTED).round().astype(int)]

    def normal(self, patch: Patch) -> list[float]:
        """At one of its points."""
        return self._found[patch].normals[:, 0].tolist()

    def present(self, patches: Sequence[Patch]) -> np.ndarray:
        """For each row of `mu`, whether any of these patches is there."""
        owners = [self._found[patch].owner.numpy() for patch in patches]
        return np.isin(np.arange(len(self.mu)), np.concatenate([[], *owners]))

    def place(self, patch: Patch) -> str:
        """Words for where a patch is."""
        found = self._found[patch]
        first = found.points[:, found.owner == found.owner[0]]
        point = describe_point(self.problem, first[:, first.shape[1] // 2])
        domain = self.problem.domain
        condition = patch.condition.xreplace({domain.x[-1]: TIME} if domain.timed else {})
        piece = "" if condition is sympy.true else f" where {condition}"
        return f"{patch.face.name}{piece} (as at {point})"

    def terms(self, terms: Sequence[Term], patch: Patch) -> Expressions:
        return tuple(expression for part, expression in terms if part in patch.parts)

    def dirichlet(self, state: Field, patch: Patch) -> list[Expressions]:
        """Each set of values that the state is given on the patch."""
        stated: Sequence[Dirichlet] | None = self.problem.dirichlet.get(state.name)
        if stated is None:
            return [state.boundary] if state.boundary and state.takes_condition else []
        return [values for part, values in stated if part in patch.parts]

    def holds_data(self, state: Field, patch: Patch) -> bool:
        """Whether the state has Dirichlet data there that is no control."""
        controls = symbols_of(self.problem.controls)
        return any(not sympy.Tuple(*v).has(*controls) for v in self.dirichlet(state, patch))

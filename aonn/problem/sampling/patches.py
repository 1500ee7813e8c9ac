"""The boundary, cut into patches that each lie wholly inside or outside every named part."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.geometry.faces import Face
from aonn.geometry.parts import Part
from aonn.problem.sampling.margins import Margin
from aonn.problem.sampling.parameters import corners, scattered
from aonn.problem.sampling.search import Search
from aonn.problem.sampling.surfaces import Patch, Points, Surface
from aonn.problem.statement.statement import Statement, Term, named
from aonn.problem.statement.symbols import Dirichlet, Field, labels_of, symbols_of
from aonn.symbolic.expressions import NORMAL, TIME, Expressions
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator, margin_of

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


class Patches(ABC):
    """The `patches` of a problem's boundary, and what the statement says on each."""

    problem: Statement
    patches: list[Patch]

    @abstractmethod
    def known(self, patch: Patch) -> dict[str, Tensor]:
        """By name: the coordinates, the parameters and the normal at some of its points."""

    @abstractmethod
    def place(self, patch: Patch) -> str:
        """Words for where a patch is."""

    def search(self, face: Face) -> Search:
        """For a face that has a parametrisation."""
        raise NotImplementedError

    def free_labels(self, patch: Patch) -> list[str]:
        """Those of the components that need an equation on the patch."""
        states = (state for state in self.problem.states if state.takes_condition)
        return labels_of([state for state in states if not self.dirichlet(state, patch)])

    def terms(self, terms: Sequence[Term], patch: Patch) -> Expressions:
        return tuple(expression for part, expression in terms if part in patch.parts)

    def dirichlet(self, state: Field, patch: Patch) -> list[Expressions]:
        """Each set of values that the state is given on the patch."""
        stated: Sequence[Dirichlet] | None = self.problem.dirichlet.get(state.name)
        if stated is None:
            return [state.boundary] if state.boundary and state.takes_condition else []
        return [values for part, values in stated if part in patch.parts]


class Patchwork(Patches):
    """The `patches`, and for each some `points` (d + D, n).

    A rule finds them at the parameters `mu`, and a search finds those that it has missed.
    """

    def __init__(self, problem: Statement) -> None:
        self.problem, self.mu = problem, probed_parameters(problem)
        self._parts, faces = problem.boundary_parts(), problem.domain.faces
        whole = Surface(problem, [Patch(face) for face in faces])
        found = whole.rule(self.mu, _ORDER[problem.domain.dimension])
        self._sliver = _SLIVER * found.weights.sum() / len(self.mu)
        self._searches: dict[Face, Search] = {}
        self._found: dict[Patch, Points] = {}
        for index, face in enumerate(faces):
            self._found |= self._cut(face, found.taken(found.patch == index))
        self.patches = list(self._found)

    def search(self, face: Face) -> Search:
        if face not in self._searches:
            self._searches[face] = Search(self.problem, face)
        return self._searches[face]

    def _cut(self, face: Face, own: Points) -> dict[Patch, Points]:
        patches = self._sorted(face, own)
        while (point := self._stray(face, patches)) is not None:
            own = Points.joined([own, self._as_points(face, point)])
            known, patches = patches, self._sorted(face, own)
            # An earlier release may have accepted a gap or an overlap, and its solutions must open.
            excused = self.problem.accepted and not all(map(self._has_its_conditions, patches))
            if excused or len(patches) == len(known):
                return known
        return patches

    def _sorted(self, face: Face, own: Points) -> dict[Patch, Points]:
        """Points of a face, by the parts in which they lie."""
        conditions = [sympy.true, *(part.on_face(face) for part in self._parts)]
        table = Program(map(indicator, conditions))(named(self.problem, own.points)).bool()
        patterns, which = np.unique(table.numpy(), axis=1, return_inverse=True)
        # A condition that holds on the whole face, or nowhere, need not be tested again.
        varying, patches = [len(set(row)) > 1 for row in patterns], {}
        for k, pattern in enumerate(patterns.T):
            points = own.taken(torch.from_numpy(which.ravel() == k))
            if points.weights.sum() > self._sliver:
                tests = zip(conditions, pattern, varying, strict=True)
                holds = sympy.And(*(c if is_in else ~c for c, is_in, asked in tests if asked))
                members = (p for p, is_in in zip(self._parts, pattern[1:], strict=True) if is_in)
                patches[Patch(face, holds.to_nnf(False), frozenset(members))] = points
        return patches

    def _stray(self, face: Face, patches: Iterable[Patch]) -> Tensor | None:
        """A point of the face that is in other parts than any of these patches is."""
        conditions = {part: part.on_face(face) for part in self._parts}
        known = sympy.Or(
            *(
                sympy.And(*(c if part in patch.parts else ~c for part, c in conditions.items()))
                for patch in patches
            )
        )
        if known is sympy.true or not face.parametrisation:
            return None
        guide = Margin(sympy.S.NegativeOne if known is sympy.false else margin_of(known))
        return self.search(face).failure(indicator(known), "> 0", guides=[guide])

    def _as_points(self, face: Face, point: Tensor) -> Points:
        """With a weight that makes it no sliver, and an owner that is no row of `mu`."""
        points, weights = point[:, None], 2 * self._sliver[None]
        normals = Program(face.normal)(named(self.problem, points))
        nobody = torch.full_like(weights, -1, dtype=torch.long)
        return Points(points, normals / normals.norm(), weights, nobody, nobody)

    def _has_its_conditions(self, patch: Patch) -> bool:
        once = all(len(self.dirichlet(state, patch)) <= 1 for state in self.problem.states)
        return once and len(self.terms(self.problem.conditions, patch)) == len(
            self.free_labels(patch)
        )

    def points(self, patch: Patch) -> Tensor:
        points = self._found[patch].points
        return points[:, np.linspace(0, points.shape[1] - 1, _TESTED).round().astype(int)]

    def known(self, patch: Patch) -> dict[str, Tensor]:
        known = named(self.problem, self.points(patch))
        normal = Program(patch.face.normal)(known)
        return known | dict(zip(map(str, NORMAL), normal / normal.norm(dim=0), strict=False))

    def normal(self, patch: Patch) -> list[float]:
        """At one of its points."""
        return self._found[patch].normals[:, 0].tolist()

    def lacking(self, part: Part, others: Sequence[np.ndarray]) -> np.ndarray | None:
        """The first parameter, of `mu` and then the `others`, at which the rule misses a part."""
        owners = {
            int(k) for p, own in self._found.items() if part in p.parts for k in own.owner.unique()
        }
        missed = (mu for k, mu in enumerate(self.mu) if k not in owners)
        return next(
            itertools.chain(missed, (mu for mu in others if not self._finds(part, mu))), None
        )

    def _finds(self, part: Part, mu: np.ndarray) -> bool:
        faces = self.problem.domain.faces
        surface = Surface(self.problem, [Patch(face, part.on_face(face)) for face in faces])
        return bool(
            surface.rule(mu[None], _ORDER[self.problem.domain.dimension]).weights.sum()
            > self._sliver
        )

    def place(self, patch: Patch) -> str:
        found = self._found[patch]
        first = found.points[:, found.owner == found.owner[0]]
        point = describe_point(self.problem, first[:, first.shape[1] // 2])
        domain = self.problem.domain
        condition = patch.condition.xreplace({domain.x[-1]: TIME} if domain.timed else {})
        piece = "" if condition is sympy.true else f" where {condition}"
        return f"{patch.face.name}{piece} (as at {point})"

    def holds_data(self, state: Field, patch: Patch) -> bool:
        """Whether the state has Dirichlet data there that is no control."""
        controls = symbols_of(self.problem.controls)
        return any(not sympy.Tuple(*v).has(*controls) for v in self.dirichlet(state, patch))

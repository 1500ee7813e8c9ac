"""The boundary, sorted into patches by points scattered on it. That needs no formula of a face."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import sympy
import torch
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.geometry.parts import Part
from aonn.geometry.solids.base import Samples
from aonn.geometry.solids.joined import HAIR
from aonn.problem.sampling.patches import Patches, describe_point, probed_parameters
from aonn.problem.sampling.points import joined
from aonn.problem.sampling.search import Test, passes
from aonn.problem.sampling.solids import Solids
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.sampling.trials import Trial
from aonn.problem.statement.statement import Statement, named
from aonn.symbolic.expressions import NORMAL, groups_in
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator, margin_of

# By dimension: the samples across the domain, and how many times more a second look takes.
_ACROSS, _FINER = {1: 1, 2: 512, 3: 40}, {1: 1, 2: 32, 3: 6}
_TESTED = 4096  # Points of a patch at which expressions are evaluated.
# The search for a narrow part: its steps, the points of each, and how its reach shrinks.
_STEPS, _TRIED, _SHRINKING = 32, 256, 0.6


class _Scatter(NamedTuple):
    """On the boundary at one `mu`. The `faces` of its samples are indices into the domain's."""

    mu: np.ndarray
    samples: Samples
    hairs: np.ndarray


def spacing_of(widths: np.ndarray, *, fine: bool = False) -> float:
    return float(widths.max()) / _ACROSS[len(widths)] / (_FINER[len(widths)] if fine else 1)


class ScatteredPatches(Patches):
    """Each patch is all that lies in the same parts, on whichever faces. It has the first of them.

    A gap or an overlap that is narrower than the points' spacing is not found.
    """

    def __init__(self, problem: Statement) -> None:
        self.problem, self._solids, self._faces = (
            problem,
            Solids(problem),
            problem.domain.plain_faces,
        )
        self._numbers = {face.key: k for k, face in enumerate(self._faces)}
        self._parts = problem.boundary_parts()
        self._groups = [s.name for s in groups_in(sympy.Tuple(*problem.expressions()))]
        self._surfaces: dict[tuple[tuple[float, ...], bool], tuple[Samples, np.ndarray]] = {}
        self._scatters = [self._scatter(mu) for mu in probed_parameters(problem)]
        self._inside = [self._membership(self._parts, own) for own in self._scatters]
        self._points = torch.cat([self._behind(own) for own in self._scatters], 1)
        self._samples = Samples.joined([own.samples for own in self._scatters])
        self._members = self._sorted(np.hstack(self._inside))
        self.patches = list(self._members)

    def _scatter(self, mu: np.ndarray, *, fine: bool = False) -> _Scatter:
        key = self._solids.shaping(mu), fine
        if key not in self._surfaces:
            solid = self._solids.at(mu)
            samples = solid.surface(spacing_of(solid.widths, fine=fine))
            numbers = np.array([self._numbers[own] for own in solid.keys])
            hairs = HAIR * solid.widths * samples.normals
            self._surfaces[key] = samples._replace(faces=numbers[samples.faces]), hairs
        return _Scatter(mu, *self._surfaces[key])

    def _behind(self, scatter: _Scatter) -> Tensor:
        """Points just inside the domain, where data has its value."""
        return self._joined(scatter.samples.points - scatter.hairs, scatter.mu)

    def _joined(self, x: np.ndarray, mu: np.ndarray) -> Tensor:
        """(d + D, n). In time, each place (n, d) gets an instant of its own."""
        domain = self.problem.domain
        if domain.timed:
            values = dict(zip(self.problem.parameters, mu.tolist(), strict=True))
            start, end = (float(own[-1].subs(values)) for own in (domain.lower, domain.upper))
            x = np.column_stack([x, np.random.default_rng(0).uniform(start, end, len(x))])
        return joined(x, mu.tolist())

    def _values(self, scatter: _Scatter, expressions: Iterable[sympy.Expr]) -> np.ndarray:
        """Right on the faces, where x1 <= 0 holds on the side x1 = 0."""
        program = Program(expressions)
        values = named(self.problem, self._joined(scatter.samples.points, scatter.mu))
        return program(values | self._solids.groups(self._behind(scatter), program.names)).numpy()

    def _pieces(self, part: Part) -> dict[Boolean, list[int]]:
        """The faces on which the part has each condition."""
        pieces: dict[Boolean, list[int]] = {}
        for key, holds in part.pieces:
            if key in self._numbers and holds is not sympy.false:
                pieces.setdefault(holds, []).append(self._numbers[key])
        return pieces

    def _membership(self, parts: Sequence[Part], scatter: _Scatter) -> np.ndarray:
        """(parts, samples)."""
        pieces = [(k, *own) for k, part in enumerate(parts) for own in self._pieces(part).items()]
        conditions = list(dict.fromkeys(holds for _, holds, _ in pieces))
        rows = self._values(scatter, map(indicator, conditions)) > 0
        table = dict(zip(conditions, rows, strict=True))
        inside = np.zeros((len(parts), len(scatter.hairs)), dtype=bool)
        for k, holds, faces in pieces:
            inside[k] |= table[holds] & np.isin(scatter.samples.faces, faces)
        return inside

    def _sorted(self, inside: np.ndarray) -> dict[Patch, np.ndarray]:
        """The indices of each patch's samples."""
        packed = np.packbits(np.vstack([inside, np.ones(inside.shape[1], bool)]), axis=0)
        patterns = np.ascontiguousarray(packed.T).view(f"V{len(packed)}").ravel()
        _, firsts, which = np.unique(patterns, return_index=True, return_inverse=True)
        patches = {}
        for k in np.argsort(firsts):
            parts = frozenset(self._parts[j] for j in np.flatnonzero(inside[:, firsts[k]]))
            face = self._faces[self._samples.faces[firsts[k]]]
            patches[Patch(face, sympy.true, parts)] = np.flatnonzero(which == k)
        return patches

    def known(self, patch: Patch) -> dict[str, Tensor]:
        own = self._members[patch]
        own = own[np.unique(np.linspace(0, len(own) - 1, _TESTED).round().astype(int))]
        points, normals = self._points[:, own], torch.from_numpy(self._samples.normals[own].T)
        values = named(self.problem, points) | self._solids.groups(points, self._groups)
        return values | dict(zip(map(str, NORMAL), normals, strict=False))

    def place(self, patch: Patch) -> str:
        own = self._members[patch]
        faces = self._samples.faces[own]
        first = own[: np.argmax(np.append(faces != faces[0], True))]
        x = self._samples.points[first]
        middle = first[np.square(x - x.mean(0)).sum(1).argmin()]
        point = self._points[:, middle].clone()
        point[: x.shape[1]] = torch.from_numpy(self._samples.points[middle])
        others = len(np.unique(faces)) - 1
        more = f" and on {others} other face{'s' * (others > 1)}" if others else ""
        return f"{patch.face.name} (as at {describe_point(self.problem, point)}){more}"

    def lacking(self, part: Part) -> np.ndarray | None:
        """The first probed parameter at which the part is empty."""
        row = self._parts.index(part)
        for scatter, inside in zip(self._scatters, self._inside, strict=True):
            if not (inside[row].any() or self._finds(part, self._scatter(scatter.mu, fine=True))):
                return scatter.mu
        return None

    def _finds(self, part: Part, scatter: _Scatter) -> bool:
        for holds, faces in self._pieces(part).items():
            own = np.isin(scatter.samples.faces, faces)
            on_faces = _Scatter(scatter.mu, scatter.samples.taken(own), scatter.hairs[own])
            if own.any() and self._climbs_into(holds, on_faces):
                return True
        return False

    def _climbs_into(self, holds: Boolean, scatter: _Scatter) -> bool:
        """Whether the condition holds at a sample, or on the surface beside the closest one."""
        solid, random = self._solids.at(scatter.mu), np.random.default_rng(0)
        reach = spacing_of(solid.widths)
        for _ in range(_STEPS):
            inside, margin = self._values(scatter, [indicator(holds), margin_of(holds)])
            if inside.any():
                return True
            best = np.full(_TRIED, np.where(np.isnan(margin), -np.inf, margin).argmax())
            samples, hairs = scatter.samples.taken(best), scatter.hairs[best]
            normal, steps = samples.normals[0], reach * random.uniform(-1, 1, hairs.shape)
            moved = samples.points + steps - np.outer(steps @ normal, normal)
            astride = solid.contains(moved - reach * normal) & ~solid.contains(
                moved + reach * normal
            )
            points = np.where(astride[:, None], moved, samples.points)
            scatter = _Scatter(scatter.mu, samples._replace(points=points), hairs)
            reach *= _SHRINKING
        return False


class ScatteredTrial(Trial):
    """There is no formula for the patch, so its points are all that is tested."""

    def _fails_elsewhere(
        self, value: sympy.Expr, test: Test, where: Sequence[Boolean] = ()
    ) -> bool:
        values, *holds = self([value, *map(indicator, where)])
        return bool((~passes(values, test) & np.all(holds, axis=0)).any())

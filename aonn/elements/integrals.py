"""Integrals of an expansion's fields over any part, at many parameters."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.placed import Placed, as_tensors
from aonn.elements.discrete.points import Points
from aonn.elements.discrete.system import System, Term
from aonn.elements.expansion import Expansion
from aonn.elements.forms.integrand import Formulas, Integrand
from aonn.elements.mesh import simplex
from aonn.elements.mesh.coarse import INSIDE
from aonn.geometry.parts import LINE, REGION
from aonn.problem.sampling.parameters import to_unit
from aonn.runtime.chunks import spans
from aonn.solution.outputs.clipping import Chart, Clipper, Simplices
from aonn.solution.outputs.integrands import Integrands
from aonn.symbolic import jets
from aonn.symbolic.expressions import group_symbol
from aonn.symbolic.inequalities import only_where

_POINTS_AT_ONCE = 2**18


class _Piece(NamedTuple):
    """The points of some `cells` or their `facets` where a condition `holds`, and a `line` is zero.

    A `patch` of the boundary may have integrands with controls of its own.
    """

    cells: np.ndarray
    facets: np.ndarray | None
    holds: Boolean
    line: sympy.Expr | None = None
    patch: tuple[Integrand, ...] = ()


class _Known(NamedTuple):
    """The arguments of `Integral`, for some rows."""

    vectors: np.ndarray
    numbers: dict[str, Tensor]
    start: np.ndarray | None

    def taken(self, rows: slice) -> "_Known":
        numbers = {name: own[rows] for name, own in self.numbers.items()}
        return _Known(self.vectors[rows], numbers, self.start)


def _pieces(system: System, integrands: Integrands) -> Iterator[_Piece]:
    part, mesh = integrands.part, system.mesh
    every, is_named = np.arange(len(mesh)), part in system.boundary.facets
    if part.kind == REGION:
        yield _Piece(every, None, part.condition)
    elif part.kind == LINE and is_named:
        yield _Piece(*system.facets_of(part), sympy.true)
    elif part.kind == LINE:
        yield from (_Piece(every, None, holds, key.expression) for key, holds in part.pieces)
    else:
        faces, patches = mesh.inherited(mesh.coarse.faces), mesh.inherited(system.boundary.numbers)
        numbers: dict[Boolean, list[int]] = {}
        for k, face in enumerate(system.problem.domain.faces):
            numbers.setdefault(part.on_face(face), []).append(k)
        for holds, own in numbers.items():
            on_faces = np.isin(faces, own) & (holds is not sympy.false) & (faces != INSIDE)
            for k in np.unique(patches[on_faces]):
                cells, facets = np.nonzero(on_faces & (patches == k))
                patch = system.boundary.patches[k]
                integrands_there = tuple(filter(None, (patch.integrand, patch.start)))
                yield _Piece(cells, facets, holds, None, integrands_there)


class _Integrator:
    """Of the `integrands` over one `piece`."""

    def __init__(self, system: System, integrands: Integrands, piece: _Piece) -> None:
        self._system, self._piece, lagrangian = system, piece, system.lagrangian
        supports = [system.problem.supports[c.name] for own in piece.patch for c in own.controls]
        present = [lagrangian.as_present(own, supports) for own in integrands.expressions]
        stated, layout = sympy.Tuple(*present), lagrangian.layout
        self._jets = {s.name: layout.jet(s) for s in jets.jets_in(stated, layout.labels)}
        sources = *lagrangian.inside, *piece.patch
        self._sources = [own for own in sources if jets.jets_in(stated, own.control)]
        self._plain = Integrand(layout, sympy.S.Zero)
        self._clipper, levels = None, integrands.levels(piece.holds)
        if piece.line is not None or integrands.new_levels(piece.holds) or integrands.new_data:
            self._clipper = Clipper(piece.holds, levels, integrands.new_data, piece.line)
        else:
            present = [only_where(own, piece.holds) for own in present]
            self._quadratures = list(system.quadratures(piece.cells, piece.facets))
        self._formulas = Formulas(present)
        self._moves = system.mesh.coarse.moves or integrands.moves()
        self._kept: tuple[Points, Any] | None = None

    def __call__(self, equations: Equations, known: _Known) -> np.ndarray:
        """(m, integrands)."""
        if self._clipper is None:
            terms = (equations.placed(Term(self._plain, own)) for own in self._quadratures)
            return np.sum([self._sum(own, known) for own in terms], axis=0)
        self._kept = self._kept or self._clipped(equations.mu[0])
        found = []
        step = 1 if self._moves else max(_POINTS_AT_ONCE // (self._kept[0].shape[0] + 1), 1)
        for rows in spans(0, len(equations), step):
            own = equations.taken(np.arange(len(equations))[rows])
            points, geometry = self._clipped(own.mu[0]) if self._moves else self._kept
            placed = Placed(self._plain, points, geometry, own.known(points, geometry))
            found.append(self._sum(placed, known.taken(rows)))
        return np.vstack(found)

    def _sum(self, placed: Placed, known: _Known) -> np.ndarray:
        vectors, numbers, start = known
        data = placed.data | {name: own[:, None, None] for name, own in numbers.items()}
        values = data | as_tensors(placed.jets(vectors, self._jets))
        for source in self._sources:
            own = placed._replace(integrand=source, data=source.with_data(data))
            read = start if start is not None and source.controls[0].constant else vectors
            found = own.values(np.broadcast_to(read, vectors.shape), for_control=True)
            values |= {label: found[label] for label in source.control}
        integrals = (placed.integral(own.numpy()) for own in self._formulas(values))
        return np.column_stack([np.broadcast_to(own, len(vectors)) for own in integrals])

    def _clipped(self, mu: np.ndarray) -> tuple[Points, Any]:
        """A rule at the parameters (D,)."""
        assert self._clipper is not None
        system, (cells, facets, *_) = self._system, self._piece
        problem, mesh, places = system.problem, system.mesh, to_unit(system.problem, mu[None])
        nodes, groups = mesh.nodes(places)[0], mesh.coarse.groups[mesh.roots].astype(float)

        def known(own: np.ndarray) -> dict[str, Tensor]:
            values = {
                p.name: np.array(value) for p, value in zip(problem.parameters, mu, strict=True)
            }
            columns = enumerate(groups[own].T)
            return as_tensors(
                values | {group_symbol(k).name: column[:, None] for k, column in columns}
            )

        chart = Chart(lambda own, at: simplex.basis(at, mesh.coarse.order) @ nodes[own], known)
        corners = np.eye(mesh.dimension + 1)
        if facets is None:
            simplices = Simplices(cells, np.tile(corners, (len(cells), 1, 1)), corners[0 * cells])
        else:
            sides = np.array([np.delete(corners, k, 0) for k in range(len(corners))])
            simplices = Simplices(cells, sides[facets], corners[facets])
        rule = self._clipper(chart, simplices)
        points = Points(system.space, len(rule.x))
        geometry = points.geometry(rule.x.T[:, None], places)
        normal = rule.normal.T[:, None, :, None]
        return points, geometry._replace(weights=rule.weights[None, :, None], normal=normal)


class Integral:
    """Over space. In time, the `system` is a section."""

    def __init__(self, system: System, integrands: Integrands) -> None:
        self._system, self._count = system, len(integrands.expressions)
        self._pieces = [_Integrator(system, integrands, own) for own in _pieces(system, integrands)]

    def __call__(
        self,
        mu: np.ndarray,
        vectors_of: Callable[[slice], np.ndarray],
        numbers: Mapping[str, Tensor],
        start: np.ndarray | None = None,
    ) -> np.ndarray:
        """(m, integrands), at parameters (m, D), for the vectors of some of their rows.

        Any `numbers` in them are each (m,). Constant controls follow from the `start` (1, size).
        """
        system, total = self._system, np.zeros((len(mu), self._count))
        for rows in spans(0, len(mu), system.at_once):
            equations, vectors = Equations(system, mu[rows]), vectors_of(rows)
            vectors[:, system.scalars] = equations.box.clipped(vectors)
            known = _Known(vectors, {name: own[rows] for name, own in numbers.items()}, start)
            for piece in self._pieces:
                total[rows] += piece(equations, known)
        return total


def steady_integral(
    expansion: Expansion, integrands: Integrands
) -> Callable[[np.ndarray, Mapping[str, Tensor]], np.ndarray]:
    """From parameters and numbers to an `Integral` of the `expansion`."""
    integral = Integral(expansion.system, integrands)
    return lambda mu, numbers: integral(mu, lambda rows: expansion.vectors(mu[rows]), numbers)

"""Identities on the boundary, tested with numbers.

Most hold only where the normal has length 1, which SymPy would take long to see.
"""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy
import torch
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.problem.sampling.margins import coefficients_in, magnitude
from aonn.problem.sampling.patches import Patches, Patchwork
from aonn.problem.sampling.search import Test, passes
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.statement.statement import named
from aonn.symbolic.expressions import NORMAL
from aonn.symbolic.graph import Program

_EQUAL = 1e-7  # Relatively. The points lie just off the boundary.


class Trial:
    """Evaluates expressions at some points, with an arbitrary value for each unknown symbol.

    What holds at those points of a patch is then sought to fail anywhere else on it.
    """

    def __init__(self, patchwork: Patches, patch: Patch) -> None:
        self._patch, self._symbols = patch, patchwork.problem.known_symbols()
        self._search = patchwork.search(patch.face) if patch.face.parametrisation else None
        self._known = patchwork.known(patch)

    def __call__(self, expressions: Iterable[sympy.Expr]) -> np.ndarray:
        return _table(expressions, self._known)

    def _fails_elsewhere(
        self, value: sympy.Expr, test: Test, where: Sequence[Boolean] = ()
    ) -> bool:
        value = self._patch.face.with_normal(value)
        if self._search is None or (value.is_number and not where):
            return False
        return self._search.failure(value, test, [self._patch.condition, *where]) is not None

    def holds(self, value: sympy.Expr, test: Test) -> bool:
        """Whether `value`, which holds no unknown, passes the `test` all over the patch."""
        return bool(passes(self([value]), test).all()) and not self._fails_elsewhere(value, test)

    def is_finite(self, expressions: Sequence[sympy.Expr]) -> bool:
        """Whether each is so for some values of the unknowns, and all their coefficients are."""
        placed = map(self._patch.face.with_normal, expressions)
        coefficients = (own for row in placed for own in coefficients_in(row, self._symbols))
        return all(np.isfinite(self([row])).all() for row in expressions) and not any(
            self._fails_elsewhere(value, "finite", where) for value, where in coefficients
        )

    def stays_within(
        self, expression: sympy.Expr, tolerance: float, beside: Sequence[sympy.Expr]
    ) -> bool:
        """Whether it nowhere exceeds the tolerance plus the rounding of the terms `beside` it."""
        if (expression := self._fixed(expression)).is_number:
            return True
        sizes = (magnitude(self._fixed(term)) for term in beside)
        margin = tolerance + _EQUAL * sympy.Add(*sizes) - magnitude(expression)
        return not self._fails_elsewhere(margin, "not < 0")

    def agree(self, first: sympy.Expr, second: sympy.Expr, size: float) -> bool:
        """Whether data of this `size` that is equal at the points is so all over the patch."""
        gap = self._patch.face.restricted(first - second)
        return self.stays_within(gap, _EQUAL * size, [first, second])

    def _fixed(self, expression: sympy.Expr) -> sympy.Expr:
        """With the face's normal, and one arbitrary value for each unknown."""
        placed = self._patch.face.with_normal(expression)
        unknowns = placed.free_symbols - self._symbols
        return placed.xreplace({s: sympy.Float(_arbitrary(s.name, 1)[0]) for s in unknowns})

    def vanishes(self, expressions: Sequence[sympy.Expr], beside: Sequence[sympy.Expr]) -> bool:
        """Whether the `expressions` are no more than the rounding of the terms `beside` them."""
        own, others = np.split(np.abs(self([*expressions, *beside])), [len(expressions)])
        tolerance = _EQUAL * others.max(initial=0)
        return bool(own.max() <= tolerance) and all(
            self.stays_within(expression, tolerance, beside) for expression in expressions
        )

    def is_invertible(self, matrix: sympy.Matrix) -> bool:
        values = self(matrix).T.reshape(-1, *matrix.shape)
        sizes = np.linalg.norm(values, axis=2).prod(1)
        if not (np.abs(np.linalg.det(values)) > _EQUAL * sizes).all():
            return False
        determinant = self._patch.face.with_normal(matrix.det(method="berkowitz"))
        known = determinant.free_symbols <= self._symbols
        return not (known and self._fails_elsewhere(magnitude(determinant), "> 0"))

    def simplified(self, matrix: sympy.Matrix) -> sympy.Matrix:
        """`matrix` with a whole number for each entry that is one everywhere."""
        values = self(matrix)
        sizes = np.abs(values).reshape(*matrix.shape, -1).max(1).repeat(matrix.cols, 0)

        def plain(entry: sympy.Expr, own: np.ndarray, size: np.ndarray) -> sympy.Expr:
            nearest = own[0].round()
            if not (np.abs(own - nearest) <= _EQUAL * size).all():
                return entry
            stays = self.stays_within(entry - int(nearest), _EQUAL * size.max(), ())
            return sympy.Integer(int(nearest)) if stays else entry

        return sympy.Matrix(*matrix.shape, list(map(plain, matrix, values, sizes)))


def _arbitrary(name: str, count: int) -> np.ndarray:
    return np.random.default_rng(zlib.crc32(name.encode())).uniform(0.5, 1.5, count)


def _table(expressions: Iterable[sympy.Expr], known: dict[str, Tensor]) -> np.ndarray:
    """(expressions, n), without the points at which the arbitrary values leave one undefined.

    If that is all of them they are kept, and no test on the table passes.
    """
    program, values = Program(expressions), dict(known)
    unknowns = program.names - values.keys()
    values |= {name: torch.from_numpy(_arbitrary(name, len(known["x1"]))) for name in unknowns}
    table = program(values).numpy()
    defined = np.isfinite(table).all(0)
    return table[:, defined] if unknowns and defined.any() else table


def twists_agree(patchwork: Patchwork, twists: Mapping[Patch, Sequence[sympy.Expr]]) -> bool:
    """Whether these tangential vectors are all normal . K, for one antisymmetric matrix K.

    Only then do the terms cancel that integrating along each patch leaves at its ends.
    """
    if len(twists) < 2 or all(entry == 0 for twist in twists.values() for entry in twist):
        return True
    d = patchwork.problem.domain.space.dimension
    known = named(patchwork.problem, patchwork.points(next(iter(twists))))
    pairs, rows, bases = list(itertools.combinations(range(d), 2)), [], []
    for patch, twist in twists.items():
        normal = patchwork.normal(patch)
        placed = dict(zip(NORMAL, map(sympy.Float, normal), strict=False))
        rows += [entry.xreplace(placed) for entry in twist]
        basis = np.zeros((d, len(pairs)))
        for column, (a, b) in enumerate(pairs):
            basis[b, column], basis[a, column] = normal[a], -normal[b]
        bases.append(basis)
    wanted, matrix = _table(rows, known), np.concatenate(bases)
    if not np.isfinite(wanted).all():
        return False
    misfit = wanted - matrix @ np.linalg.lstsq(matrix, wanted, rcond=None)[0]
    return bool(np.abs(misfit).max() <= _EQUAL * np.abs(wanted).max())

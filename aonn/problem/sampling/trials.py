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
from torch import Tensor

from aonn.problem.sampling.patches import Patchwork
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.statement.statement import named
from aonn.symbolic.expressions import NORMAL
from aonn.symbolic.graph import Program

_EQUAL = 1e-7  # Relatively. The points lie just off the boundary.


class Trial:
    """Evaluates expressions at some points, with an arbitrary value for each unknown symbol."""

    def __init__(self, known: dict[str, Tensor]) -> None:
        self._known = known

    @classmethod
    def on(cls, patchwork: Patchwork, patch: Patch) -> Trial:
        known = named(patchwork.problem, patchwork.points(patch))
        normal = Program(patch.face.normal)(known)
        return cls(known | dict(zip(map(str, NORMAL), normal / normal.norm(dim=0), strict=False)))

    def _table(self, expressions: Iterable[sympy.Expr]) -> np.ndarray:
        program, values = Program(expressions), dict(self._known)
        for name in program.names - values.keys():
            random = np.random.default_rng(zlib.crc32(name.encode()))
            values[name] = torch.from_numpy(random.uniform(0.5, 1.5, len(values["x1"])))
        return program(values).numpy()

    def __call__(self, expressions: Iterable[sympy.Expr]) -> np.ndarray:
        return np.nan_to_num(self._table(expressions), nan=0)

    def is_finite(self, expressions: Iterable[sympy.Expr]) -> bool:
        return bool(np.isfinite(self._table(expressions)).any(1).all())

    def vanishes(self, expressions: Sequence[sympy.Expr], beside: Sequence[sympy.Expr]) -> bool:
        """Whether the `expressions` are no more than the rounding of the terms `beside` them."""
        return bool(np.abs(self(expressions)).max() <= _EQUAL * np.abs(self(beside)).max(initial=0))

    def is_invertible(self, matrix: sympy.Matrix) -> bool:
        values = self(matrix).T.reshape(-1, *matrix.shape)
        sizes = np.linalg.norm(values, axis=2).prod(1)
        return bool((np.abs(np.linalg.det(values)) > _EQUAL * sizes).all())

    def simplified(self, matrix: sympy.Matrix) -> sympy.Matrix:
        """`matrix` with a whole number for each entry that is one everywhere."""
        values = self(matrix)
        nearest = values[:, :1].round()
        tolerance = _EQUAL * np.abs(values).reshape(*matrix.shape, -1).max(1).repeat(matrix.cols, 0)
        whole = (np.abs(values - nearest) <= tolerance).all(1)
        entries = zip(matrix, nearest[:, 0], whole, strict=True)
        return sympy.Matrix(
            *matrix.shape, [int(n) if is_whole else e for e, n, is_whole in entries]
        )


def twists_agree(patchwork: Patchwork, twists: Mapping[Patch, Sequence[sympy.Expr]]) -> bool:
    """Whether these tangential vectors are all normal . K, for one antisymmetric matrix K.

    Only then do the terms cancel that integrating along each patch leaves at its ends.
    """
    if len(twists) < 2 or all(entry == 0 for twist in twists.values() for entry in twist):
        return True
    d = patchwork.problem.domain.space.dimension
    known = named(patchwork.problem, patchwork.points(next(iter(twists))))
    pairs, found, bases = list(itertools.combinations(range(d), 2)), [], []
    for patch, twist in twists.items():
        normal = patchwork.normal(patch)
        placed = dict(zip(NORMAL, map(sympy.Float, normal), strict=False))
        found.append(Trial(known)([entry.xreplace(placed) for entry in twist]))
        basis = np.zeros((d, len(pairs)))
        for column, (a, b) in enumerate(pairs):
            basis[b, column], basis[a, column] = normal[a], -normal[b]
        bases.append(basis)
    wanted, matrix = np.concatenate(found), np.concatenate(bases)
    misfit = wanted - matrix @ np.linalg.lstsq(matrix, wanted, rcond=None)[0]
    return bool(np.abs(misfit).max() <= _EQUAL * np.abs(wanted).max())

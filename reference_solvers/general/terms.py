"""A vector function of the unknowns z that is a sum of terms, tests' graph(inputs z), at sites."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from reference_solvers.forms.graph import evaluate
from reference_solvers.forms.pointwise import OPERATIONS, spline_at
from reference_solvers.general.derivatives import EXPANDING, Expansion, expansion
from reference_solvers.general.sites import Site, Stated, basis
from reference_solvers.general.variables import Variables

Entries = list[tuple[int, int, np.ndarray]]  # diagonals: a first row, a first column, and values


class Term:
    """A `graph` at the points of a `site`. `inputs` has a matrix for each unknown symbol in it.

    `data` has the values of its splines, in the order of their nodes.
    """

    def __init__(self, graph: Stated, site: Site, variables: Variables) -> None:
        self.graph, self.site, self.count = graph, site, len(site.x)
        names = (node[1] for node in graph["nodes"] if node[0] == "symbol")
        self.inputs = {k: variables.sampling(k, site) for k in names if k not in site.known}
        self.data: list[np.ndarray] = []
        if "splines" in graph:
            with np.errstate(all="ignore"):
                symbols = {**site.known, **dict.fromkeys(self.inputs, np.ones(1))}
                evaluate(graph, symbols, OPERATIONS, self._read)

    def _read(self, stored: Stated, arguments: list[Any]) -> np.ndarray:
        """In cells, forms see a spline's projection onto quadratics, so this does too."""
        values, rule = np.broadcast_to(spline_at(stored, arguments), self.count), self.site.rule
        if rule is not None and rule.projection.shape[0] < rule.projection.shape[1]:
            values = (basis(rule.barycentric, 2) @ rule.project(values[:, None])).ravel()
        self.data.append(values)
        return values

    def outputs(self, inputs: Iterable[Any], operations: Mapping[str, Any]) -> list[Any]:
        symbols = {**self.site.known, **dict(zip(self.inputs, inputs, strict=True))}
        data = iter(self.data)
        with np.errstate(all="ignore"):
            return evaluate(self.graph, symbols, operations, lambda *_: next(data))

    def expansions(self, inputs: Iterable[np.ndarray]) -> list[Expansion]:
        seeds = (Expansion(values, {k: 1.0}) for k, values in enumerate(inputs))
        return list(map(expansion, self.outputs(seeds, EXPANDING)))

    def at(self, vector: np.ndarray) -> list[Expansion]:
        return self.expansions(matrix @ vector for matrix in self.inputs.values())


@dataclass(frozen=True)
class Tested:
    """`tests` (outputs x points, any) adds a term's outputs to the rows from `first` on."""

    term: Term
    tests: Any
    first: int


class Terms:
    """The sum of tested terms, with `height` rows and `width` unknowns."""

    def __init__(self, tested: Sequence[Tested], height: int, width: int) -> None:
        self._terms = [own.term for own in tested]
        inputs = [matrix for term in self._terms for matrix in term.inputs.values()]
        self._inputs = sparse.vstack([sparse.csr_matrix((0, width)), *inputs], format="csr")
        blocks = [sparse.csr_matrix((0, height))]
        for own in tested:
            tests = sparse.csr_matrix(own.tests)
            entries = tests.data, tests.indices + own.first, tests.indptr
            blocks.append(sparse.csr_matrix(entries, shape=(tests.shape[0], height)))
        self._tests = sparse.vstack(blocks, format="csr").T.tocsr()

    def _split(self, vector: np.ndarray) -> Iterable[tuple[Term, int, np.ndarray]]:
        """Each term, with the row of its first input, and its inputs (symbols, points)."""
        inputs, first = self._inputs @ vector, 0
        for term in self._terms:
            shape = len(term.inputs), term.count
            yield term, first, inputs[first : first + shape[0] * shape[1]].reshape(shape)
            first += shape[0] * shape[1]

    def _outputs(self, vector: np.ndarray) -> np.ndarray:
        outputs = [
            np.broadcast_to(output, term.count)
            for term, _, inputs in self._split(vector)
            for output in term.outputs(inputs, OPERATIONS)
        ]
        return np.concatenate([np.zeros(0), *outputs])

    def values(self, vector: np.ndarray) -> np.ndarray:
        return self._tests @ self._outputs(vector)

    def magnitudes(self, vector: np.ndarray) -> np.ndarray:
        """By row, the sum of the absolute values of what is added up in it."""
        return abs(self._tests) @ np.abs(self._outputs(vector))

    def derivatives(
        self, vector: np.ndarray, multipliers: np.ndarray
    ) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """The Jacobian, and the Hessian of multipliers . values."""
        weights, row = self._tests.T @ multipliers, 0
        slopes: Entries = []
        curvatures: Entries = []
        for term, first, inputs in self._split(vector):
            n = term.count
            for output in term.expansions(inputs):
                for i, slope in output.first.items():
                    slopes.append((row, first + i * n, np.broadcast_to(slope, n)))
                own = weights[row : row + n]
                for (i, j), curvature in output.second.items():
                    # Where a term does not count, it need not be finite.
                    values = own * np.where(own == 0, 0.0, curvature)
                    curvatures.append((first + i * n, first + j * n, values))
                row += n
        inputs, size = self._inputs, self._inputs.shape[0]
        jacobian = self._tests @ (_matrix(slopes, (row, size)) @ inputs)
        return jacobian, (inputs.T @ (_matrix(curvatures, (size, size)) @ inputs)).tocsr()


def _matrix(entries: Entries, shape: tuple[int, int]) -> sparse.csr_matrix:
    if not entries:
        return sparse.csr_matrix(shape)
    kept = [np.flatnonzero(values) for _, _, values in entries]
    parts = [(i + k, j + k, values[k]) for (i, j, values), k in zip(entries, kept, strict=True)]
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_matrix((values, (rows, columns)), shape=shape)

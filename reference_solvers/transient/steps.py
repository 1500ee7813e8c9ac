"""Steps in time, on each of which a field is linear: the discontinuous Galerkin method dG(1).

A field is held at two *stages*, the Gauss points of a step. With their values Y_j, and the value y
at the end of the step before, the equations are imposed at stage i with the derivative in time

    (sum_j RATES[i, j] Y_j - INFLOW[i] y) / step.

The scheme is L-stable, so it damps a jump of the data at once, and it needs no start for a field
without a derivative in time. Its adjoint is the same scheme backwards, so the state, the adjoint
and the control all have order 2 in L2.
"""

import heapq
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reference_solvers.forms.quadrature import by_rows

ORDER = 2
NODES = (1 + np.array([-1, 1]) / 3**0.5) / 2  # of the stages, as shares of a step
STAGES = len(NODES)
EVEN_SHARE = 0.25  # of the mean density of steps is kept everywhere, for what the last grid missed


def _basis(shares: np.ndarray) -> np.ndarray:
    """(n, stages): the linear functions that are 1 at one stage and 0 at the other."""
    return (shares[:, None] - NODES[::-1]) / (NODES - NODES[::-1])


_AT_START, AT_END = _basis(np.array([0.0, 1.0]))
INFLOW = STAGES * _AT_START
RATES = (AT_END - _AT_START) + np.outer(INFLOW, _AT_START)


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps lie between `edges`. Among those are the `breaks`: the ends, and data's jumps."""

    breaks: np.ndarray
    edges: np.ndarray

    @classmethod
    def even(cls, breaks: Sequence[float], count: int) -> "Steps":
        """At least one step lies between any two breaks."""
        lengths = np.diff(breaks)
        counts = np.ones(len(lengths), dtype=int)
        while counts.sum() < count:
            counts[np.argmax(lengths / counts)] += 1
        pieces = zip(itertools.pairwise(breaks), counts, strict=True)
        edges = [np.linspace(*ends, own, endpoint=False) for ends, own in pieces]
        return cls(np.array(breaks), np.concatenate([*edges, breaks[-1:]]))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def times(self) -> np.ndarray:
        """Of all stages, in order."""
        return (self.edges[:-1, None] + np.outer(self.lengths, NODES)).ravel()

    @property
    def weights(self) -> np.ndarray:
        """Of the stages, in an integral over time."""
        return np.repeat(self.lengths / STAGES, STAGES)

    @property
    def beside_a_break(self) -> np.ndarray:
        """For each step."""
        at_break = np.isin(self.edges, self.breaks)
        return at_break[:-1] | at_break[1:]

    def halved(self) -> "Steps":
        middles = self.edges[:-1] + self.lengths / 2
        return Steps(self.breaks, np.sort(np.concatenate([self.edges, middles])))

    def extension(self, times: np.ndarray) -> sparse.csr_matrix:
        """The matrix from a field's values at the stages to those at other times."""
        step = np.searchsorted(self.edges[1:-1], times)
        basis = _basis((times - self.edges[step]) / self.lengths[step])
        return by_rows(basis, STAGES * step[:, None] + np.arange(STAGES), STAGES * len(self))

    def regraded(self, squares: np.ndarray, count: int) -> tuple["Steps", float]:
        """`count` steps that suit the squared errors of these, and the factor on the error.

        They come from halving, so that few lengths occur and their factorisations can be shared.
        """
        if not squares.any():
            return Steps.even(self.breaks.tolist(), count), 1.0
        # The squared error of a step is its length to the fourth, times an integral over it.
        power, lengths = 2 * ORDER, self.lengths
        density = (squares / lengths ** (power + 1)) ** (1 / (power + 1))
        density = np.maximum(density, EVEN_SHARE * np.average(density, weights=lengths))
        roughness = density ** (power + 1)

        def entry(start: float, end: float) -> tuple[float, float, float]:
            overlaps = np.diff(self.edges.clip(start, end))
            return -(overlaps @ roughness) * (end - start) ** power, start, end

        heap = sorted(itertools.starmap(entry, itertools.pairwise(self.breaks)))
        while len(heap) < count:
            _, start, end = heapq.heappop(heap)
            for half in itertools.pairwise((start, (start + end) / 2, end)):
                heapq.heappush(heap, entry(*half))
        errors, starts, _ = np.array(heap).T
        steps = Steps(self.breaks, np.append(np.sort(starts), self.edges[-1]))
        return steps, (-errors.sum() / (roughness @ lengths ** (power + 1))) ** 0.5

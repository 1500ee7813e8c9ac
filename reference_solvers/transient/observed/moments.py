"""The sets of times at which terms are taken."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reference_solvers.transient.steps import Steps

# Radau's rule on a step, at whose points dG(1) has order 3: their shares of it, and their weights.
RADAU_NODE, RADAU_WEIGHTS = 1 / 3, (3 / 4, 1 / 4)
HAIR = 1e-9  # Of a step. Data is read this far from an edge, at which it may jump.


@dataclass(frozen=True, eq=False)
class Moments:
    """`times` and `weights` (m,), and the `matrix` to a field there from its stages."""

    times: np.ndarray
    weights: np.ndarray
    matrix: sparse.csr_matrix


def moments_of(steps: Steps) -> dict[str, Moments]:
    """By name. A term at the "start" holds no field that changes."""
    start, end, stages = steps.edges[:1], steps.edges[-1:], len(steps.times)
    return {
        "start": Moments(start, np.ones(1), sparse.csr_matrix((1, stages))),
        "end": Moments(end, np.ones(1), steps.extension(end)),
        "stages": Moments(steps.times, steps.weights, sparse.identity(stages, format="csr")),
        "radau": _radau(steps),
    }


def _radau(steps: Steps) -> Moments:
    """They include each step's end. At a break that counts twice, with the data of each side."""
    lengths, ends = steps.lengths, steps.edges[1:]
    inner = steps.edges[:-1] + RADAU_NODE * lengths
    broken = np.flatnonzero(np.isin(ends[:-1], steps.breaks))
    after = lengths[broken + 1]
    times = np.concatenate([inner, ends - HAIR * lengths, ends[broken] + HAIR * after])
    weights = np.append(RADAU_WEIGHTS[0] * lengths, RADAU_WEIGHTS[1] * np.append(lengths, after))
    return Moments(times, weights, steps.extension(np.concatenate([inner, ends, ends[broken]])))

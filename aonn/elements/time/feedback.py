"""A change of the adjoints, p = p' + W y, that makes the iteration indifferent to the price.

Where a cheap control acts on a state that the cost tracks, the optimal control is nearly a multiple
of that state's error. With this feedback taken into K, what is left has eigenvalues between 1/2
and 1 (compare Pearson, Stoll and Wathen, 2012). Any diagonal W gives the same solution.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from aonn.elements.time.blocks import Blocks
from aonn.elements.time.operators import Operator
from aonn.elements.time.quadrature import RUNNING


def _mean(blocks: Blocks, operator: Operator) -> sparse.csr_array:
    weights = blocks.clock.weights[0, RUNNING]
    return operator.at(RUNNING, weights / weights.sum())


def with_feedback(blocks: Blocks) -> tuple[Blocks, np.ndarray]:
    """K becomes K + R W, and Q becomes Q - W R W. Also gives W's diagonal (nodes, n)."""
    q, r = (
        own + own.T for own in (_mean(blocks, blocks.curvature), _mean(blocks, blocks.response))
    )
    signs = -np.sign(_mean(blocks, blocks.capacity).diagonal())
    # Where the response changes with time, as on a bound, K would change within a step.
    suits = (q.diagonal() > 0) & (r.diagonal() < 0) & ~blocks.response.changing()
    squares = np.zeros(len(signs))
    for span in blocks.space.spans[: len(blocks.space.spans) // 2]:
        if len(own := span.start + np.flatnonzero(suits[span])):
            # A cost of gradients has a large diagonal, but hardly weighs a smooth state.
            of_smooth = max(q[own].sum() / -r[own].sum(), 0)
            squares[own] = np.minimum(q.diagonal()[own] / -r.diagonal()[own], of_smooth)
    gains = signs * np.sqrt(squares) * blocks.free[-1]
    if not gains.any():
        return blocks, gains
    fed = r @ sparse.diags_array(gains)
    equations = blocks.equations.plus(fed)
    curvature = blocks.curvature.plus(-sparse.diags_array(gains) @ fed / 2)
    after_start = np.arange(blocks.space.nodes)[:, None] > 0
    return replace(blocks, equations=equations, curvature=curvature), after_start * gains

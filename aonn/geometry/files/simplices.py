"""Triangles and tetrahedra as rows of node numbers, straight or with mid-nodes in VTK's order."""

import itertools
from typing import NamedTuple

import numpy as np

# By dimension: the edges on which the mid-nodes lie, in their order.
EDGES = {
    1: [(0, 1)],
    2: [(0, 1), (1, 2), (0, 2)],
    3: [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)],
}
# By dimension: the facet opposite each vertex, ordered so that it faces outwards.
_FACETS: dict[int, list[tuple[int, ...]]] = {
    2: [(1, 2), (2, 0), (0, 1)],
    3: [(1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)],
}
_FLAT_FACETS = 2**18  # Curved facets are cut into about so many flat ones, or fewer.
_MOST_CUTS = {2: 32, 3: 8}  # Of an edge, by the dimension of the space.


def nodes_on(dimension: int, vertices: tuple[int, ...], *, curved: bool) -> list[int]:
    """The columns of a cell's row that make the simplex of these vertices, in this order."""
    edges = [sorted((vertices[a], vertices[b])) for a, b in EDGES[len(vertices) - 1]]
    middles = [dimension + 1 + EDGES[dimension].index((a, b)) for a, b in edges]
    return [*vertices, *(middles if curved else ())]


def facets_of(cells: np.ndarray, dimension: int) -> np.ndarray:
    """(cells, d + 1, nodes): each cell's facets, with any mid-nodes."""
    curved = cells.shape[1] > dimension + 1
    return cells[:, [nodes_on(dimension, own, curved=curved) for own in _FACETS[dimension]]]


def codes_of(simplices: np.ndarray) -> np.ndarray:
    """One number for each row, which is the same for rows of the same vertices in any order."""
    first, *others = np.sort(simplices, axis=1).T
    codes, count = first, int(simplices.max(initial=0)) + 1
    for column in others:
        if (int(codes.max(initial=0)) + 1) * count > np.iinfo(np.int64).max:
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * count + column
    return codes


class Pairing(NamedTuple):
    """Rows of facets: those that no other row shares, and (pairs, 2) those that follow an equal."""

    single: np.ndarray
    pairs: np.ndarray


def paired(facets: np.ndarray) -> Pairing:
    """For the vertices (k, d) of facets."""
    codes = codes_of(facets)
    order = np.argsort(codes)
    same = np.diff(codes[order]) == 0
    alone = ~(np.append(same, False) | np.append(False, same))
    return Pairing(np.sort(order[alone]), np.column_stack([order[:-1][same], order[1:][same]]))


def is_even(simplices: np.ndarray) -> np.ndarray:
    """Whether each row is an even permutation of its sorted self."""
    pairs = itertools.combinations(simplices.T, 2)
    return np.sum([first > second for first, second in pairs], axis=0) % 2 == 0


def flattened(nodes: np.ndarray, cuts: int) -> np.ndarray:
    """(k, pieces, d, d): flat pieces of facets whose nodes are at (k, nodes, d).

    Each edge of a curved facet is cut into `cuts`.
    """
    d = nodes.shape[2]
    if cuts == 1:
        return nodes[:, None, :d]
    pieces: list[list[tuple[int, ...]]]
    if d == 2:
        pieces = [[(i,), (i + 1,)] for i in range(cuts)]
    else:
        below = [(i, j) for i in range(cuts) for j in range(cuts - i)]
        pieces = [[(i, j), (i + 1, j), (i, j + 1)] for i, j in below]
        pieces += [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i, j in below if i + j < cuts - 1]
    shares = np.array(pieces) / cuts
    weights = np.concatenate([1 - shares.sum(2, keepdims=True), shares], axis=2)
    bubbles = np.stack([4 * weights[..., a] * weights[..., b] for a, b in EDGES[d - 1]], axis=2)
    # From the first vertex, so that a coordinate that is constant on a facet stays exactly so.
    straight = np.einsum("pvi,kid->kpvd", shares, nodes[:, 1:d] - nodes[:, :1])
    return nodes[:, None, :1] + straight + np.einsum("pve,ked->kpvd", bubbles, _bulges(nodes))


def _bulges(nodes: np.ndarray) -> np.ndarray:
    """(k, edges, d): how far each facet's mid-nodes are from the middles of their edges."""
    d = nodes.shape[2]
    return nodes[:, d:] - nodes[:, EDGES[d - 1]].mean(2)


def deviation_of(nodes: np.ndarray, cuts: int) -> float:
    """How far the `flattened` facets are from the curved ones at most."""
    d = nodes.shape[2]
    if nodes.shape[1] == d:
        return 0.0
    # The bubbles of a triangle's three edges add up to 4/3 at its centre.
    return (1 if d == 2 else 4 / 3) * float(np.linalg.norm(_bulges(nodes), axis=2).max()) / cuts**2


def cuts_for(nodes: np.ndarray) -> int:
    """Into how many pieces to cut the edges of these curved facets."""
    count, _, d = nodes.shape
    return int(np.clip((_FLAT_FACETS / count) ** (1 / (d - 1)), 2, _MOST_CUTS[d]))

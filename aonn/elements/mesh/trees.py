"""Binary trees of planes, which sort points into cells in a fixed number of steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

_LEAF = {1: 3, 2: 12, 3: 48}  # By dimension, boxes in a leaf: about twice the cells at a vertex.
_GAIN = 0.95  # A cut is made only if each side has less than this share of the boxes.


def descend(planes: Tensor, children: Tensor, depth: int, nodes: Tensor, points: Tensor) -> Tensor:
    """The leaves (k,) that `points` (k, w) reach from `nodes`. No step depends on their values."""
    for _ in range(depth):
        above = (planes[nodes] * points).sum(1) > 0
        nodes = children[nodes, above.long()]
    return nodes


@dataclass(frozen=True, eq=False)
class Tree:
    """A point goes to a node's second child if its product with the node's plane is positive.

    Attributes:
        planes: (nodes, w).
        children: (nodes, 2). A leaf's are the leaf itself.
        levels: (nodes,), how far each is from its root.
    """

    planes: np.ndarray
    children: np.ndarray
    levels: np.ndarray

    @classmethod
    def roots(cls, count: int, width: int) -> Tree:
        children = np.arange(count).repeat(2).reshape(count, 2)
        return cls(np.zeros((count, width)), children, np.zeros(count, dtype=np.int64))

    @property
    def depth(self) -> int:
        return int(self.levels.max())

    def split(self, leaves: np.ndarray, planes: np.ndarray) -> tuple[Tree, np.ndarray, np.ndarray]:
        """The tree with these `leaves` cut by `planes`, and their first and second children."""
        new = len(self.planes) + np.arange(2 * len(leaves)).reshape(2, -1)
        tree = Tree(
            np.vstack([self.planes, np.zeros((new.size, planes.shape[1]))]),
            np.vstack([self.children, new.repeat(2).reshape(-1, 2)]),
            np.append(self.levels, np.tile(self.levels[leaves] + 1, 2)),
        )
        tree.planes[leaves], tree.children[leaves] = planes, new.T
        return tree, new[0], new[1]

    def descend(self, nodes: Tensor, points: Tensor) -> Tensor:
        planes, children = torch.from_numpy(self.planes), torch.from_numpy(self.children)
        return descend(planes, children, self.depth, nodes, points)


def box_tree(low: np.ndarray, high: np.ndarray) -> tuple[Tree, np.ndarray]:
    """A k-d tree for points (x, 1), and (nodes, K) the boxes (k, d) that reach into each leaf.

    A leaf with fewer than K has others too, so that none is listed twice.
    """
    count, dimension = low.shape
    tree, waiting = Tree.roots(1, dimension + 1), {0: np.arange(count)}
    leaves: dict[int, np.ndarray] = {}
    while waiting:
        cuts = {node: _best_cut(low[items], high[items]) for node, items in waiting.items()}
        leaves |= {node: waiting[node] for node, cut in cuts.items() if cut is None}
        made = {node: cut for node, cut in cuts.items() if cut is not None}
        planes = np.zeros((len(made), dimension + 1))
        for plane, (axis, place) in zip(planes, made.values(), strict=True):
            plane[axis], plane[-1] = 1, -place
        tree, *children = tree.split(np.array(list(made), dtype=np.int64), planes)
        parents, waiting = waiting, {}
        for (node, (axis, place)), below, above in zip(made.items(), *children, strict=True):
            items = parents[node]
            waiting[below] = items[low[items, axis] <= place]
            waiting[above] = items[high[items, axis] > place]
    most = max(map(len, leaves.values()))
    candidates = np.zeros((len(tree.planes), most), dtype=np.int64)
    for node, items in leaves.items():
        candidates[node] = np.append(items, np.setdiff1d(np.arange(most), items))[:most]
    return tree, candidates


def _best_cut(low: np.ndarray, high: np.ndarray) -> tuple[int, float] | None:
    """The axis and the place that leave the fewest boxes on the fuller side, if that is a gain."""
    count, dimension = low.shape
    if count <= _LEAF[dimension]:
        return None
    places = np.median(np.vstack([low, high]), 0)
    fuller = np.maximum((low <= places).sum(0), (high > places).sum(0))
    axis = int(fuller.argmin())
    return (axis, float(places[axis])) if fuller[axis] < _GAIN * count else None

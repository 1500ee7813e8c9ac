"""Binary trees of planes, which sort points into cells in a fixed number of steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor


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

"""Lagrange polynomials and quadrature on the reference simplex.

A point of a simplex of dimension d is given by its d + 1 barycentric coordinates. Derivatives are
those by the last d of them, with the first taking up the rest.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.special import factorial, roots_jacobi
from torch import Tensor

from aonn.geometry.simplex_rules import Rule


@functools.cache
def lattice(dimension: int, order: int) -> np.ndarray:
    """(nodes, d + 1): each node's multi-index, which adds up to `order`. Vertex k is node k."""
    every = itertools.product(range(order + 1), repeat=dimension)
    indices = [(*index, order - sum(index)) for index in every if sum(index) <= order]
    return np.array(sorted(indices, key=lambda own: (np.count_nonzero(own), [-k for k in own])))


@functools.cache
def _lobatto(order: int) -> np.ndarray:
    inner = roots_jacobi(order - 1, 1, 1)[0] if order > 1 else []
    return (np.array([-1, *inner, 1]) + 1) / 2 if order else np.array([0.5])


def _node(index: tuple[int, ...]) -> np.ndarray:
    """Isaac's recursive rule (2020): a weighted mean of the node's images on the facets."""
    if len(index) == 1:
        return np.ones(1)
    weights = _lobatto(sum(index))[[sum(index) - own for own in index]]
    images = [np.insert(_node(index[:k] + index[k + 1 :]), k, 0) for k in range(len(index))]
    return weights @ images / weights.sum()


@functools.cache
def nodes(dimension: int, order: int) -> np.ndarray:
    """(nodes, d + 1), in the order of the `lattice`. Those on a facet are that facet's own."""
    return np.array([_node(tuple(index)) for index in lattice(dimension, order).tolist()])


def _monomials(points: Tensor, exponents: np.ndarray) -> Tensor:
    """(..., n): the products of the coordinates' powers, for `exponents` (n, d + 1)."""
    powers = [torch.ones_like(points)]
    for _ in range(int(exponents.max())):
        powers.append(powers[-1] * points)
    table = torch.stack(powers, -1)
    factors = (table[..., k, own.tolist()] for k, own in enumerate(exponents.T))
    return functools.reduce(torch.mul, factors)


@functools.cache
def _from_monomials(dimension: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The basis in the monomials of its `order`, and its derivatives in those of one less."""
    indices = lattice(dimension, order)
    table = _monomials(torch.from_numpy(nodes(dimension, order)), indices).numpy()
    sizes = table.max(0)
    coefficients = np.linalg.inv(table / sizes) / sizes[:, None]
    place = {tuple(index): k for k, index in enumerate(indices.tolist())}
    lower = lattice(dimension, order - 1)
    partials = []
    for step in np.eye(dimension + 1, dtype=int):
        raised = [place[tuple(index)] for index in (lower + step).tolist()]
        partials.append((indices[raised] @ step)[:, None] * coefficients[raised])
    return coefficients, np.hstack([partial - partials[0] for partial in partials[1:]])


def basis_at(points: Tensor, order: int) -> Tensor:
    """(..., nodes): the Lagrange polynomials at barycentric `points` (..., d + 1)."""
    dimension = points.shape[-1] - 1
    if order == 0:
        return torch.ones_like(points[..., :1])
    coefficients = points.new_tensor(_from_monomials(dimension, order)[0])
    return _monomials(points, lattice(dimension, order)) @ coefficients


def slopes_at(points: Tensor, order: int) -> Tensor:
    """(..., d, nodes): their derivatives."""
    dimension = points.shape[-1] - 1
    if order == 0:
        return torch.zeros_like(points[..., 1:, None])
    coefficients = points.new_tensor(_from_monomials(dimension, order)[1])
    flat = _monomials(points, lattice(dimension, order - 1)) @ coefficients
    return flat.unflatten(-1, (dimension, -1))


def basis(points: np.ndarray, order: int) -> np.ndarray:
    """`basis_at` for arrays."""
    return basis_at(torch.from_numpy(np.ascontiguousarray(points)), order).numpy()


def slopes(points: np.ndarray, order: int) -> np.ndarray:
    """`slopes_at` for arrays."""
    return slopes_at(torch.from_numpy(np.ascontiguousarray(points)), order).numpy()


@functools.cache
def even_rule(dimension: int, steps: int) -> Rule:
    """Evenly spaced points that include the boundary, so that no place is far from one."""
    indices = lattice(dimension, steps)
    shares = 1 / factorial(1 + (indices == 0).sum(1))  # About those of the room around each.
    return Rule(indices / steps, shares / shares.sum() / math.factorial(dimension))


def on_facet(points: np.ndarray, facet: int) -> np.ndarray:
    """Points (q, d) of a facet, as points (q, d + 1) of the cell. Facet k is opposite vertex k."""
    return np.insert(points, facet, 0, axis=1)


def adjugate(matrix: Sequence[Sequence[Any]]) -> tuple[list[list[Any]], Any]:
    """Of a matrix of up to 3 by 3 whose entries are arrays or tensors, with its determinant."""
    if len(matrix) == 1:
        return [[0 * matrix[0][0] + 1]], matrix[0][0]
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return [[d, -b], [-c, a]], a * d - b * c

    def cofactor(i: int, k: int) -> Any:
        return (
            matrix[i - 2][k - 2] * matrix[i - 1][k - 1]
            - matrix[i - 2][k - 1] * matrix[i - 1][k - 2]
        )

    rows = [[cofactor(i, k) for i in range(3)] for k in range(3)]
    return rows, sum(rows[0][i] * matrix[i][0] for i in range(3))

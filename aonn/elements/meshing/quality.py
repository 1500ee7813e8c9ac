"""How sound the cells of a mesh are, from their nodes (n, nodes, d)."""

import functools

import numpy as np

from aonn.elements.mesh import simplex

_SAMPLES_PER_EDGE = 6


def _samples(dimension: int, order: int) -> np.ndarray:
    return simplex.nodes(dimension, _SAMPLES_PER_EDGE if order > 1 else 1)


@functools.cache
def _slopes(dimension: int, order: int) -> np.ndarray:
    return simplex.slopes(_samples(dimension, order), order)


def edge_vectors(nodes: np.ndarray) -> np.ndarray:
    """(n, d, d): from each cell's first vertex to the others."""
    return nodes[:, 1 : nodes.shape[2] + 1] - nodes[:, :1]


def _jacobians(nodes: np.ndarray, order: int) -> np.ndarray:
    """(n, samples). They are positive where a cell has the orientation of its straight one."""
    slopes = _slopes(nodes.shape[2], order)
    offsets = (nodes - nodes[:, :1]).transpose(2, 0, 1)
    matrix = [[own @ slope.T for own in offsets] for slope in slopes.swapaxes(0, 1)]
    return simplex.adjugate(matrix)[1] * np.sign(np.linalg.det(edge_vectors(nodes)))[:, None]


def evenness(nodes: np.ndarray, order: int) -> np.ndarray:
    """(n,): the least Jacobian in each cell over the largest. It is 1 if affine, < 0 if folded."""
    jacobians = _jacobians(nodes, order)
    largest = np.abs(jacobians).max(1)
    return np.divide(jacobians.min(1), largest, out=np.full(len(nodes), -1.0), where=largest > 0)


def weakest_points(nodes: np.ndarray, order: int) -> np.ndarray:
    """(n, d): where the Jacobian of each cell is least."""
    basis = simplex.basis(_samples(nodes.shape[2], order), order)
    return np.einsum("nk,nkd->nd", basis[_jacobians(nodes, order).argmin(1)], nodes)


def roundness(nodes: np.ndarray) -> np.ndarray:
    """(n,): a straight cell's least width over its largest, against a regular simplex."""
    vertices = nodes[:, : nodes.shape[2] + 1]
    widths = np.linalg.svd(vertices - vertices.mean(1, keepdims=True), compute_uv=False)
    return widths[:, -1] / widths[:, 0]

"""How sound the cells of a mesh are, from their nodes (n, nodes, d)."""

import functools

import numpy as np

from aonn.elements.mesh import simplex

_SAMPLES_PER_EDGE = 6


@functools.cache
def _slopes(dimension: int, order: int) -> np.ndarray:
    points = simplex.nodes(dimension, _SAMPLES_PER_EDGE if order > 1 else 1)
    return simplex.slopes(points, order)


def edge_vectors(nodes: np.ndarray) -> np.ndarray:
    """(n, d, d): from each cell's first vertex to the others."""
    return nodes[:, 1 : nodes.shape[2] + 1] - nodes[:, :1]


def evenness(nodes: np.ndarray, order: int) -> np.ndarray:
    """(n,): the least Jacobian in each cell over the largest. It is 1 if affine, < 0 if folded."""
    dimension = nodes.shape[2]
    slopes = _slopes(dimension, order)
    matrices = slopes.reshape(-1, nodes.shape[1]) @ (nodes - nodes[:, :1])
    jacobians = np.linalg.det(matrices.reshape(len(nodes), -1, dimension, dimension))
    jacobians *= np.sign(np.linalg.det(edge_vectors(nodes)))[:, None]
    return jacobians.min(1) / np.abs(jacobians).max(1).clip(np.finfo(float).tiny)


def roundness(nodes: np.ndarray) -> np.ndarray:
    """(n,): a straight cell's least width over its largest, against a regular simplex."""
    vertices = nodes[:, : nodes.shape[2] + 1]
    widths = np.linalg.svd(vertices - vertices.mean(1, keepdims=True), compute_uv=False)
    return widths[:, -1] / widths[:, 0]

"""The discrete state equation: continuous elements in space, and discontinuous ones in time.

Coefficients and loads have the shape (time.size, space.size), and values at the Gauss points the
shape (time.points, space.points). A steady problem is one step of degree 0 and length 1, without
the derivative in time.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from benchmarks.honesty.case import SIDES, Case, Point
from benchmarks.honesty.elements import Elements
from benchmarks.honesty.meshes import space_edges, time_edges

SPACE_DEGREE = 4
TIME_DEGREE = 3

PENALTY = 1e14
"""A Dirichlet condition is a Robin condition with this transfer, which is exact to rounding."""


class Grid:
    """A case at one parameter, on the product of a mesh in time and a mesh in space."""

    def __init__(self, case: Case, mu: Point, density: float) -> None:
        self.case = case
        self.mu = mu
        self.space = Elements(space_edges(case, mu, density), SPACE_DEGREE, continuous=True)
        if case.duration:
            self.time = Elements(time_edges(case, mu, density), TIME_DEGREE, continuous=False)
        else:
            self.time = Elements(np.array([0.0, 1.0]), 0, continuous=False)
        self.weights = np.outer(self.time.weights, self.space.weights)

    def sample(
        self, datum: str, x: np.ndarray | None = None, t: np.ndarray | None = None
    ) -> np.ndarray:
        """A datum with the shape (t, x), by default at the Gauss points."""
        x = self.space.points if x is None else x
        t = self.time.points if t is None else t
        values = self.case.value(datum, {"x": x, "t": t[:, None], **self.mu})
        return np.broadcast_to(values, (len(t), len(x)))

    def end(self, side: str) -> np.ndarray:
        return np.array([self.case.interval[SIDES.index(side)]])

    def transfer(self, side: str) -> float:
        end = self.case.ends[side]
        return PENALTY if end.kind == "dirichlet" else end.transfer

    def data_load(self) -> np.ndarray:
        """The load of the source, the boundary data and the initial data."""
        time, space = self.time, self.space
        load = Sampling(time.values, space.values).spread(self.weights * self.sample("source"))
        for side in SIDES:
            scale = PENALTY if self.case.ends[side].kind == "dirichlet" else 1.0
            flux = scale * self.sample(side, self.end(side))[:, 0]
            load[:, 0 if side == "left" else -1] += time.values.T @ (time.weights * flux)
        if self.case.duration:
            initial = self.sample("initial", t=np.zeros(1))[0]
            load[0] += space.values.T @ (space.weights * initial)
        return load


class Sampling:
    """The map from coefficients to values on a product of points, and its transpose."""

    def __init__(self, in_time: sparse.csr_array, in_space: sparse.csr_array) -> None:
        self._forward = in_time, in_space
        self._backward = in_time.T.tocsr(), in_space.T.tocsr()

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        in_time, in_space = self._forward
        return in_time @ (in_space @ coefficients.T).T

    def spread(self, values: np.ndarray) -> np.ndarray:
        in_time, in_space = self._backward
        return (in_space @ (in_time @ values).T).T


class LinearEquation:
    """dy/dt - (diffusion y')' + reaction y = load, factorised step by step.

    Within a step the unknowns are ordered by their node in space, so its matrix is banded.
    """

    def __init__(self, grid: Grid, reaction: np.ndarray) -> None:
        space = grid.space
        self._nodes = grid.time.degree + 1
        self._band = (space.degree + 1) * self._nodes - 1
        self._mass = (space.values.T @ sparse.diags_array(space.weights) @ space.values).tocsr()
        self._factors = []
        unknowns = self._nodes * space.numbers[:, :, None] + np.arange(self._nodes)
        rows, columns = unknowns[:, :, None, :, None], unknowns[:, None, :, None, :]
        # LAPACK keeps entry (i, j) in row 2 band + i - j of column j.
        height, size = 3 * self._band + 1, self._nodes * space.size
        places = (columns * height + 2 * self._band + rows - columns).ravel()
        diffusion = grid.sample("diffusion")
        for step in range(grid.time.cells):
            blocks = _cell_matrices(grid, step, diffusion, reaction)
            banded = np.bincount(places, blocks.ravel(), height * size).reshape(size, height).T
            factors, pivots, info = lapack.dgbtrf(banded, self._band, self._band, overwrite_ab=True)
            if info:
                raise ArithmeticError("the state equation is singular")
            self._factors.append((factors, pivots))

    def state(self, load: np.ndarray) -> np.ndarray:
        """Steps forwards. The value at the end of a step loads the first node of the next."""
        steps = load.reshape(len(self._factors), self._nodes, -1).copy()
        for step in range(len(steps)):
            if step > 0:
                steps[step, 0] += self._mass @ steps[step - 1, -1]
            steps[step] = self._solve(step, steps[step], transposed=False)
        return steps.reshape(load.shape)

    def adjoint(self, load: np.ndarray) -> np.ndarray:
        """The exact transpose of `state`."""
        steps = load.reshape(len(self._factors), self._nodes, -1).copy()
        for step in reversed(range(len(steps))):
            if step + 1 < len(steps):
                steps[step, -1] += self._mass @ steps[step + 1, 0]
            steps[step] = self._solve(step, steps[step], transposed=True)
        return steps.reshape(load.shape)

    def _solve(self, step: int, load: np.ndarray, transposed: bool) -> np.ndarray:
        factors, pivots = self._factors[step]
        band = self._band
        solution, _ = lapack.dgbtrs(factors, band, band, load.T.ravel(), pivots, trans=transposed)
        return solution.reshape(-1, self._nodes).T


def _cell_matrices(
    grid: Grid, step: int, diffusion: np.ndarray, reaction: np.ndarray
) -> np.ndarray:
    """Indexed by cell, test and trial node in space, and test and trial node in time."""
    time, space = grid.time, grid.space
    in_time = time.halves[step] * _products(time, time.shapes, time.shapes)
    masses = _products(space, space.shapes, space.shapes)
    stiffnesses = _products(space, space.slopes, space.slopes)
    halves = space.halves[:, None, None, None, None]

    def integral(coefficient: np.ndarray, in_space: np.ndarray) -> np.ndarray:
        local = coefficient.reshape(time.cells, len(in_time), space.cells, -1)[step]
        return np.tensordot(np.tensordot(local, in_space, (2, 0)), in_time, (0, 0))

    blocks = integral(diffusion, stiffnesses) / halves + integral(reaction, masses) * halves
    if grid.case.duration:
        derivative = _products(time, time.shapes, time.slopes).sum(0)
        derivative[0, 0] += 1  # The jump from the step before.
        blocks += halves * np.multiply.outer(masses.sum(0), derivative)
    blocks[0, 0, 0] += grid.transfer("left") * in_time.sum(0)
    blocks[-1, -1, -1] += grid.transfer("right") * in_time.sum(0)
    return blocks


def _products(elements: Elements, test: np.ndarray, trial: np.ndarray) -> np.ndarray:
    return np.einsum("q,qi,qj->qij", elements.local_weights, test, trial)

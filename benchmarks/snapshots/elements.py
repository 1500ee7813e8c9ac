"""The optimality system of -Laplace(y) + c y^3 = u + f, by Lagrange elements on a mapped mesh."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import skfem
from matplotlib.tri import Triangulation
from scipy import sparse
from scipy.sparse.linalg import splu

# From points (2, ...) of the mesh to those of the domain.
Mapping = Callable[[np.ndarray], np.ndarray]

_ELEMENTS = {2: skfem.ElementTriP2, 3: skfem.ElementTriP3, 4: skfem.ElementTriP4}
_DIFFERENCE = 1e-7  # The step for a mapping's derivatives.
_MOST_STEPS, _SHORTENINGS = 60, 8
_FAST_CONTRACTION = 0.35  # A factorisation is kept, even for the next snapshot, below this.


class Data(NamedTuple):
    """The control is clip(soft(-p, beta) / alpha). Arrays hold values at the quadrature points."""

    target: np.ndarray
    source: np.ndarray | float
    cubic: float
    alpha: float
    beta: float
    bounds: tuple[float, float]

    def control(self, p: np.ndarray) -> np.ndarray:
        return np.clip((p.clip(-self.beta, self.beta) - p) / self.alpha, *self.bounds)


class Space:
    """Functions that vanish on the boundary. Arrays of coefficients leave out those there."""

    def __init__(self, mesh: skfem.MeshTri, degree: int) -> None:
        # The control has kinks inside the cells, which a rule of twice the degree would blur.
        self.basis = skfem.Basis(mesh, _ELEMENTS[degree](), intorder=2 * degree + 2)
        free = self.basis.complement_dofs(self.basis.get_dofs())
        self.size = len(free)
        numbers = np.full(self.basis.N, self.size)
        numbers[free] = np.arange(self.size)
        self._dofs = numbers[self.basis.element_dofs].T
        self._values = np.array([f[0][0] for f in self.basis.basis])
        self._products = (self._values[:, None] * self._values).reshape(-1, self._values.shape[1])
        self._gradients = np.array([f[0].grad for f in self.basis.basis]).transpose(2, 0, 1, 3)
        rows, columns = np.broadcast_arrays(self._dofs[:, :, None], self._dofs[:, None])
        self._inner = np.maximum(rows, columns).ravel() < self.size
        keys = (columns.astype(np.int64) * self.size + rows).ravel()[self._inner]
        keys, self._places = np.unique(keys, return_inverse=True)
        self._pattern = (
            keys % self.size,
            np.searchsorted(keys, self.size * np.arange(self.size + 1)),
        )

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """(cells, points)."""
        return np.append(coefficients, 0)[self._dofs] @ self._values

    def load(self, weighted: np.ndarray) -> np.ndarray:
        return np.bincount(self._dofs.ravel(), (weighted @ self._values.T).ravel())[: self.size]

    def _matrix(self, local: np.ndarray) -> sparse.csc_array:
        entries = np.bincount(self._places, local.ravel()[self._inner])
        return sparse.csc_array((entries, *self._pattern))

    def mass(self, weighted: np.ndarray) -> sparse.csc_array:
        return self._matrix(weighted @ self._products.T)

    def mapped(self, mapping: Mapping) -> tuple[np.ndarray, np.ndarray, sparse.csc_array]:
        """The domain's quadrature points, their weights, and the stiffness matrix."""
        places = np.asarray(self.basis.global_coordinates())
        x = mapping(places)
        (a, c), (b, d) = (
            (mapping(places + step[:, None, None]) - x) / _DIFFERENCE
            for step in _DIFFERENCE * np.eye(2)
        )
        determinant = a * d - b * c
        first, second = np.moveaxis(self._gradients, 2, 0)
        a, b, c, d = (
            v[:, None] * np.sqrt(self.basis.dx / determinant)[:, None] for v in (a, b, c, d)
        )
        slopes = np.concatenate([d * first - c * second, a * second - b * first], 2)
        return x, self.basis.dx * determinant, self._matrix(slopes @ slopes.transpose(0, 2, 1))

    @cached_property
    def _finder(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        return Triangulation(*self.basis.mesh.p, self.basis.mesh.t.T).get_trifinder()

    def at(self, coefficients: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The values at `places` (2, n) of the mesh."""
        cells = self._finder(*places)
        local = self.basis.mapping.invF(places[:, :, None], tind=cells)[:, :, 0]
        functions = [self.basis.elem.lbasis(local, k)[0] for k in range(len(self._values))]
        own = np.append(coefficients, 0)[self._dofs[cells]].T
        return np.where(cells < 0, 0, (own * functions).sum(0))


class Solver:
    """Damped semismooth Newton steps on one domain, until they are below `tolerance`."""

    def __init__(self, space: Space, mapping: Mapping, tolerance: float) -> None:
        self._space, self._tolerance = space, tolerance
        self.x, self._weights, self._stiffness = space.mapped(mapping)
        self._solve: Callable[[np.ndarray], np.ndarray] | None = None

    def _residual(self, data: Data, fields: np.ndarray) -> np.ndarray:
        y, p = map(self._space.values, fields)
        reaction = data.cubic * y * y
        rows = reaction * y - data.control(p) - data.source, 3 * reaction * p - y + data.target
        loads = [self._space.load(self._weights * row) for row in rows]
        return (self._stiffness @ fields.T).T + loads

    def _factor(self, data: Data, fields: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        y, p = map(self._space.values, fields)
        u, root = data.control(p), np.sqrt(data.alpha)
        free = (abs(p) >= data.beta) & (data.bounds[0] < u) & (u < data.bounds[1])
        reaction, actuation, tracking = (
            self._space.mass(self._weights * factor)
            for factor in (3 * data.cubic * y * y, free / root, (6 * data.cubic * y * p - 1) / root)
        )
        own = self._stiffness + reaction
        matrix = sparse.block_array([[own, actuation], [tracking, own]], format="csc")
        options = {"SymmetricMode": True}
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        units = np.array([[1], [root]])
        return lambda right: factors.solve((right / units).ravel()).reshape(2, -1) * units

    def __call__(self, data: Data, fields: np.ndarray) -> np.ndarray:
        """The state's and the adjoint's coefficients (2, size), from a guess of them."""
        residual, step = self._residual(data, fields), None
        for _ in range(_MOST_STEPS):
            if fresh := self._solve is None:
                self._solve, step = self._factor(data, fields), None
            step = self._solve(residual) if step is None else step
            length = np.linalg.norm(step[1]) + np.sqrt(data.alpha) * np.linalg.norm(step[0])
            if length <= self._tolerance * np.linalg.norm(fields[1]):
                return fields - step
            for share in 0.5 ** np.arange(_SHORTENINGS if fresh else 1):
                trial = fields - share * step
                left = self._residual(data, trial)
                following = self._solve(left)
                rest = np.linalg.norm(following[1]) + np.sqrt(data.alpha) * np.linalg.norm(
                    following[0]
                )
                if rest < length:
                    break
            if fresh or rest < length:
                fields, residual, step = trial, left, following
            if rest > _FAST_CONTRACTION * length:
                self._solve = None
        raise RuntimeError("Newton's method did not converge")

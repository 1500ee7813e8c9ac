"""Values at the quadrature points of a mesh: where the control lives.

The mass matrix of such values is diagonal, so the L2 projection onto an admissible set is
pointwise, and the discrete optimum obeys u = prox(-p / alpha) exactly. The control then converges
as fast as the quadratic adjoint, where a piecewise linear control would give h^1.5.

The form compiler cannot differentiate with respect to its own quadrature element. Forms therefore
see the values' projection onto discontinuous quadratics, which a quadratic test function cannot
tell from the values themselves. On intervals and triangles that projection interpolates.
"""

from typing import Any

import numpy as np
from ffc.fiatinterface import create_element, create_quadrature
from scipy import sparse

from reference_solvers.backend import adjoint, dolfin, ufl
from reference_solvers.spaces import assign

# By dimension: rules that are exact for products of quadratics, with positive weights and no
# points on the faces, where data may jump.
DEGREES = {1: 4, 2: 4, 3: 6}


class Quadrature:
    """The quadrature points of a mesh, cell by cell. Arrays of values are (points, components)."""

    def __init__(self, mesh: Any) -> None:
        self.mesh = mesh
        dimension, cell = mesh.topology().dim(), mesh.ufl_cell()
        self.x = ufl.SpatialCoordinate(mesh)
        self.dx = ufl.dx(domain=mesh, degree=DEGREES[dimension], scheme="default")
        self._element = ufl.FiniteElement("DG", cell, 2)
        self._spaces: dict[tuple[int, ...], tuple[Any, np.ndarray]] = {}

        nodes, weights = create_quadrature(cell.cellname(), DEGREES[dimension], "default")
        self._barycentric = np.column_stack([1 - nodes.sum(axis=1), nodes])
        corners = mesh.coordinates()[mesh.cells()]
        self._jacobians = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))[:, None, None]
        self.weights = (self._jacobians * weights[:, None]).reshape(-1, 1)
        basis = create_element(self._element).tabulate(0, nodes)[(0,) * dimension]
        inverse_mass = np.linalg.inv(basis * weights @ basis.T)
        self._projection = inverse_mass @ basis * weights
        self._representation = basis.T @ inverse_mass

    def coordinates(self) -> np.ndarray:
        corners = self.mesh.coordinates()[self.mesh.cells()]
        return (self._barycentric @ corners).reshape(len(self.weights), -1)

    def project(self, values: np.ndarray) -> np.ndarray:
        """(cells, nodes of a cell, components): the nearest discontinuous quadratic."""
        return self._projection @ values.reshape(self.mesh.num_cells(), -1, values.shape[1])

    def function(self, values: np.ndarray, shape: tuple[int, ...]) -> Any:
        """The scalar (shape ()) or vector (shape (k,)) function that stands for these values."""
        function = adjoint.Function(self._space(shape)[0])
        assign(function, self.coefficients(values, shape))
        return function

    def coefficients(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Those of `function`."""
        space, dofs = self._space(shape)
        coefficients = np.empty(space.dim())
        coefficients[dofs] = self.project(values)
        return coefficients

    def response(self, slope: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_matrix:
        """The matrix of `density`, then `slope` (points, components, components), then
        `coefficients`.
        """
        space, dofs = self._space(shape)
        by_cell = slope.reshape(len(dofs), -1, *slope.shape[1:]) / self._jacobians[..., None]
        pairs = np.einsum("aq,qb->qab", self._projection, self._representation)
        blocks = np.einsum("qab,cqij->caibj", pairs, by_cell, optimize=True)
        rows, columns = np.broadcast_arrays(dofs[:, :, :, None, None], dofs[:, None, None])
        kept = blocks != 0
        entries = blocks[kept], (rows[kept], columns[kept])
        return sparse.csr_matrix(entries, shape=(space.dim(), space.dim()))

    def density(self, vector: Any, shape: tuple[int, ...]) -> np.ndarray:
        """The values of the L2 representative of an assembled linear functional."""
        moments = vector.get_local()[self._space(shape)[1]]
        return (self._representation @ moments / self._jacobians).reshape(len(self.weights), -1)

    def sample(self, expression: Any) -> np.ndarray:
        """The values of a number, of a UFL expression, or of a list of those side by side."""
        if isinstance(expression, list):
            return np.hstack([self.sample(entry) for entry in expression])
        if isinstance(expression, (int, float)):
            return np.full_like(self.weights, expression)
        shape = expression.ufl_shape
        test = dolfin.TestFunction(self._space(shape)[0])
        return self.density(dolfin.assemble(ufl.inner(expression, test) * self.dx), shape)

    def data(self, expression: Any) -> Any:
        """`expression`, evaluated once instead of in every assembly."""
        return self.function(self.sample(expression), expression.ufl_shape)

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(np.sum(self.weights * first * second))

    def norm(self, values: np.ndarray) -> float:
        return self.inner(values, values) ** 0.5

    def _space(self, shape: tuple[int, ...]) -> tuple[Any, np.ndarray]:
        """A function space, and its coefficient indices as (cells, nodes, components)."""
        if shape not in self._spaces:
            count = shape[0] if shape else 1
            element = ufl.VectorElement(self._element, dim=count) if shape else self._element
            space = dolfin.FunctionSpace(self.mesh, element)
            dofs = space.dofmap().entity_dofs(self.mesh, self.mesh.topology().dim())
            by_cell = np.reshape(dofs, (self.mesh.num_cells(), count, -1))
            self._spaces[shape] = space, by_cell.transpose(0, 2, 1)
        return self._spaces[shape]

"""Values at the quadrature points of a mesh: where the control lives.

The mass matrix of such values is diagonal, so the L2 projection onto an admissible set is
pointwise, and the discrete optimum obeys u = prox(-p / alpha) exactly. The control then converges
as fast as the quadratic adjoint, where a piecewise linear control would give h^1.5.

The form compiler cannot differentiate with respect to its own quadrature element. Forms therefore
see the values' projection onto discontinuous quadratics, which a quadratic test function cannot
tell from the values themselves. On intervals and triangles that projection interpolates.
A control of the boundary lives in the same way on facets.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from ffc.fiatinterface import create_element, create_quadrature
from scipy import sparse
from scipy.spatial import cKDTree

from reference_solvers.backend import adjoint, dolfin, ufl
from reference_solvers.forms.spaces import assign

# By dimension: rules that are exact for products of quadratics, with positive weights and no
# points on the faces, where data may jump.
DEGREES = {1: 4, 2: 4, 3: 6}
FACET_DEGREE = 4
SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
CANDIDATES = 24  # simplices tried for a point, by nearest centroid


def vertices_of(mesh: Any, dimension: int) -> np.ndarray:
    """(entities, dimension + 1), for the mesh's entities of that dimension."""
    if dimension == 0:
        return np.arange(mesh.num_vertices())[:, None]
    mesh.init(dimension)
    return np.array(mesh.topology()(dimension, 0)(), dtype=np.int64).reshape(-1, dimension + 1)


def _basis(nodes: np.ndarray, order: int) -> np.ndarray:
    """(functions, n): the polynomials of the reference simplex at nodes (n, its dimension)."""
    dimension = nodes.shape[1]
    if dimension == 0:
        return np.ones((1, len(nodes)))
    element = create_element(ufl.FiniteElement("DG", SIMPLICES[dimension], order))
    return element.tabulate(0, nodes)[(0,) * dimension]


@dataclass(frozen=True)
class PerGroup:
    """A coefficient with a formula of its own on each group of the boundary's facets."""

    formulas: Mapping[int, Any]


class Rule:
    """The quadrature points of some `simplices` of a mesh, which are its cells or its facets.

    Arrays of values are (points, components), simplex by simplex. `element` has its coefficients
    on such simplices, and `measure` integrates over them. In each of them the points have the
    coordinates `barycentric`, and `projection` takes values there to the element's coefficients.
    """

    def __init__(
        self, mesh: Any, dimension: int, entities: np.ndarray, element: Any, measure: Any
    ) -> None:
        self.mesh, self.simplices = mesh, vertices_of(mesh, dimension)[entities]
        self._dimension, self.entities = dimension, entities
        self._element, self._measure, self.order = element, measure, element.degree()
        self._spaces: dict[tuple[int, ...], tuple[Any, np.ndarray]] = {}

        nodes, weights = np.zeros((1, 0)), np.ones(1)
        if dimension:
            nodes, weights = create_quadrature(SIMPLICES[dimension], DEGREES[dimension], "default")
        self.barycentric = np.column_stack([1 - nodes.sum(axis=1), nodes])
        self._corners = mesh.coordinates()[self.simplices]
        self._frames = self._corners[:, 1:] - self._corners[:, :1]
        self._jacobians = _jacobians(self._frames)[:, None, None]
        self.weights = (self._jacobians * weights[:, None]).reshape(-1, 1)
        basis = _basis(nodes, self.order)
        inverse_mass = np.linalg.inv(basis * weights @ basis.T)
        self.projection = inverse_mass @ basis * weights
        self._representation = basis.T @ inverse_mass

    def coordinates(self) -> np.ndarray:
        return (self.barycentric @ self._corners).reshape(len(self.weights), -1)

    def project(self, values: np.ndarray) -> np.ndarray:
        """(simplices, nodes of one, components): the nearest discontinuous quadratic."""
        return self.projection @ values.reshape(len(self.simplices), -1, values.shape[1])

    def function(self, values: np.ndarray, shape: tuple[int, ...]) -> Any:
        """The scalar (shape ()) or vector (shape (k,)) function that stands for these values."""
        function = adjoint.Function(self._space(shape)[0])
        assign(function, self.coefficients(values, shape))
        return function

    def coefficients(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Those of `function`."""
        space, dofs = self._space(shape)
        coefficients = np.zeros(space.dim())
        coefficients[dofs] = self.project(values)
        return coefficients

    def matrix(self, shape: tuple[int, ...]) -> sparse.csr_matrix:
        """That of `coefficients`, for values in one vector."""
        space, dofs = self._space(shape)
        places = np.arange(len(self.weights) * dofs.shape[2]).reshape(len(dofs), -1, dofs.shape[2])
        entries = self.projection[:, :, None], dofs[:, :, None], places[:, None]
        values, rows, columns = (part.ravel() for part in np.broadcast_arrays(*entries))
        return sparse.csr_matrix((values, (rows, columns)), shape=(space.dim(), places.size))

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For points x (n, d): the nearest simplex, and its quadratics (nodes, n) there."""
        near = self._candidates(x)
        offsets = x[:, None] - self._corners[near, 0]
        nodes = np.einsum("nki,nkij->nkj", offsets, np.linalg.pinv(self._frames)[near])
        shares = np.concatenate([1 - nodes.sum(axis=2, keepdims=True), nodes], axis=2).clip(0)
        shares /= shares.sum(axis=2, keepdims=True)
        feet = np.einsum("nkv,nkvi->nki", shares, self._corners[near])
        best = np.arange(len(x)), np.linalg.norm(feet - x[:, None], axis=2).argmin(axis=1)
        return near[best], _basis(shares[best][:, 1:], self.order)

    def _candidates(self, x: np.ndarray) -> np.ndarray:
        count = min(CANDIDATES, len(self.simplices))
        return cKDTree(self._corners.mean(axis=1)).query(x, range(1, count + 1))[1]

    def extension(self, x: np.ndarray) -> sparse.csr_matrix:
        """The matrix from one component's values to those of their quadratics at x (n, d)."""
        simplices, basis = self.locate(x)
        columns = np.arange(len(self.weights)).reshape(len(self.simplices), -1)[simplices]
        return by_rows(basis.T @ self.projection, columns, len(self.weights))

    def response(self, slope: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_matrix:
        """The matrix of `density`, then `slope` (points, components, components), then
        `coefficients`.
        """
        space, dofs = self._space(shape)
        by_cell = slope.reshape(len(dofs), -1, *slope.shape[1:]) / self._jacobians[..., None]
        pairs = np.einsum("aq,qb->qab", self.projection, self._representation)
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
        return self.density(dolfin.assemble(ufl.inner(expression, test) * self._measure), shape)

    def data(self, expression: Any) -> Any:
        """`expression`, evaluated once instead of in every assembly."""
        return self.function(self.sample(expression), expression.ufl_shape)

    def _space(self, shape: tuple[int, ...]) -> tuple[Any, np.ndarray]:
        """A function space, and its coefficient indices as (simplices, nodes, components)."""
        if shape not in self._spaces:
            count = shape[0] if shape else 1
            element = ufl.VectorElement(self._element, dim=count) if shape else self._element
            space = dolfin.FunctionSpace(self.mesh, element)
            dofs = space.dofmap().entity_dofs(self.mesh, self._dimension)
            by_entity = np.reshape(dofs, (self.mesh.num_entities(self._dimension), count, -1))
            self._spaces[shape] = space, by_entity[self.entities].transpose(0, 2, 1)
        return self._spaces[shape]


class Quadrature(Rule):
    """The quadrature points of all cells of a mesh, or of the given ones.

    The rule on tetrahedra also serves elements of the `order` 3.
    """

    def __init__(self, mesh: Any, cells: np.ndarray | None = None, order: int = 2) -> None:
        dimension = mesh.topology().dim()
        self.cells = np.arange(mesh.num_cells()) if cells is None else cells
        self.x = ufl.SpatialCoordinate(mesh)
        self.dx = ufl.dx(domain=mesh, degree=DEGREES[dimension], scheme="default")
        element = ufl.FiniteElement("DG", mesh.ufl_cell(), order)
        super().__init__(mesh, dimension, self.cells, element, self.dx)

    def _candidates(self, x: np.ndarray) -> np.ndarray:
        """Among long thin cells, the nearest centroids need not include that of a point's own."""
        near, tree = super()._candidates(x), self.mesh.bounding_box_tree()
        holding = np.array([tree.compute_first_entity_collision(dolfin.Point(*p)) for p in x])
        found = np.isin(holding, self.cells)
        near[found, -1] = np.searchsorted(self.cells, holding[found])
        return near


class FacetRule(Rule):
    """The quadrature points of the facets in some `groups` of a `Boundary`."""

    def __init__(self, boundary: Any, groups: Sequence[int]) -> None:
        mesh, own = boundary.mesh, np.isin(boundary.group, groups)
        dimension = mesh.topology().dim() - 1
        measure = ufl.ds(domain=mesh, degree=FACET_DEGREE, scheme="default")
        super().__init__(mesh, dimension, boundary.facets[own], facet_element(mesh), measure)
        self.spheres = boundary.spheres[own]
        self._groups = np.repeat(boundary.group[own], len(self.barycentric))

    def sample(self, expression: Any) -> np.ndarray:
        if not isinstance(expression, PerGroup):
            return super().sample(expression)
        tables = {group: self.sample(own) for group, own in expression.formulas.items()}
        return np.select([self._groups[:, None] == group for group in tables], [*tables.values()])

    def extended(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """(n, components): for points x (n, d), the quadratic of `values` on the nearest facet."""
        facets, basis = self.locate(x)
        return np.einsum("an,nac->nc", basis, self.project(values)[facets])


def facet_element(mesh: Any) -> Any:
    """Quadratics on each facet. On an interval a facet is a vertex, and has one value."""
    family, degree = ("HDiv Trace", 2) if mesh.topology().dim() > 1 else ("P", 1)
    return ufl.FiniteElement(family, mesh.ufl_cell(), degree)


def by_rows(entries: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_matrix:
    """The matrix that has `entries` (rows, k) in the `columns` (rows, k)."""
    starts = np.arange(0, entries.size + 1, entries.shape[1])
    return sparse.csr_matrix((entries.ravel(), columns.ravel(), starts), (len(entries), width))


def _jacobians(frames: np.ndarray) -> np.ndarray:
    """Of the simplices that are spanned by these edges (simplices, edges, d)."""
    if frames.shape[1] == frames.shape[2]:
        return np.abs(np.linalg.det(frames))
    return np.sqrt(np.linalg.det(frames @ frames.transpose(0, 2, 1)))

"""Any stated problem, as forms and a layout of cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reference_solvers.backend import adjoint, dolfin, ufl
from reference_solvers.failure import SolverFailure
from reference_solvers.forms.graph import to_ufl
from reference_solvers.forms.model import Control, Forms, Unknown
from reference_solvers.forms.quadrature import FacetRule, PerGroup, Quadrature
from reference_solvers.forms.spaces import assign
from reference_solvers.meshes.boundary import Boundary
from reference_solvers.meshes.fitted import Fitted
from reference_solvers.meshes.grid import Grid
from reference_solvers.meshes.layout import Layout, Outline
from reference_solvers.meshes.shapes import shape_from
from reference_solvers.meshes.unstructured import Unstructured

Stated = Mapping[str, Any]


class Statement:
    """A state equation and a cost, as `aonn.reference.forms.weak_form` writes them.

    Equation k reads -div(flux_k) + source_k = 0, and is tested with component k of the states. On
    each group of the boundary's patches, `loads` multiply the same test functions. In the graphs,
    `y[0]:2` is the derivative of y[0] along x2. A state or a control may have a `guess`, and
    `misfit` is then the integrand by which the controls are first steered.
    """

    def __init__(self, stated: Stated) -> None:
        self.stated = stated

    def layout(self, size: float) -> Layout:
        """How cells of about this size are spread before anything is known of the solution."""
        geometry = self.stated["geometry"]
        if "fitted" in geometry:
            return Fitted.first(geometry, size)
        outline = Outline(
            outer=shape_from(geometry["outer"]),
            holes=[shape_from(hole) for hole in geometry["holes"]],
            regions=[shape_from(region) for region in geometry["regions"]],
            marks=geometry["marks"],
            singular=geometry["singular"],
            circles=[shape_from(circle) for circle in geometry["circles"]],
            length=geometry["length"],
        )
        return (Grid if geometry["boxes_only"] else Unstructured).first(outline)

    def forms(self, mu: list[float], points: Quadrature) -> Forms:
        return OnMesh(self.stated, mu, points).forms()


class OnMesh:
    """A statement's graphs as UFL, on one mesh and at one parameter."""

    def __init__(self, stated: Stated, mu: list[float], points: Quadrature) -> None:
        self._stated, self._points, self._axes = stated, points, range(len(points.x))
        self.known = {f"x{axis + 1}": points.x[axis] for axis in self._axes}
        self.known.update(zip(stated["parameters"], map(adjoint.Constant, mu), strict=True))
        groups = stated["geometry"].get("fitted", {}).get("groups", {})
        self.known.update({name: _by_region(points.mesh, own) for name, own in groups.items()})
        self.boundary = stated["boundary"] and Boundary(points.mesh, stated["boundary"], groups)
        self._groups = stated["boundary"]["groups"] if self.boundary else []

    def forms(self) -> Forms:
        return Forms(
            unknowns=tuple(map(self.unknown, self._stated["states"])),
            controls=tuple(map(self.control, self._stated["controls"])),
            residual=self.residual,
            tracking=self.tracking,
            boundary=self.boundary,
        )

    def unknown(self, state: Stated) -> Unknown:
        data: Any = state["boundary"] and self._ufl(state["boundary"])
        unknown = Unknown(state["name"], data, value_shape(state), state["floating"])
        unknown = replace(unknown, guess=state.get("guess", ()))
        if unknown.is_pressure or not self.boundary:
            return unknown
        data, steered = {}, []
        for index, patch in enumerate(self._stated["boundary"]["patches"]):
            for component, label in enumerate(state["labels"]):
                if label in patch["data"]:
                    data[index, component] = self._datum(patch["data"][label])
                elif label in patch["steered"]:
                    steered.append((index, component))
        return replace(unknown, boundary=data, steered=tuple(steered))

    def control(self, control: Stated) -> Control:
        coefficients: dict[str, Any] = {
            name: self._ufl(graph) for name, graph in control["coefficients"].items()
        }
        points: Quadrature | FacetRule = self._points
        if control["on_boundary"]:
            prices = {
                index: group["prices"][control["name"]]
                for index, group in enumerate(self._groups)
                if control["name"] in group["prices"]
            }
            points = FacetRule(self.boundary, list(prices))
            for name in next(iter(prices.values()), ()):
                coefficients[name] = PerGroup(
                    {index: self._on_boundary(own[name], {}) for index, own in prices.items()}
                )
        elif control["region"]:
            inside = self._points.sample(self._ufl(control["region"]))
            shares = inside.reshape(self._points.mesh.num_cells(), -1).mean(axis=1)
            points = Quadrature(self._points.mesh, np.flatnonzero(shares > 1 / 2))
        if len(points.weights) == 0:
            raise SolverFailure(f"the part of {control['name']} is empty at this parameter")
        return Control(points, shape=value_shape(control), **coefficients)

    def residual(self, states: Sequence[Any], controls: Sequence[Any], tests: Sequence[Any]) -> Any:
        jets, tests = self._jets([*states, *controls]), components(tests)
        slopes = [test.dx(axis) for test in tests for axis in self._axes]
        factors = self._ufl(self._stated["fluxes"], jets) + self._ufl(self._stated["sources"], jets)
        loads = [_dot(self._on_boundary(group["loads"], jets), tests) for group in self._groups]
        return self._integral(_dot(factors, slopes + tests), loads)

    def tracking(self, states: Sequence[Any], controls: Sequence[Any]) -> Any:
        jets = self._jets([*states, *controls])
        costs = [self._on_boundary(group["tracking"], jets)[0] for group in self._groups]
        return self._integral(self._ufl(self._stated["tracking"], jets)[0], costs)

    def _integral(self, inside: Any, by_group: Sequence[Any]) -> Any:
        form = ufl.as_ufl(inside) * self._points.dx
        for index, integrand in enumerate(by_group):
            form += ufl.as_ufl(integrand) * self.boundary.ds(index)
        return form

    def _on_boundary(self, graph: Stated, jets: Stated) -> list[Any]:
        return self._ufl(graph, {**self.boundary.symbols(graph), **jets})

    def _datum(self, graph: Stated) -> Any:
        """A Dirichlet value."""
        return self._ufl(graph)[0]

    def _ufl(self, graph: Stated, symbols: Stated | None = None) -> list[Any]:
        return to_ufl(graph, {**self.known, **(symbols or {})})

    def _jets(self, functions: Sequence[Any]) -> dict[str, Any]:
        fields = [*self._stated["states"], *self._stated["controls"]]
        labels = [label for field in fields for label in field["labels"]]
        values = dict(zip(labels, components(functions), strict=True))
        slopes = {
            f"{label}:{axis + 1}": value.dx(axis)
            for label, value in values.items()
            for axis in self._axes
        }
        return values | slopes


def _by_region(mesh: Any, values: Sequence[float]) -> Any:
    """The function that has one of the `values` in each region of a labelled mesh."""
    space = dolfin.FunctionSpace(mesh, "DG", 0)
    function, coefficients = adjoint.Function(space), np.zeros(space.dim())
    dofs = space.dofmap().entity_dofs(mesh, mesh.topology().dim())
    coefficients[dofs] = np.take(values, mesh.labelled.regions)
    assign(function, coefficients)
    # Boundary data is evaluated at nodes, which rounding may put just outside the mesh.
    function.set_allow_extrapolation(True)
    return function


def _dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    return sum(a * b for a, b in zip(first, second, strict=True))


def value_shape(field: Stated) -> tuple[int, ...]:
    count = len(field["labels"])
    return () if count == 1 else (count,)


def components(functions: Sequence[Any]) -> list[Any]:
    return [
        entry
        for function in functions
        for entry in (function if function.ufl_shape else [function])
    ]

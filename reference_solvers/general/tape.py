"""dolfin-adjoint's gradient of a programme's Lagrangian, with the states solved for.

The weak form and the integrals are built again here, in UFL, and dolfin-adjoint derives their
adjoint. The numbers count as controls, since their definitions are among the Lagrangian's terms.
A term at single points goes on the tape as the integral against the function that reproduces its
derivative by the states.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from reference_solvers.backend import adjoint, dolfin, ufl
from reference_solvers.forms.graph import to_ufl
from reference_solvers.forms.quadrature import FACET_DEGREE
from reference_solvers.forms.spaces import assign
from reference_solvers.forms.statement import components
from reference_solvers.general.programme import Integral, Programme
from reference_solvers.general.sites import gathered
from reference_solvers.general.terms import Term
from reference_solvers.general.variables import Control, RecoveredControl, SmoothControl
from reference_solvers.optimisation.factors import Factors, assemble_matrix
from reference_solvers.optimisation.tape import StateSolve


def taped_gradient(
    programme: Programme, vector: np.ndarray, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient by all unknowns but the states, and the states that dolfin solved for."""
    adjoint.set_working_tape(adjoint.Tape())
    forms, count = _Forms(programme, vector), programme.states.space.dim()
    gradient = programme.pointwise.derivatives(vector, multipliers)[0].T @ multipliers
    functional = forms.reproducing(gradient[:count], forms.state)
    for integral in programme.integrals:
        functional += forms.integral(integral, multipliers[integral.row])
    residual = forms.residual()
    block = StateSolve(residual, forms.state, programme.states, vector[:count])
    block.record()
    used = {*residual.coefficients(), *functional.coefficients()}
    inputs = [(function, matrix) for function, matrix in forms.inputs if function in used]
    value = adjoint.assemble(functional)
    slopes = adjoint.compute_gradient(value, [adjoint.Control(own) for own, _ in inputs])
    gradient[:count] = 0.0
    for (_, matrix), slope in zip(inputs, slopes, strict=True):
        gradient += matrix.T @ slope.vector().get_local()
    return gradient, block.forward.values


class _Forms:
    """`inputs` has each function that stands for unknowns, with the matrix that gives it."""

    def __init__(self, programme: Programme, vector: np.ndarray) -> None:
        self._programme, self._vector, self._mesh = programme, vector, programme.sites.mesh
        self._dx, self._axes = programme.sites.whole.rule.dx, range(programme.sites.dimension)
        self._boundary, states = programme.sites.boundary, programme.states
        self.state = adjoint.Function(states.space)
        self.inputs: list[tuple[Any, Any]] = []
        self._symbols = {**programme.on_mesh.known, **self._constants()}
        self._on_facets: list[tuple[np.ndarray, dict[str, Any]]] = []
        fields = components(states.split(self.state))
        for label, field in zip(programme.variables.labels, fields, strict=True):
            self._symbols |= self._jets(label, field, ufl.grad(field))
        for control in (*programme.variables.controls, *programme.variables.magnitudes):
            self._add(control)
        trial, test = dolfin.TrialFunction(states.space), dolfin.TestFunction(states.space)
        mass = assemble_matrix(ufl.inner(trial, test) * self._dx)
        self._mass = Factors("mass matrix", mass, states.fields, np.zeros(0, dtype=int))

    def _input(self, space: Any, matrix: Any) -> Any:
        function = adjoint.Function(space)
        assign(function, matrix @ self._vector)
        self.inputs.append((function, matrix))
        return function

    def _jets(self, label: str, value: Any, gradient: Any) -> dict[str, Any]:
        return {label: value, **{f"{label}:{axis + 1}": gradient[axis] for axis in self._axes}}

    def _constants(self) -> dict[str, Any]:
        """The scalars and numbers that the forms hold, as one function with one derivative."""
        programme, variables = self._programme, self._programme.variables
        columns = dict(zip(programme.stated["numbers"], variables.numbers, strict=True))
        for own in (own for own in variables.controls if own.points.rule is None):
            columns |= zip(own.stated["labels"], own.columns[0], strict=True)
        terms = [programme.fluxes, programme.sources, *programme.loads.values(), *programme.diracs]
        terms += [integral.term for integral in programme.integrals]
        names = [name for name in columns if any(name in term.inputs for term in terms)]
        if not names:
            return {}
        space = dolfin.VectorFunctionSpace(self._mesh, "DG", 0, dim=len(names))
        table = np.zeros((space.dim(), 1), dtype=int)
        dofs = space.dofmap().entity_dofs(self._mesh, len(self._axes))
        table[np.reshape(dofs, (-1, len(names))), 0] = [columns[name] for name in names]
        function = self._input(space, gathered(np.ones(table.shape), table, variables.size))
        return {name: function[k] for k, name in enumerate(names)}

    def _add(self, control: Control) -> None:
        if not isinstance(control, RecoveredControl | SmoothControl):
            return
        rule, on_facets = control.points.rule, control.points.facets is not None
        symbols: dict[str, Any] = {}
        for k, label in enumerate(control.stated["labels"]):
            if isinstance(control, RecoveredControl):
                values = control.sampling(k, control.points, len(self._vector), None)
                space = rule.function(rule.weights, ()).function_space()
                value = self._input(space, rule.matrix(()) @ values)
                symbols |= self._jets(label, value, [0.0 for _ in self._axes])
                continue
            entries = np.ones(len(control.dofs)), (control.dofs, control.columns[:, k])
            matrix = sparse.csr_matrix(entries, shape=(control.space.dim(), len(self._vector)))
            value = self._input(control.space, matrix)
            slope, normal = ufl.grad(value), ufl.FacetNormal(self._mesh)
            if on_facets:
                symbols |= self._jets(label, value, slope - ufl.dot(slope, normal) * normal)
            else:
                inside = rule.function(np.ones_like(rule.weights), ())
                symbols |= self._jets(label, inside * value, inside * slope)
        if on_facets:
            self._on_facets.append((self._groups(rule), symbols))
        else:
            self._symbols |= symbols

    def _groups(self, rule: Any) -> np.ndarray:
        return np.unique(self._boundary.group[np.isin(self._boundary.facets, rule.entities)])

    def _ufl(self, term: Term, symbols: dict[str, Any], side: str = "") -> list[Any]:
        rule, data = term.site.rule, iter(term.data)

        def spline(*_: Any) -> Any:
            if rule is None:
                return float(next(data)[0])
            function = rule.function(next(data)[:, None], ())
            return function(side) if side else function

        return [ufl.as_ufl(own) for own in to_ufl(term.graph, symbols, spline)]

    def _on_group(self, term: Term, group: int) -> list[Any]:
        symbols = {**self._symbols, **self._boundary.symbols({})}
        for groups, own in self._on_facets:
            symbols |= own if group in groups else dict.fromkeys(own, 0.0)
        return self._ufl(term, symbols)

    def reproducing(self, functional: np.ndarray, argument: Any) -> Any:
        """The form whose value is `functional` . the coefficients of `argument`."""
        function = adjoint.Function(self._programme.states.space)
        assign(function, self._mass.solve(functional))
        return ufl.inner(function, argument) * self._dx

    def residual(self) -> Any:
        programme, states = self._programme, self._programme.states
        test = dolfin.TestFunction(states.space)
        tests = components(states.split(test))
        slopes = [own.dx(axis) for own in tests for axis in self._axes]
        factors = [
            f
            for own in (programme.fluxes, programme.sources)
            for f in self._ufl(own, self._symbols)
        ]
        form = _dot(factors, slopes + tests) * self._dx
        for group, term in programme.loads.items():
            form += _dot(self._on_group(term, group), tests) * self._boundary.ds(group)
        for term in programme.diracs:
            strengths = self._ufl(term, self._symbols)
            for label, strength in zip(programme.variables.labels, strengths, strict=True):
                if not isinstance(strength, ufl.classes.Zero):
                    row = programme.variables.sampling(label, term.site).toarray()[0]
                    (own,) = self.reproducing(row[: states.space.dim()], test).integrals()
                    form += strength * own.integrand() * self._dx
        return form

    def integral(self, integral: Integral, multiplier: float) -> Any:
        term, kind, rule = integral.term, integral.place["kind"], integral.term.site.rule
        weight = adjoint.Constant(multiplier * integral.factor)
        if kind == "boundary":
            groups = self._groups(rule).tolist()
            return sum(weight * self._on_group(term, k)[0] * self._boundary.ds(k) for k in groups)
        inside = rule.function(np.ones_like(rule.weights), ())
        if kind == "region":
            (integrand,) = self._ufl(term, self._symbols)
            return weight * ufl.conditional(inside > 1 / 2, integrand, 0.0) * self._dx
        means = {name: ufl.avg(own) for name, own in self._symbols.items()}
        (integrand,) = self._ufl(term, means, "+")
        measure = ufl.dS(domain=self._mesh, degree=FACET_DEGREE, scheme="default")
        return weight * ufl.conditional(inside("+") > 1 / 2, integrand, 0.0) * measure


def _dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    return sum(a * b for a, b in zip(first, second, strict=True))

"""An expansion's fields at any points, by operations that autograd and `torch.export` follow."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.elements.expansion import Expansion
from aonn.elements.forms.integrand import SURCHARGE, Integrand, Values
from aonn.elements.mesh import simplex
from aonn.elements.mesh.location import ANYWHERE, Located, Locator
from aonn.elements.mesh.trees import descend
from aonn.problem.sampling.membership import ROUNDING, slack_of
from aonn.problem.statement.statement import named
from aonn.problem.statement.symbols import Field
from aonn.symbolic.expressions import NORMAL, group_symbol
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator, loosened

Tensors = Mapping[str, Tensor]

_CELLS = "cells"  # The name of the locator of all cells. The others have their controls' names.
_HAIR = 1e-13  # A point is kept so far inside its facet, so that it falls into a cell on that.
_LARGEST_SLACK = 5e-3  # Of the domain's width: how far rounding may put a point off its part.


class Finished(NamedTuple):
    """`vectors` (m, size) in place of the interpolated ones, and (n,) the row of each point."""

    vectors: Tensor
    rows: Tensor


class Query(NamedTuple):
    """`points` (d + D, n), their `places` (n or 1, D), and the expansion's arrays as `tensors`.

    If it is `masked`, a control is zero off its part. Otherwise it has any value there. In time,
    the fields may be taken `at_start` in place of the points' own times.
    """

    points: Tensor
    places: Tensor
    tensors: Tensors
    masked: bool
    finished: Finished | None = None
    at_start: bool = False


def _mixed(basis: Tensor, surpluses: Tensor, index: Tensor) -> Tensor:
    """The entries `index` (n, ...) of `basis` (n or 1, N) times `surpluses` (N, M)."""
    if basis.shape[0] == 1:
        return (basis @ surpluses)[0][index]
    flat = index.flatten(1)
    if surpluses.shape[1] < len(surpluses) * flat.shape[1]:
        return (basis @ surpluses).gather(1, flat).view_as(index)
    return (surpluses.T[flat] * basis[:, None]).sum(2).view_as(index)


class ExpansionFields:
    """`arrays` has all the numbers that it needs, by name."""

    def __init__(self, expansion: Expansion) -> None:
        self._expansion, self._system = expansion, expansion.system
        system, mesh, problem = self._system, self._system.mesh, self._system.problem
        every = np.arange(len(mesh.coarse.cells))
        self._locators = {_CELLS: Locator(mesh.coarse, every, np.full(len(every), ANYWHERE))}
        self._patches: dict[str, dict[int, Integrand]] = {}
        for control in problem.controls_on(boundary=True):
            own = system.boundary.giving(control)
            facets = np.nonzero(np.isin(system.boundary.numbers, list(own)))
            self._patches[control.name] = own
            self._locators[f"on {control.name}"] = Locator(mesh.coarse, *facets)
        self._regions = {
            c.name: Program([indicator(loosened(problem.region_of(c), self._slack))])
            for c in (*problem.controls_on(boundary=False), *problem.schedules)
        }
        nodes = mesh.coarse.nodes(mesh.coarse.range.middle)
        width = np.ptp(nodes, axis=(0, 1)).min()
        self._reach = float(min(2 * ROUNDING * np.abs(nodes).max(), _LARGEST_SLACK * width))
        self._node_count = nodes.shape[1]
        self.arrays = {
            "motion": mesh.coarse.motion.surpluses,
            "surpluses": expansion.polynomial.surpluses,
            "trends": expansion.trends,
            "groups": mesh.coarse.groups,
            "patches": system.boundary.numbers,
            "planes": mesh.cuts.planes,
            "children": mesh.cuts.children,
            "cell_of_node": mesh.cell_of_node,
            "to_cell": mesh.to_cell,
            **{f"numbers{order}": numbers for order, numbers in system.space.numbers.items()},
            **{f"{k}/{a}": v for k, own in self._locators.items() for a, v in own.arrays.items()},
        }

    def _slack(self, level: sympy.Expr) -> sympy.Expr:
        return slack_of(self._system.problem, level)

    def __call__(self, query: Query, fields: Sequence[Field]) -> Values:
        """(components, n) by name, for states, adjoints and controls."""
        found = {}
        inner = [field for field in fields if field.name not in self._patches and not field.number]
        if inner:
            values = self._inside(query, inner)
            found = {f.name: _stacked(values, f, query.points) for f in inner}
        if any(field.number for field in fields):
            values = self._scalars(query)
            found |= {f.name: _stacked(values, f, query.points) for f in fields if f.number}
        for control in (c for c in fields if c.name in self._patches):
            found[control.name] = self._on_boundary(query, control)
        return found

    def _locate(self, query: Query, name: str) -> Located:
        coarse, tensors = self._system.mesh.coarse, query.tensors
        d = coarse.dimension
        basis = coarse.motion.basis(query.places if coarse.moves else query.places[:1])

        def nodes(cells: Tensor, count: int, rows: Tensor | slice) -> Tensor:
            entries = torch.arange(count * d, device=cells.device).view(count, d)
            index = cells[..., None, None] * self._node_count * d + entries
            return _mixed(basis if basis.shape[0] == 1 else basis[rows], tensors["motion"], index)

        own = {key: tensors[f"{name}/{key}"] for key in self._locators[name].arrays}
        return self._locators[name](own, nodes, query.points[:d].T)

    def _known(self, query: Query) -> Values:
        values = named(self._system.lagrangian.stated, query.points)
        return values | {SURCHARGE.name: query.points.new_zeros(())}

    def _border(self, query: Query, basis: Tensor) -> Values:
        """The scalars and the numbers, from the polynomial's `basis` (n or 1, N)."""
        own, labels = self._system.space.border, self._system.lagrangian.layout.border
        if not labels:
            return {}
        if query.finished is None:
            rows = basis @ query.tensors["surpluses"][:, own]
        else:
            rows = query.finished.vectors[query.finished.rows, own]
        return dict(zip(labels, rows.unbind(1), strict=True))

    def _scalars(self, query: Query) -> Values:
        basis = self._expansion.polynomial.basis(query.places)
        values = self._known(query) | self._border(query, basis)
        labels = self._system.lagrangian.layout.border
        return dict(zip(labels, self._system.lagrangian.admissible_scalars(values), strict=False))

    def _values(self, query: Query, at: Located, labels: Collection[str]) -> Values:
        """All that is known at the points, and the jets with these `labels`."""
        system, tensors = self._system, query.tensors
        cuts = tensors["planes"], tensors["children"], system.mesh.cuts.depth
        cells = tensors["cell_of_node"][descend(*cuts, at.cell, at.point.detach())]
        to_cell = tensors["to_cell"][cells]
        point = (at.point[:, :, None] * to_cell).sum(1)
        basis = self._expansion.polynomial.basis(query.places)

        values = self._known(query) | self._border(query, basis)
        for k, is_in in enumerate(tensors["groups"][at.cell].unbind(1)):
            values[group_symbol(k).name] = is_in.to(point.dtype)
        shapes = {order: simplex.basis_at(point, order) for order in system.space.numbers}
        for field, label in enumerate(system.lagrangian.layout.fields):
            order, names = system.space.orders[field], [f"{label}:{k}" for k in "123"]
            index = tensors[f"numbers{order}"][cells] + system.space.spans[field].start
            own = self._coefficients(query, basis, field, index)
            values[label] = (own * shapes[order]).sum(1)
            if any(name in labels for name in names):
                slopes = simplex.slopes_at(point, order) @ own[:, :, None]
                in_root = (to_cell[:, 1:, 1:] - to_cell[:, :1, 1:]) @ slopes
                values |= dict(zip(names, (in_root * at.inverse).sum(1).unbind(1), strict=False))
        return values

    def _coefficients(self, query: Query, basis: Tensor, field: int, index: Tensor) -> Tensor:
        """A field's entries `index` (n, ...) of each point's vector."""
        column = -1, *[1] * (index.ndim - 1)
        if query.finished is not None:
            return query.finished.vectors[query.finished.rows.view(column), index]
        factors = torch.exp(query.places @ query.tensors["trends"][:, field])
        return _mixed(basis, query.tensors["surpluses"], index) * factors.view(column)

    def _inside(self, query: Query, fields: Sequence[Field]) -> Values:
        controls = [field for field in fields if field.name in self._regions]
        integrands = [self._system.lagrangian.without_region(control) for control in controls]
        labels = {name for own in integrands for name in own.control_jets}
        values = self._values(query, self._locate(query, _CELLS), labels)
        found = dict(values)
        for control, integrand in zip(controls, integrands, strict=True):
            own = integrand.shown(integrand.with_control(integrand.with_data(values)))
            is_on = self._regions[control.name](self._signed(values))[0] > 0
            for label in control.labels:
                found[label] = own[label].where(is_on, 0) if query.masked else own[label]
        return found

    def _signed(self, values: Values) -> Values:
        """A loosened condition asks for >= 0, so outside its region a group counts as -1."""
        groups = range(self._system.mesh.coarse.groups.shape[1])
        return values | {k: 2 * values[k] - 1 for k in (group_symbol(k).name for k in groups)}

    def _on_boundary(self, query: Query, control: Field) -> Tensor:
        name, integrands = f"on {control.name}", self._patches[control.name]
        at = self._locate(query, name)
        on_facet = query.tensors[f"{name}/on_facet"][at.item]
        point = at.point.where(at.point > _HAIR, at.point - at.point.detach() + _HAIR)
        point = point.where(~on_facet, 0)
        at = at._replace(point=point / point.sum(1, keepdim=True))
        values = self._values(
            query, at, {k for own in integrands.values() for k in own.control_jets}
        )

        gradients = torch.cat([-at.inverse.sum(1, keepdim=True), at.inverse], 1)
        inward = (gradients * on_facet[:, :, None]).sum(1)
        normal = -inward / inward.norm(dim=1, keepdim=True)
        values |= dict(zip((n.name for n in NORMAL), normal.unbind(1), strict=False))
        patch = (query.tensors["patches"][at.cell] * on_facet).sum(1)
        result = point.new_zeros(())
        for index, integrand in integrands.items():
            own = integrand.shown(integrand.with_control(integrand.with_data(values)))
            result = _stacked(own, control, query.points).where(patch == index, result)
        return result.where(at.distance <= self._reach, 0) if query.masked else result


def _stacked(values: Values, field: Field, points: Tensor) -> Tensor:
    return torch.stack([values[label].expand_as(points[0]) for label in field.labels])

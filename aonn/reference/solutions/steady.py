"""A finite element solution at one parameter. Using it needs no FEniCS."""

from functools import cached_property
from typing import Any

import numpy as np

from aonn import storage
from aonn.problem.problem import Problem
from aonn.problem.sampling.points import joined, named
from aonn.reference.forms.control import Pointwise, projection, recovery
from aonn.reference.solutions.mesh import Mesh
from aonn.reference.solutions.support import Support
from aonn.solution.base import Solution
from aonn.solution.fields import Fields
from aonn.solution.times import require_time

_FIELD, _SCALAR = "field.", "scalar."
_BISECTIONS = 16  # They take a tenth of a facet to well within the rounding that a point may have.

Rule = tuple[np.ndarray, np.ndarray]  # points (n, d) and weights (n,)


def describe(mu: Any, separator: str = ", ") -> str:
    return separator.join(f"{value:.10g}" for value in mu)


def resolution_of(record: dict[str, Any]) -> str:
    """Words for a solve's numbers of cells and of steps."""
    steps = record.get("time_steps")
    return f"{record['cells']:,} cells" + (f" and {steps} time steps" if steps else "")


class ReferenceSolution(Solution):
    """Quadratic states and adjoints on a mesh, with the control recovered from them.

    `arrays` holds "vertices", "cells", and "field.<name>" for each state and adjoint, laid out as
    `Mesh` describes. Where the gradient is not alpha u + adjoint, "sensitivity" replaces the
    adjoint in it. Several controls, or one with a part of its own, each have the arrays of a
    `Support` instead, as "control.<name>.<array>". A control that is a number is "scalar.<name>".
    """

    mu: tuple[float, ...]

    def __init__(
        self, problem: Problem, mu: Any, arrays: storage.Arrays, record: dict[str, Any]
    ) -> None:
        self.problem, self.record, self.arrays = problem, record, arrays
        self.mu = tuple(float(value) for value in mu)
        self.mesh = Mesh(arrays["vertices"].astype(np.float64), arrays["cells"].astype(np.int64))
        names = [field.name for field in (*problem.states, *problem.adjoints)]
        self._fields = {name: arrays[_FIELD + name] for name in names}
        self._kept: dict[str, Support] = {}
        for control in (control for control in problem.controls if not control.uniform):
            prefix = f"control.{control.name}."
            own = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            if own:
                self._kept[control.name] = Support(self.mesh, own)

    def __repr__(self) -> str:
        at = f" at mu = {describe(self.mu)}" if self.mu else ""
        return f"<ReferenceSolution of {self.problem.name}{at}, {len(self.mesh.cells)} cells>"

    @property
    def resolution(self) -> str:
        return resolution_of(self.record)

    def objective(self, mu: Any = None) -> float:
        self.checked_parameters(mu)
        return float(self.record["objective"])

    def quadrature(self) -> Rule:
        """Points (n, d) and weights (n,) of a rule of degree 5 on each cell.

        The mesh straddles curved boundaries. Any point that falls outside the domain is left out.
        In space, a domain that is not symbolic is slow to tell that, so the degree is then 3.
        """
        is_slow = self.mesh.dimension == 3 and not self.problem.domain.symbolic
        x, weights = self.mesh.quadrature(2 if is_slow else 3)
        return self._kept_where(None, (self._placed(x), weights))

    def _placed(self, x: np.ndarray) -> np.ndarray:
        """Points in space, as points of the problem's domain."""
        return x

    def three_a_cell(self) -> Rule:
        """A rule of degree 2 on triangles: enough on the stored meshes, at a third of the cost."""
        corners = self.mesh.vertices[self.mesh.cells]
        x = ((np.eye(3) / 2 + 1 / 6) @ corners).reshape(-1, 2)
        weights = np.repeat(abs(self.mesh.jacobians) / 6, 3)
        return self._kept_where(None, (x, weights))

    def boundary_rules(self) -> dict[str, Rule]:
        """For each control of the boundary, points (n, d) on its part and their weights (n,)."""
        # On a sphere, a facet at the rim of a part may reach beyond it.
        return {
            name: self._kept_where(name, self._on_true_boundary(name, support))
            for name, support in self._kept.items()
            if support.on_boundary
        }

    def _on_true_boundary(self, control: str, support: Support) -> Rule:
        """The facets' rule. On a curved face that is no sphere, its points move onto the face."""
        points, weights = support.boundary_rule()
        off = np.flatnonzero(~self._holds(control, self._placed(points)))
        if len(off) == 0 or self.mesh.dimension == 1:
            return points, weights

        def is_inside(x: np.ndarray) -> np.ndarray:
            return self._inside(joined(self._placed(x), self.mu), tolerance=0).numpy()[:, None]

        steps = support.reaches()[off]
        steps = np.where(is_inside(points[off] + steps), -steps, steps)
        inner, outer = points[off] - steps, points[off] + steps
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            entered = is_inside(middle)
            inner, outer = np.where(entered, middle, inner), np.where(entered, outer, middle)
        points[off] = inner
        return points, weights

    def _holds(self, control: str, points: np.ndarray) -> np.ndarray:
        """Whether each point lies on the part of a control."""
        return self._supports[control](named(self.problem, joined(points, self.mu)))[0].numpy() > 0

    def _kept_where(self, control: str | None, rule: Rule) -> Rule:
        """The points of a rule that lie on the part of a control, or for None in the domain."""
        points, weights = rule
        if control is None:
            kept = self._inside(joined(points, self.mu)).numpy()
        else:
            kept = self._holds(control, points)
        return points[kept], weights[kept]

    def node_values(self) -> Fields:
        """The fields at `mesh.nodes`, including those just outside a curved boundary.

        A control is NaN at the nodes that are not on its part.
        """
        require_time(self.problem, None)
        nodes = self.mesh.nodes
        places = self.mesh.locate(nodes)
        values = self._at(nodes, np.tile(self.mu, (len(nodes), 1)), places)
        for name, support in self._kept.items():
            values[name][~support.holds(nodes, places)] = np.nan
        return Fields(self.problem, values)

    def _values(self, x: np.ndarray, mu: np.ndarray) -> dict[str, np.ndarray]:
        return self._at(x, mu, self.mesh.locate(x))

    def _at(
        self, x: np.ndarray, mu: np.ndarray, places: tuple[np.ndarray, np.ndarray]
    ) -> dict[str, np.ndarray]:
        values = {name: self.mesh.interpolate(f, *places) for name, f in self._fields.items()}
        values |= self._scalars_at(x)
        if self._kept or self.problem.scalars:
            for name, support in self._kept.items():
                values[name] = self._projections[name](x, mu, support.unconstrained(x, places))
            return values
        if "sensitivity" in self.arrays:
            sensitivity = self.mesh.interpolate(self.arrays["sensitivity"], *places)
        else:
            sensitivity = values[self.problem.adjoints[0].name]
        return {**values, self.problem.control.name: self._recover(x, mu, sensitivity)}

    def _scalars_at(self, x: np.ndarray) -> dict[str, np.ndarray]:
        names = (scalar.name for scalar in self.problem.scalars)
        return {name: np.tile(self.arrays[_SCALAR + name], (len(x), 1)) for name in names}

    @cached_property
    def _recover(self) -> Pointwise:
        return recovery(self.problem)

    @cached_property
    def _projections(self) -> dict[str, Pointwise]:
        return {c.name: projection(self.problem, c) for c in self.problem.controls}

    def _archive(self) -> tuple[storage.Manifest, storage.Arrays]:
        return {"kind": "reference", "mu": self.mu}, self.arrays

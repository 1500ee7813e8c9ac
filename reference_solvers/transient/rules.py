"""Where a control lives in time: at the points of a rule in space, at every stage."""

from typing import Any

import numpy as np
from scipy import sparse

from reference_solvers.backend import adjoint, dolfin, ufl
from reference_solvers.forms.spaces import assign
from reference_solvers.transient.clock import Clock
from reference_solvers.transient.steps import Steps


class Uniform:
    """What stands for a `Rule` for a scalar or a control of time alone: one point, of weight 1.

    Forms see a function that has the same value in every cell.
    """

    weights = np.ones((1, 1))

    def __init__(self, mesh: Any) -> None:
        self._mesh, self._point = mesh, mesh.coordinates()[mesh.cells()[0]].mean(axis=0)

    def coordinates(self) -> np.ndarray:
        return self._point[None]

    def project(self, values: np.ndarray) -> np.ndarray:
        return values[None]

    def extension(self, x: np.ndarray) -> sparse.csr_matrix:
        return sparse.csr_matrix(np.ones((len(x), 1)))

    def function(self, values: np.ndarray, shape: tuple[int, ...]) -> Any:
        function = adjoint.Function(self._space(shape))
        assign(function, self.matrix(shape) @ values.ravel())
        return function

    def matrix(self, shape: tuple[int, ...]) -> sparse.csr_matrix:
        dofmap = self._space(shape).dofmap()
        dofs = np.array(dofmap.entity_dofs(self._mesh, self._mesh.topology().dim()))
        components = np.arange(len(dofs)) % (shape[0] if shape else 1)
        return sparse.csr_matrix((np.ones(len(dofs)), (dofs, components)))

    def sample(self, expression: Any) -> np.ndarray:
        entries = expression if isinstance(expression, list) else [expression]
        return np.array([[float(ufl.as_ufl(e)(tuple(self._point.tolist()))) for e in entries]])

    def _space(self, shape: tuple[int, ...]) -> Any:
        element = ufl.FiniteElement("DG", self._mesh.ufl_cell(), 0)
        element = ufl.VectorElement(element, dim=shape[0]) if shape else element
        return dolfin.FunctionSpace(self._mesh, element)


class OverTime:
    """Arrays of values are (stages x points of the `rule`, components), stage by stage.

    A control that is `constant` in time has one stage, of weight 1.
    """

    def __init__(self, rule: Any, steps: Steps, clock: Clock, constant: bool) -> None:
        self.rule, self._clock, self.constant = rule, clock, constant
        self.is_scalar = constant and isinstance(rule, Uniform)
        self.times = steps.edges[:1] if constant else steps.times
        self.weights = np.outer(1.0 if constant else steps.weights, rule.weights).reshape(-1, 1)

    def coordinates(self) -> np.ndarray:
        """With the time as the last column."""
        x = self.rule.coordinates()
        return np.column_stack([np.tile(x, (len(self.times), 1)), self.times.repeat(len(x))])

    def by_stage(self, values: np.ndarray) -> np.ndarray:
        """(stages, points, components)."""
        return values.reshape(len(self.times), len(self.rule.weights), -1)

    def project(self, values: np.ndarray) -> np.ndarray:
        """(stages, simplices, nodes of one, components)."""
        return np.stack([self.rule.project(own) for own in self.by_stage(values)])

    def sample(self, expression: Any) -> np.ndarray:
        if not self._clock.moves(expression):
            return np.tile(self.rule.sample(expression), (len(self.times), 1))
        samples = []
        for time in self.times:
            self._clock.set(time)
            samples.append(self.rule.sample(expression))
        return np.concatenate(samples)

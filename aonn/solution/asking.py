"""What can be asked of any method's solution beyond its fields: numbers, samples and dJ/dmu."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from aonn.errors import AonnError
from aonn.problem.sampling.points import at_origin, named
from aonn.problem.statement.symbols import labels_of
from aonn.runtime.memory import reporting_memory
from aonn.solution.approximation import Values
from aonn.solution.arguments import OutsideWarning, Parameters, Points, count_of_rows
from aonn.solution.base import Solution
from aonn.solution.outputs import mesh_free
from aonn.solution.outputs.integrands import Integrands
from aonn.solution.outputs.numbers import Evaluation
from aonn.solution.outputs.reading import read
from aonn.solution.outputs.sampling import Sampler
from aonn.solution.times import check_times, require_time
from aonn.symbolic import jets
from aonn.symbolic.expressions import Scalars
from aonn.tables.arrays import real_array


class Answering(Solution):
    """Its methods take one set of parameters, or a table (n, D) for a result with n rows."""

    @abstractmethod
    def fields_at(self, points: Tensor, names: list[str], *, traced: bool) -> Values:
        """As `HasFields` describes it. For aonn's own use."""

    def slopes_at(self, points: Tensor, names: set[str]) -> Values:
        """Likewise."""
        return {}

    def integrals(
        self, integrands: Integrands, mu: np.ndarray, numbers: Mapping[str, Tensor]
    ) -> np.ndarray:
        """As `Integrates` describes it. For aonn's own use."""
        return mesh_free.integrals(self, integrands, mu, numbers)

    @abstractmethod
    def cost_slopes(self, mu: np.ndarray) -> np.ndarray:
        """(m, D): dJ/dmu at valid parameters (m, D). For aonn's own use."""

    def _table(self, mu: Parameters, extrapolate: bool) -> tuple[np.ndarray, bool]:
        """The parameters (m, D), and whether they were given as a table."""
        rows = count_of_rows(self.problem, mu)
        values = self.checked_parameters(mu, rows=rows, extrapolate=extrapolate).astype(np.float64)
        if rows == 0:
            raise AonnError("mu holds no parameters")
        return values.repeat((rows or 1) // len(values), 0), rows is not None

    def objective(self, mu: Parameters = None, *, extrapolate: bool = False) -> Any:
        """The cost J: a float for one set of parameters, and (n,) for a table of several.

        Raises:
            AonnError: if `mu` does not fit the problem, or is out of range unless to `extrapolate`.
        """
        values = self._table(mu, extrapolate)[0]
        found = self.objectives(values)
        return float(found[0]) if len(found) == 1 else found

    @reporting_memory()
    def objective_gradient(self, mu: Parameters = None) -> np.ndarray:
        """dJ/dmu, in the order of `problem.parameters`: (D,), or (n, D) for a table.

        It is the derivative of the optimal cost, so the control follows the parameters.

        Raises:
            AonnError: if `mu` does not fit the problem, or is out of range.
        """
        values, is_table = self._table(mu, False)
        found = self.cost_slopes(values) if values.size else values
        return found if is_table else found[0]

    def scalars(self, mu: Parameters = None, *, extrapolate: bool = False) -> dict[str, Any]:
        """The optimal value of each `aonn.Scalar`, by its name.

        Returns:
            A float, or an array (components,). For a table of parameters, each has a row for each.

        Raises:
            AonnError: if `mu` does not fit the problem, or is out of range unless to `extrapolate`.
        """
        values, is_table = self._table(mu, extrapolate)
        names = [scalar.name for scalar in self.problem.scalars]
        found = (
            self.fields_at(at_origin(self.problem, values), names, traced=False) if names else {}
        )
        return {name: _shaped(own, len(own) > 1, is_table) for name, own in found.items()}

    @reporting_memory()
    def output(
        self,
        number: Scalars,
        mu: Parameters = None,
        *,
        t: ArrayLike | None = None,
        extrapolate: bool = False,
    ) -> Any:
        """The value of an expression of numbers, such as a mean, a flux or a sensor's reading.

        Args:
            number: Made of `aonn.at`, `aonn.integral`, `aonn.mean`, scalar controls and
                parameters, or a list of such. Fields and parameters are known by their names.
            mu: One set of parameters, or a table (n, D).
            t: In time, when values at points and integrals over parts of the plain domain are
                taken: one time, or one for each row. Parts of the span need none.
            extrapolate: Whether to accept parameters outside their range.

        Returns:
            A float, or (n,) for a table or for n times. A list adds a last axis.

        Raises:
            AonnError: if it holds a field or x outside a number, or a name that the problem
                lacks; if a point is outside the domain, or a part is empty.
        """
        problem, reading = self.problem, read(self.problem, number, "the output")
        stated = sympy.Tuple(*reading.expressions)
        fields = labels_of([field for field in problem.fields if not field.number])
        if stated.has(*problem.domain.x) or jets.jets_in(stated, fields):
            remedy = "take aonn.at, aonn.integral or aonn.mean of it, or use solution.sample"
            raise AonnError(f"an output is a number, but this one varies over the domain; {remedy}")
        (values, is_table), times = self._table(mu, extrapolate), None
        if t is not None:
            require_time(problem, t)
            values, times = _with_times(values, real_array(t, "t"))
            times, is_table = check_times(problem, times, values), is_table or np.ndim(t) > 0
        numbers = Evaluation(self, reading.numbers, values, times).held_by(reading.expressions)
        points = at_origin(problem, values)
        if times is not None:
            points[problem.domain.space.dimension] = torch.from_numpy(times)
        found = Sampler(self, reading.expressions)(points, numbers)
        return _shaped(found, reading.is_vector, is_table)

    @reporting_memory()
    def sample(
        self,
        expression: Scalars,
        x: Points,
        mu: Parameters = None,
        *,
        t: ArrayLike | None = None,
        extrapolate: bool = False,
    ) -> np.ndarray:
        """An expression of the fields and their derivatives, at points.

        Args:
            expression: A scalar or a vector, such as `-k * aonn.grad(y)`. It may hold numbers.
            x, mu, t, extrapolate: As for `evaluate`.

        Returns:
            (n,), or (n, components). It is NaN wherever `evaluate` is for a field in it.

        Raises:
            AonnError: as `evaluate` does, or for a name that the problem lacks.
        """
        problem, reading = self.problem, read(self.problem, expression, "the expression")
        joint = np.hstack(self._checked_points(x, mu, t, extrapolate), dtype=np.float64)
        sampler, points = Sampler(self, reading.expressions), torch.from_numpy(joint.T)
        if not (kept := self._inside(points)).all():
            warnings.warn(OutsideWarning(int((~kept).sum()), len(kept)), stacklevel=3)
        for support in (self._supports[f.name] for f in sampler.fields if f.name in self._supports):
            kept &= support(named(problem, points))[0] > 0
        points, d = self._inside.clamped(points[:, kept]), problem.domain.space.dimension
        numbers = {}
        if reading.numbers and points.shape[1]:
            distinct, which = np.unique(points[d:].T.numpy(), axis=0, return_inverse=True)
            times, values = np.hsplit(distinct, [int(problem.domain.timed)])
            instants = times[:, 0].copy() if times.size else None
            found = Evaluation(self, reading.numbers, values, instants).held_by(reading.expressions)
            numbers = {name: own[which.ravel()] for name, own in found.items()}
        result = points.new_full((len(reading.expressions), len(joint)), torch.nan)
        result[:, kept] = sampler(points, numbers)
        return _shaped(result, reading.is_vector, True)


def _shaped(table: Tensor, is_vector: bool, is_table: bool) -> Any:
    """From (components, rows)."""
    found = table.T.numpy() if is_vector else table[0].numpy()
    return found if is_table else found[0] if is_vector else float(found[0])


def _with_times(mu: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if times.ndim > 1 or (len(mu) > 1 and times.size not in (1, len(mu))):
        raise AonnError(f"t has shape {times.shape}; give one time, or one for each row of mu")
    count = max(len(mu), times.size)
    return mu.repeat(count // len(mu), 0), np.broadcast_to(times, count).astype(np.float64)

"""What every solution offers, whether it came from training or from finite elements."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from aonn import storage
from aonn.errors import AonnError
from aonn.problem.problem import Problem
from aonn.problem.reported import supports
from aonn.problem.sampling.points import Membership, named
from aonn.solution.arguments import (
    OutsideWarning,
    Parameters,
    Points,
    check_parameters,
    describe_values,
    parameters_beside,
)
from aonn.solution.fields import Fields
from aonn.solution.times import check_times, points_with_times, require_time
from aonn.symbolic.graph import Program

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHUNK = 8192
_SAME_PARAMETER = 1e-6  # Relatively, as a value may have been typed with fewer digits.

Evaluator = Callable[[np.ndarray, np.ndarray], dict[str, np.ndarray]]


def refuse_overwrite(directory: Path) -> None:
    if (directory / storage.SOLUTION_FILE).exists():
        raise AonnError(
            f"{directory} already holds a finished solution; choose another directory, "
            "or ask to overwrite it (--overwrite)"
        )


class Solution(ABC):
    """The optimal state, control and adjoint of `problem`.

    Attributes:
        problem: The statement.
        record: How it was solved, as JSON data.
        mu: The only parameters at which it holds, or None if it holds at all of them.
    """

    problem: Problem
    record: dict[str, Any]
    mu: tuple[float, ...] | None = None

    @abstractmethod
    def _values(self, x: np.ndarray, mu: np.ndarray) -> dict[str, np.ndarray]:
        """Each field as (n, components), by name, at points (n, d) inside and parameters (n, D).

        Any time is the last column of `x`. Off its part, a control may have any finite value.
        """

    @abstractmethod
    def _archive(self) -> tuple[storage.Manifest, storage.Arrays]:
        """What to store beside the problem and the record. The manifest has a "kind"."""

    @abstractmethod
    def objective(self, mu: Any = None) -> float:
        """The cost J at one set of parameters `mu`. One that is out of range raises `AonnError`."""

    def objectives(self, mu: np.ndarray) -> np.ndarray:
        """(m,): J at parameters (m, D) that are known to be valid. For aonn's own use."""
        return np.array([self.objective(row) for row in mu])

    def checked_parameters(
        self, mu: Any, *, rows: int | None = None, extrapolate: bool = False
    ) -> np.ndarray:
        """(1, D) or (rows, D). Where the solution has a `mu` of its own, that may be left out."""
        if self.mu is None:
            return check_parameters(self.problem, mu, rows=rows, extrapolate=extrapolate)
        if mu is not None:
            asked = check_parameters(self.problem, mu, rows=rows, extrapolate=True)
            other = ~np.isclose(asked, self.mu, rtol=_SAME_PARAMETER, atol=0).all(axis=1)
            if other.any():
                raise AonnError(
                    f"this solution holds{describe_values(self.problem, self.mu)} only, not"
                    f"{describe_values(self.problem, asked[other][0])}; refine the trained "
                    "solution there, or run `aonn reference`"
                )
        return np.array([self.mu], dtype=np.float64)

    @cached_property
    def _inside(self) -> Membership:
        return Membership(self.problem)

    @cached_property
    def _supports(self) -> dict[str, Program]:
        return supports(self.problem)

    def evaluate(
        self,
        x: Points,
        mu: Parameters = None,
        *,
        t: ArrayLike | None = None,
        extrapolate: bool = False,
    ) -> Fields:
        """The state, the control and the adjoint at points.

        Args:
            x: Points (n, d), or one point: a list, an array, a tensor on any device, or a table
                with the columns x1, x2, ... and optionally one for each parameter.
            mu: The parameters, as (D,) for all points or (n, D) for each; or a mapping or a
                pandas object, by name or by `Parameter`. None if there are none, or `x` has them.
            t: For a problem in time: one time, or one for each point, unless `x` has a column t.
                One point may have many times.
            extrapolate: Whether to accept parameters outside their range.

        Returns:
            NumPy arrays with a row for each point, which is NaN outside the domain. Boundary
            points count as inside in single precision, or to six significant digits. A control
            is also NaN off its part, and that gives no warning.

        Raises:
            AonnError: if a shape or a label does not fit, a parameter or a time is out of
                range, or `t` is missing.

        Warns:
            AonnWarning: once, if any points lie outside the domain.
        """
        return self._evaluate(self._values, x, mu, t, extrapolate)

    def _checked_points(
        self, x: Any, mu: Any, t: Any, extrapolate: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points (n, d) with any time, and the parameters (n, D) of each."""
        problem = self.problem
        mu = parameters_beside(problem, x, mu)
        x = points_with_times(problem, x, t)
        mu = self.checked_parameters(mu, rows=len(x), extrapolate=extrapolate)
        if problem.domain.timed:
            x = np.column_stack([x[:, :-1], check_times(problem, x[:, -1], mu)])
        return x, np.broadcast_to(mu, (len(x), mu.shape[1]))

    def _evaluate(self, evaluator: Evaluator, x: Any, mu: Any, t: Any, extrapolate: bool) -> Fields:
        problem, (x, mu) = self.problem, self._checked_points(x, mu, t, extrapolate)
        result = {f.name: np.full((len(x), f.components), np.nan) for f in problem.fields}
        outside = 0
        for start in range(0, len(x), _CHUNK):
            part = slice(start, start + _CHUNK)
            joint = np.concatenate([x[part], mu[part]], axis=1, dtype=np.float64)
            inside = self._inside(torch.from_numpy(joint.T)).numpy()
            outside += len(inside) - int(inside.sum())
            if inside.any():
                for name, values in self._up_to_boundary(evaluator, joint[inside]).items():
                    result[name][part][inside] = values
            for name, support in self._supports.items():
                off = support(named(problem, torch.from_numpy(joint.T)))[0] == 0
                result[name][part][off.numpy()] = np.nan
        if outside:
            warnings.warn(OutsideWarning(outside, len(x)), stacklevel=3)
        return Fields(problem, result)

    def _up_to_boundary(self, evaluator: Evaluator, joint: np.ndarray) -> dict[str, np.ndarray]:
        """The fields at points (n, d + D) that rounding may have put just outside the domain."""
        d = self.problem.domain.dimension
        points = self._inside.clamped(torch.from_numpy(joint.T))
        values = evaluator(points[:d].T.numpy(), points[d:].T.numpy())
        undefined = ~np.isfinite(np.hstack(list(values.values()))).all(1)
        if undefined.any():
            moved = self._inside.nudged(points[:, torch.from_numpy(undefined)])
            for name, inner in evaluator(moved[:d].T.numpy(), moved[d:].T.numpy()).items():
                values[name][undefined] = inner
        return values

    def plot(self, mu: Parameters = None, *, t: ArrayLike | None = None) -> Figure:
        """A Matplotlib figure of state, control and adjoint; in 3D, of the middle slice.

        Args:
            mu: One set of parameters, as for `evaluate`.
            t: For a problem in time, the instants to show. By default there are five.

        Raises:
            AonnError: if `mu` or `t` does not fit the problem, or is out of range.
        """
        from aonn.solution.plot import plot_solution
        from aonn.solution.plot_time import plot_instants

        values = self.checked_parameters(mu)[0]
        if self.problem.domain.timed:
            return plot_instants(self, values, t)
        require_time(self.problem, t)
        return plot_solution(self, values)

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a self-contained file into `directory`, for `aonn.load`.

        Args:
            directory: It is made if it is missing.
            overwrite: Whether to replace a solution that is there.

        Raises:
            AonnError: if the directory holds a solution already, or cannot be written.
        """
        if not overwrite:
            refuse_overwrite(Path(directory))
        manifest, arrays = self._archive()
        manifest = {**manifest, "problem": self.problem.to_dict(), "record": self.record}
        path = Path(directory) / storage.SOLUTION_FILE
        storage.write_archive(path, manifest, arrays, compress=True)

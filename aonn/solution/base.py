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

from aonn import storage
from aonn.errors import AonnError, AonnWarning
from aonn.problem.sampling import Membership
from aonn.problem.statement import Problem
from aonn.solution.arguments import check_parameters, check_points
from aonn.solution.fields import Fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHUNK = 8192

Evaluator = Callable[[np.ndarray, np.ndarray], dict[str, np.ndarray]]


def refuse_overwrite(directory: Path) -> None:
    if (directory / storage.SOLUTION_FILE).exists():
        raise AonnError(
            f"{directory} already holds a finished solution; choose another directory, "
            "or ask to overwrite it (--overwrite)"
        )


class Solution(ABC):
    """The optimal state, control and adjoint of `problem`. `record` says how they were found."""

    problem: Problem
    record: dict[str, Any]

    @abstractmethod
    def _values(self, x: np.ndarray, mu: np.ndarray) -> dict[str, np.ndarray]:
        """Each field as (n, components), by name, at points (n, d) inside and parameters (n, D)."""

    @abstractmethod
    def _archive(self) -> tuple[storage.Manifest, storage.Arrays]:
        """What to store beside the problem and the record. The manifest has a "kind"."""

    @abstractmethod
    def objective(self, mu: Any = None) -> float:
        """The cost J at one set of parameters."""

    def _parameters(
        self, mu: Any, *, rows: int | None = None, extrapolate: bool = False
    ) -> np.ndarray:
        return check_parameters(self.problem, mu, rows=rows, extrapolate=extrapolate)

    @cached_property
    def _inside(self) -> Membership:
        return Membership(self.problem)

    def evaluate(self, x: Any, mu: Any = None, *, extrapolate: bool = False) -> Fields:
        """The fields at points `x` (n, d), for parameters (D,), (n, D) or {name: value}.

        Points outside the domain give NaN and one warning. Parameters outside their range are
        refused unless `extrapolate` is set.
        """
        return self._evaluate(self._values, x, mu, extrapolate)

    def _evaluate(self, evaluator: Evaluator, x: Any, mu: Any, extrapolate: bool) -> Fields:
        problem = self.problem
        x = check_points(problem, x)
        mu = self._parameters(mu, rows=len(x), extrapolate=extrapolate)
        mu = np.broadcast_to(mu, (len(x), mu.shape[1]))
        fields = (*problem.states, problem.control, *problem.adjoints)
        result = {f.name: np.full((len(x), f.components), np.nan) for f in fields}
        d, outside = x.shape[1], 0
        for start in range(0, len(x), _CHUNK):
            part = slice(start, start + _CHUNK)
            joint = np.concatenate([x[part], mu[part]], axis=1, dtype=np.float64)
            inside = self._inside(torch.from_numpy(joint.T)).numpy()
            outside += len(inside) - int(inside.sum())
            if inside.any():
                for name, values in evaluator(joint[inside, :d], joint[inside, d:]).items():
                    result[name][part][inside] = values
        if outside:
            message = f"{outside} of {len(x)} points lie outside the domain; their values are NaN"
            warnings.warn(message, AonnWarning, stacklevel=3)
        return Fields(problem, result)

    def plot(self, mu: Any = None) -> Figure:
        """A figure of the state, the control and the adjoint at one set of parameters."""
        from aonn.solution.plot import plot_solution

        return plot_solution(self, self._parameters(mu)[0])

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a self-contained file into `directory`, for `aonn.load`."""
        if not overwrite:
            refuse_overwrite(Path(directory))
        manifest, arrays = self._archive()
        manifest = {**manifest, "problem": self.problem.to_dict(), "record": self.record}
        path = Path(directory) / storage.SOLUTION_FILE
        storage.write_archive(path, manifest, arrays, compress=True)

"""`aonn.benchmark`: a problem with its points, its residuals and labelled solves."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import sympy
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from aonn.elements.single import SingleSolver
from aonn.elements.solving import Settings
from aonn.errors import AonnError, brief, require_choice
from aonn.geometry.parts import REGION, Part
from aonn.harness.methods import datasets, parts
from aonn.harness.methods.datasets import Dataset
from aonn.harness.methods.derivatives import Function
from aonn.harness.methods.residuals import Residuals, Rows
from aonn.harness.scoring.version import version_of
from aonn.limits import whole_number
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import corners, scattered, to_unit
from aonn.problem.sampling.points import interior_points, named
from aonn.problem.sampling.surfaces import Patch, Surface
from aonn.runtime.memory import reporting_memory
from aonn.runtime.toolchain import user_cache
from aonn.solution.arguments import check_parameters
from aonn.solution.grid import box_of, grid_points
from aonn.suite import NAMES
from aonn.suite.benchmarks import Benchmark, benchmark_of
from aonn.symbolic.expressions import TIME
from aonn.symbolic.graph import Program
from aonn.tables.arrays import point_array, real_array
from aonn.tables.columns import Columns

_MOST_POINTS, _MOST_SOLVES = 10**8, 10**6
_GRID = {
    1: 257,
    2: 65,
    3: 17,
    4: 11,
}  # A dataset's points along each side, unless others are asked for.
_PROBED_CORNERS = 64
_SAME = 1e-6  # Of each range. Closer parameters count as one.


def benchmarks() -> tuple[str, ...]:
    """The names of the built-in problems, for `aonn.benchmark` and `aonn.score`."""
    return NAMES


def benchmark(test: str | os.PathLike[str] | Problem) -> "Bench":
    """What a method of your own needs to learn a problem. It holds no ground truth.

    Args:
        test: A name from `aonn.benchmarks()`, a `Problem`, or a .py file that defines `problem`.

    Raises:
        AonnError: if there is no such problem.
    """
    return Bench(benchmark_of(test), user_cache() / "datasets")


class Bench:
    """One benchmark, as a method sees it.

    Attributes:
        name: What reports call it.
        problem: The statement.
        version: A number that changes whenever the statement or its ground truth does.
        fields: The number of components of each state, control and adjoint, by name.
    """

    def __init__(self, benchmark: Benchmark, cache: Path | None) -> None:
        self.name, self.problem = benchmark.name, benchmark.problem
        self.version = version_of(benchmark)
        self.fields = {field.name: field.components for field in self.problem.fields}
        self._scored_at, self._cache = np.array(benchmark.parameters), cache

    def __repr__(self) -> str:
        return f"<Bench {self.name}, version {self.version}>"

    @cached_property
    def parts(self) -> tuple[str, ...]:
        """Where there are conditions: of "boundary", "interface", "start", "end" and "time"."""
        return parts.names_of_parts(self.problem)

    def _name_of(self, part: str | Part | None) -> str | None:
        if isinstance(part, Part) and part.kind == REGION:
            raise AonnError(f"{part} is a region; leave part out for the whole interior")
        name = part.kind if isinstance(part, Part) else part
        if name is not None:
            require_choice("part", name, self.parts)
        return name

    @reporting_memory()
    def sample(
        self,
        count: int,
        seed: int = 0,
        *,
        part: str | Part | None = None,
        dtype: torch.dtype = torch.float64,
        device: torch.device | str = "cpu",
    ) -> tuple[Tensor, Tensor]:
        """Well spread points, each with parameters of its own.

        Args:
            count: How many.
            seed: Each gives other points.
            part: One of `parts`, or a piece of the boundary such as `domain.left`. None is the
                interior. Each face of a boundary gets about as many points.
            dtype: Of the tensors.
            device: Likewise.

        Returns:
            x (count, d) and mu (count, D). In time, t is the last column of x.

        Raises:
            AonnError: for a part that the problem does not have.
        """
        count, seed = whole_number("count", count, 1, _MOST_POINTS), whole_number("seed", seed)
        problem, name = self.problem, self._name_of(part)
        if name in (parts.BOUNDARY, parts.INTERFACE):
            surface = self._surface(name, part if isinstance(part, Part) else None)
            points = surface.sample(count, seed)[0][:, :: surface.sides]
        else:
            points = interior_points(problem, count, seed)
        d = problem.domain.dimension
        if name in (parts.START, parts.END):
            ends = problem.domain.lower if name == parts.START else problem.domain.upper
            points[d - 1] = Program(ends[-1:])(named(problem, points))[0]
        x, mu = (own.T.contiguous().to(device, dtype) for own in (points[:d], points[d:]))
        return x, mu

    def _surface(self, name: str, piece: Part | None) -> Surface:
        problem, domain = self.problem, self.problem.domain
        if name == parts.INTERFACE:
            place = parts.place_named(problem, name)
            assert place is not None and place.surface is not None
            return place.surface
        time = {TIME: domain.x[-1]} if domain.timed else {}
        holds = (piece.on_face(face) if piece else sympy.true for face in domain.faces)
        pairs = zip(domain.faces, holds, strict=True)
        patches = [Patch(face, own.xreplace(time)) for face, own in pairs if own is not sympy.false]
        if not patches:
            raise AonnError(f"{piece} is no piece of the boundary of {self.name}")
        return Surface(problem, patches)

    @cached_property
    def _residuals(self) -> Residuals:
        return Residuals(self.problem)

    def residuals(
        self,
        x: Tensor,
        mu: Tensor,
        fields: Mapping[str, Function],
        *,
        part: str | Part | None = None,
    ) -> Rows:
        """The residuals of the optimality system, unscaled and differentiable.

        Args:
            x: Points (n, d), as `sample` gives them. The result has their dtype and device.
            mu: (n, D).
            fields: By the names in `self.fields`, functions of (x, mu) in torch. Each gives (n,)
                or (n, components), and a row of its result depends on that row of x alone.
            part: Where the points lie. On a part, the rows are the conditions there.

        Returns:
            `state`, `adjoint` and `control`, which all vanish for the optimal fields.

        Raises:
            AonnError: if a field is missing, a shape does not fit, or a point is off its part.
        """
        wanted = {"x": self.problem.domain.dimension, "mu": len(self.problem.parameters)}
        for (what, columns), given in zip(wanted.items(), (x, mu), strict=True):
            is_real = isinstance(given, Tensor) and given.is_floating_point() and given.ndim == 2
            if not is_real or given.shape != (len(x), columns):
                shape = f"a torch tensor of real numbers, of shape (n, {columns})"
                raise AonnError(f"{what} must be {shape}, not {brief(given)}")
        if not isinstance(fields, Mapping):
            raise AonnError(f"fields must map {', '.join(self.fields)} to functions of (x, mu)")
        for name in fields:
            require_choice("field", name, self.fields)
        return self._residuals(torch.cat([x, mu.to(x)], 1).T, fields, self._name_of(part))

    @cached_property
    def _solver(self) -> SingleSolver:
        try:
            return SingleSolver(self.problem)
        except AonnError as error:
            raise AonnError(f"{self.name} has no labelled solves: {error}") from None

    @reporting_memory()
    def dataset(
        self,
        count: int | None = None,
        seed: int = 0,
        *,
        mu: Any = None,
        x: ArrayLike | None = None,
        accuracy: float = datasets.ACCURACY,
    ) -> Dataset:
        """Labelled solves by finite elements. They are kept in a cache.

        Args:
            count: How many parameters to draw. None of them is one that `aonn.score` uses.
            seed: Of that draw.
            mu: In place of a count, the parameters (m, D).
            x: Points (n, d), or (m, n, d) with points for each solve. The default is a regular
                grid over the box around the domain, with the last axis running fastest. In time,
                t is the last column.
            accuracy: The relative L2 error within which each control is to be.

        Raises:
            AonnError: if elements do not take the problem, or find no solution somewhere.

        Warns:
            AonnWarning: if solves stalled above the accuracy.
        """
        if (count is None) == (mu is None):
            raise AonnError("give either the count of solves, or their parameters as mu=")
        accuracy = Settings.of({"accuracy": accuracy}).accuracy
        solver = self._solver
        values = self._given(mu) if count is None else self._drawn(count, seed)
        points = self._grid() if x is None else self._checked_points(x, len(values))
        return datasets.make_dataset(
            solver, datasets.Request(values, points, accuracy), self._cache
        )

    def _given(self, mu: Any) -> np.ndarray:
        sizes = [np.size(own) for own in mu.values()] if isinstance(mu, Mapping) else np.shape(mu)
        rows = max(sizes) if isinstance(mu, Mapping) and mu else next(iter(sizes), 1)
        values = check_parameters(self.problem, mu, rows=rows)
        if not len(values):
            raise AonnError("mu holds no parameters")
        return np.array(values, dtype=np.float64)

    def _drawn(self, count: int, seed: int) -> np.ndarray:
        problem = self.problem
        count, seed = whole_number("count", count, 1, _MOST_SOLVES), whole_number("seed", seed)
        if not problem.parameters:
            raise AonnError(
                f"{self.name} has no parameters, so its only solve is the one that is scored; "
                "there is nothing to learn from"
            )
        scored = to_unit(problem, self._scored_at)
        mu = scattered(problem, count + len(scored), seed)
        unit = to_unit(problem, mu)
        is_scored = np.any([np.abs(unit - row).max(1) < _SAME for row in scored], axis=0)
        return mu[~is_scored][:count]

    def _grid(self) -> np.ndarray:
        problem = self.problem
        boxes = np.array([box_of(problem, mu) for mu in corners(problem, _PROBED_CORNERS)])
        ends = zip(boxes[:, 0].min(0), boxes[:, 1].max(0), strict=True)
        return grid_points([np.linspace(*own, _GRID[problem.domain.dimension]) for own in ends])

    def _checked_points(self, x: Any, solves: int) -> np.ndarray:
        domain, parameters = self.problem.domain, [p.name for p in self.problem.parameters]
        columns = Columns([x.name for x in domain.space.x], [TIME.name] * domain.timed, parameters)
        if getattr(x, "ndim", None) != 3:
            return np.array(point_array(x, columns, "x"), dtype=np.float64)
        array = real_array(x, "x")
        if len(array) != solves:
            raise AonnError(f"x has points for {len(array)} solves, but there are {solves}")
        return np.array([point_array(own, columns, "x") for own in array], dtype=np.float64)

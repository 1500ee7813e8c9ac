"""A domain's solids, asked about points (d + D, n) that each have their parameters."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from aonn.geometry.solids.base import Solid
from aonn.problem.statement.statement import Statement
from aonn.symbolic.expressions import group_index


class Solids:
    def __init__(self, problem: Statement) -> None:
        self._domain, self._names = problem.domain.space, [p.name for p in problem.parameters]
        self._coordinates = problem.domain.dimension  # With any time, which no solid depends on.
        self._shaping = np.array([p in self._domain.parameters for p in problem.parameters], bool)

    def shaping(self, mu: np.ndarray) -> tuple[float, ...]:
        """Those of the parameters (D,) on which the domain depends."""
        return tuple(mu[self._shaping])

    def at(self, mu: np.ndarray) -> Solid:
        return self._domain.solid(dict(zip(self._names, mu.tolist(), strict=True)))

    def _batches(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """The indices of the points (n, d + D) that have one solid, for each solid in turn."""
        shaping = rows[:, self._coordinates :][:, self._shaping]
        if np.all(shaping == shaping[:1]):
            yield from [np.arange(len(rows))] if len(rows) else []
            return
        _, which, counts = np.unique(shaping, axis=0, return_inverse=True, return_counts=True)
        batches = np.split(np.argsort(which.ravel(), kind="stable"), counts.cumsum()[:-1])
        yield from sorted(batches, key=lambda batch: batch[0])

    def ask(
        self,
        points: Tensor,
        question: Callable[[Solid, np.ndarray], np.ndarray],
        most: int | None = None,
    ) -> Tensor:
        """(n,): yes or no. It is no beyond the first `most` different solids."""
        rows, d = points.detach().cpu().double().numpy().T, self._domain.dimension
        answers = np.zeros(len(rows), dtype=bool)
        for batch in list(self._batches(rows))[:most]:
            answers[batch] = question(self.at(rows[batch[0], self._coordinates :]), rows[batch, :d])
        return torch.from_numpy(answers).to(points.device)

    def near(self, points: Tensor, tolerance: float, keys: Collection[Hashable]) -> Tensor:
        """(n,): whether each point is on a piece of the boundary that one of these faces gives."""

        def question(solid: Solid, x: np.ndarray) -> np.ndarray:
            return solid.near(x, tolerance, np.array([key in keys for key in solid.keys]))

        return self.ask(points, question)

    def regions(self, names: Iterable[str]) -> dict[str, Solid]:
        """The solid of each group symbol among these names."""
        indices = {name: group_index(name) for name in names}
        return {name: self._domain.group_solid(k) for name, k in indices.items() if k is not None}

    def groups(self, points: Tensor, names: Iterable[str]) -> dict[str, Tensor]:
        """The values (n,) of the group symbols among these names."""
        x = points[: self._domain.dimension].detach().cpu().double().numpy().T
        regions = self.regions(names).items()
        return {name: torch.from_numpy(own.contains(x)).to(points) for name, own in regions}

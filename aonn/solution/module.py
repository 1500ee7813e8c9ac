"""The control as a differentiable function of x and mu."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import torch
from torch import Tensor

from aonn.errors import AonnError
from aonn.parametric.interpolant import AMPLITUDES, CENTRES
from aonn.problem.problem import Problem
from aonn.solution.approximation import Traced, Values
from aonn.solution.times import require_time

# The polish's sums cancel too much for single precision. Held as integers, its tensors follow the
# module to another device but not to another dtype.
_ALWAYS_DOUBLE = (CENTRES, AMPLITUDES)


class Weighted(Protocol):
    """Fields that are computed from `weights`. The first of them gives the dtype and the device."""

    @property
    def problem(self) -> Problem: ...

    @property
    def weights(self) -> Mapping[str, Tensor]: ...


class ControlModule(torch.nn.Module):
    """u(x, mu), or in time u(x, mu, t), for x (n, d). It gives (n,) or (n, components).

    The weights are buffers, so `.to()` moves them and no optimiser changes them. Neither the
    domain nor the parameters' ranges are checked. The module of a refined solution takes that
    solution's parameters if it is given none, and is right for no others.
    """

    def __init__(
        self,
        fields: Weighted,
        evaluate: Callable[[Tensor, list[str], Traced], Values],
        controls: list[str],
        mu: Sequence[float] | None = None,
    ) -> None:
        """`evaluate` gives the named `controls` at points, from the weights of the `fields`."""
        super().__init__()
        self._problem, self._controls, self._only = fields.problem, controls, mu
        self._evaluate, self._names = evaluate, list(fields.weights)
        for k, (name, weights) in enumerate(fields.weights.items()):
            held = weights.double().view(torch.int64) if name in _ALWAYS_DOUBLE else weights
            self.register_buffer(f"weights{k}", held.clone())

    def forward(self, x: Tensor, mu: Any = None, t: Any = None) -> Tensor:
        problem, weights = self._problem, dict(zip(self._names, self.buffers(), strict=True))
        weights |= {k: weights[k].view(torch.float64) for k in _ALWAYS_DOUBLE if k in weights}
        like = weights[self._names[0]]
        d, D = problem.domain.space.dimension, len(problem.parameters)
        require_time(problem, t)
        mu = self._only if mu is None else mu
        x = torch.as_tensor(x, dtype=like.dtype, device=like.device)
        mu = torch.atleast_2d(
            torch.as_tensor(() if mu is None else mu, dtype=x.dtype, device=x.device)
        )
        # `len` would fix the number of points in an exported program.
        if x.ndim != 2 or x.shape[1] != d or mu.shape[1:] != (D,) or not _one_or_each(mu, x):
            raise AonnError(
                f"x must be (n, {d}) and mu ({D},) or (n, {D}), "
                f"not {tuple(x.shape)} and {tuple(mu.shape)}"
            )
        if t is not None:
            t = torch.as_tensor(t, dtype=x.dtype, device=x.device).reshape(-1, 1)
            if not _one_or_each(t, x):
                raise AonnError(f"t must be one time or {len(x)}, not {len(t)}")
            x = torch.cat([x, t.expand(x.shape[0], 1)], 1)
        points = torch.cat([x, mu.expand(x.shape[0], D)], 1).T
        fields = self._evaluate(points, self._controls, Traced(weights, shared=mu.shape[0] == 1))
        return torch.cat(list(fields.values())).T.squeeze(1)


def _one_or_each(rows: Tensor, x: Tensor) -> bool:
    return rows.shape[0] == 1 or rows.shape[0] == x.shape[0]

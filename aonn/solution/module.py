"""The control as a differentiable function of x and mu."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from aonn.errors import AonnError
from aonn.parametric.interpolant import AMPLITUDES, CENTRES
from aonn.solution.approximation import Approximation, Values, Weights
from aonn.solution.times import require_time

# The polish's sums cancel too much for single precision. Held as integers, its tensors follow the
# module to another device but not to another dtype.
_ALWAYS_DOUBLE = (CENTRES, AMPLITUDES)


class ControlModule(torch.nn.Module):
    """u(x, mu), or in time u(x, mu, t), for x (n, d). It gives (n,) or (n, components).

    The weights are buffers, so `.to()` moves them and no optimiser changes them. Neither the
    domain nor the parameters' ranges are checked. The module of a refined solution takes that
    solution's parameters if it is given none, and is right for no others.
    """

    def __init__(
        self,
        fields: Approximation,
        evaluate: Callable[[Tensor, list[str], Weights], Values],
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
        if x.ndim != 2 or x.shape[1] != d or mu.shape not in ((1, D), (len(x), D)):
            raise AonnError(
                f"x must be (n, {d}) and mu ({D},) or (n, {D}), "
                f"not {tuple(x.shape)} and {tuple(mu.shape)}"
            )
        if t is not None:
            t = torch.as_tensor(t, dtype=x.dtype, device=x.device).reshape(-1, 1)
            if len(t) not in (1, len(x)):
                raise AonnError(f"t must be one time or {len(x)}, not {len(t)}")
            x = torch.cat([x, t.expand(len(x), 1)], 1)
        points = torch.cat([x, mu.expand(len(x), D)], 1).T
        return torch.cat(list(self._evaluate(points, self._controls, weights).values())).T.squeeze(
            1
        )

"""What a problem file hands to the driver: a weak form, a cost and an admissible set."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any


@dataclass(frozen=True)
class Unknown:
    """A state. With Dirichlet data it is piecewise quadratic; a pressure has none and is linear.

    `boundary` is a number or a UFL expression. `shape` is () or (components,).
    """

    name: str
    boundary: Any = 0.0
    shape: tuple[int, ...] = ()

    @property
    def is_pressure(self) -> bool:
        return self.boundary is None


@dataclass(frozen=True)
class Model:
    """Minimise the integral of tracking + alpha |u|^2 / 2 + sparsity |u|_1.

    `residual(*states, u, *tests)` is the integrand of the weak state equation and
    `tracking(*states)` that of the cost. The control lies in the box [lower, upper], or in the
    ball of the given radius. Each coefficient is a number or a UFL expression of position.
    `exact` holds the known optimum, if any, under "state", "adjoint" and "control".
    """

    unknowns: tuple[Unknown, ...]
    residual: Callable[..., Any]
    tracking: Callable[..., Any]
    alpha: Any
    control_shape: tuple[int, ...] = ()
    sparsity: Any = 0.0
    lower: Any = -inf
    upper: Any = inf
    radius: Any = None
    exact: Mapping[str, Any] = field(default_factory=dict)

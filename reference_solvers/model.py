"""What a problem file hands to the driver: a weak form, a cost and an admissible set."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any


@dataclass(frozen=True, eq=False)
class Unknown:
    """A state. With Dirichlet data it is piecewise quadratic; a pressure has none and is linear.

    `boundary` is a number, a UFL expression, or a list of those by component. `shape` is () or
    (components,). A `floating` pressure is fixed only up to a constant, and is given mean zero.
    """

    name: str
    boundary: Any = 0.0
    shape: tuple[int, ...] = ()
    floating: bool = False

    @property
    def is_pressure(self) -> bool:
        return self.boundary is None


@dataclass(frozen=True)
class Model:
    """Minimise the integral of tracking + alpha |u|^2 / 2 + sparsity |u|_1.

    `residual(*states, u, *tests)` is the integrand of the weak state equation and
    `tracking(*states, u)` that of the cost, at most linear in u. The control lies in the box
    [lower, upper], or in the ball of the given radius. Each coefficient is a number, a UFL
    expression of position, or a list of those with one for each component of the control.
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

"""What a problem file hands to the driver: a weak form, a cost and an admissible set."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any


@dataclass(frozen=True, eq=False)
class Unknown:
    """A state, which is piecewise quadratic. A pressure takes no condition, and is linear.

    `boundary` is a number, a UFL expression, or a list of those by component. For data on some
    patches only, it maps (patch, component) to a value. `shape` is () or (components,). A
    `floating` pressure is fixed only up to a constant, and is given mean zero. On each
    (patch, component) of `steered`, a penalty holds the state to a control. `guess` has a graph for
    each component, from which Newton's method starts. A `uniform` one is a single number, and
    like a pressure takes no condition.
    """

    name: str
    boundary: Any = 0.0
    shape: tuple[int, ...] = ()
    floating: bool = False
    steered: tuple[tuple[int, int], ...] = ()
    guess: Sequence[Any] = ()
    uniform: bool = False

    @property
    def is_pressure(self) -> bool:
        return self.boundary is None


@dataclass(frozen=True)
class Control:
    """A control that lives at the `points` of a `Rule`. The rest is as in `Model`.

    If its part changes with time, it is `present` where that coefficient is 1, and else zero.
    The optimiser starts from the admissible control that is nearest to `guess`.
    """

    points: Any
    alpha: Any
    shape: tuple[int, ...] = ()
    sparsity: Any = 0.0
    lower: Any = -inf
    upper: Any = inf
    radius: Any = None
    present: Any = None
    guess: Any = 0.0


@dataclass(frozen=True)
class Forms:
    """Minimise `tracking(states, controls)` plus each control's own cost.

    That and the state equation, `residual(states, controls, tests)`, are UFL forms. `boundary` is
    the `Boundary` whose patches they name, if they name any.
    """

    unknowns: tuple[Unknown, ...]
    controls: tuple[Control, ...]
    residual: Callable[..., Any]
    tracking: Callable[..., Any]
    boundary: Any = None


@dataclass(frozen=True)
class Model:
    """A problem with one control, in the whole domain, and with Dirichlet data alone.

    Minimise the integral of tracking + alpha |u|^2 / 2 + sparsity |u|_1.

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

    def forms(self, points: Any) -> Forms:
        """On the mesh of a `Quadrature`."""

        def residual(states: Sequence[Any], controls: Sequence[Any], tests: Sequence[Any]) -> Any:
            return self.residual(*states, *controls, *tests) * points.dx

        def tracking(states: Sequence[Any], controls: Sequence[Any]) -> Any:
            return self.tracking(*states, *controls) * points.dx

        bounds = self.lower, self.upper, self.radius
        control = Control(points, self.alpha, self.control_shape, self.sparsity, *bounds)
        return Forms(self.unknowns, (control,), residual, tracking)

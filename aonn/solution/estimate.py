"""What a solution knows of its own error."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from aonn.problem.problem import Problem
from aonn.solution.arguments import describe_values

_ERRORS = ("relative", "networks")


@dataclass(frozen=True)
class ErrorEstimate:
    """L2 norms at one set of parameters.

    Attributes:
        expected: The control's error, measured against a Galerkin solution in a richer space. It is
            infinite if that could not be done.
        relative: The same over the optimal control's norm, or over a tenth of its largest norm in
            the parameter box if that is more.
        sharp: False if the true error may be much smaller than `expected`.
        obstacle: Why `expected` is infinite, or None.
        error: A figure from the residuals alone, far above the true error. For a solution by
            elements it is `expected`.
        is_bound: Whether `error` is a bound.
        control_norm: The norm of the solution's control.
        state_residual, adjoint_residual: The norms of the equations' residuals.
        violation: By how much the constraints are broken. A bound on a field is measured against
            that field's range, and one on numbers against the size of its terms.
    """

    error: float
    is_bound: bool
    control_norm: float
    state_residual: float
    adjoint_residual: float
    expected: float = math.inf
    relative: float = math.inf
    sharp: bool = False
    obstacle: str | None = None
    violation: float = 0.0

    def __str__(self) -> str:
        if self.obstacle:
            first = f"The control's error could not be estimated: {self.obstacle}."
        else:
            about = "about" if self.sharp else "up to about"
            sizes = f"{self.expected:.1e}, {self.relative:.1e} relative"
            first = f"L2 error of the control: {about} {sizes}."
        if self.violation:
            first += f"\nThe constraints are broken by {self.violation:.1e}, relatively."
        if self.error == self.expected:
            return first
        claim = "at most" if self.is_bound else "indicated (not bounded) by"
        norm = f"for a norm of {self.control_norm:.3g}"
        return f"{first}\nFrom the residuals alone it is {claim} {self.error:.2e}, {norm}."


@dataclass(frozen=True)
class Estimate:
    """The worst `relative` error among the `checked` parameters, and the `mu` at which it lies.

    `networks` is the worst of the base, unpolished. An error that is not known is infinite.
    `violation` is the worst of the constraints, relatively.
    """

    relative: float
    mu: list[float]
    sharp: bool
    obstacle: str | None
    networks: float
    largest_control: float
    checked: int
    seconds: float
    violation: float = 0.0

    def to_record(self) -> dict[str, Any]:
        """JSON has no infinity, so there it is None."""
        unknown = [name for name in _ERRORS if not math.isfinite(getattr(self, name))]
        return asdict(self) | dict.fromkeys(unknown)

    @classmethod
    def from_record(cls, stored: dict[str, Any]) -> "Estimate":
        unknown: dict[str, Any] = {name: math.inf for name in _ERRORS if stored[name] is None}
        return cls(**stored | unknown)


def describe_estimate(problem: Problem, estimate: Estimate) -> str:
    where = describe_values(problem, estimate.mu)
    if not math.isfinite(estimate.relative):
        obstacle = estimate.obstacle or "the optimal control is zero"
        return f"the control's error could not be estimated{where}: {obstacle}"
    size = f"{'' if estimate.sharp else 'up to '}{estimate.relative:.1e}"
    worst = "worst " * (estimate.checked > 1)
    return f"{worst}estimated relative error of the control: {size}{where}"

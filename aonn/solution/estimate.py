"""What a solution knows of its own error."""

import math
from dataclasses import dataclass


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
        error: A figure from the residuals alone, far above the true error.
        is_bound: Whether `error` is a bound.
        control_norm: The norm of the solution's control.
        state_residual, adjoint_residual: The norms of the equations' residuals.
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

    def __str__(self) -> str:
        if self.obstacle:
            first = f"The control's error could not be estimated: {self.obstacle}."
        else:
            about = "about" if self.sharp else "up to about"
            sizes = f"{self.expected:.1e}, {self.relative:.1e} relative"
            first = f"L2 error of the control: {about} {sizes}."
        claim = "at most" if self.is_bound else "indicated (not bounded) by"
        norm = f"for a norm of {self.control_norm:.3g}"
        return f"{first}\nFrom the residuals alone it is {claim} {self.error:.2e}, {norm}."

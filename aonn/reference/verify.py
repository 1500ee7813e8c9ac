"""Checking a solution against a finite element solve of its own statement."""

from dataclasses import dataclass
from typing import Any

from aonn.reference.solutions.distance import distances
from aonn.reference.solutions.steady import ReferenceSolution, describe
from aonn.reference.solve import solve_statement
from aonn.solution.base import Solution

LIMITED_BELOW = 3  # times the reference's error estimate


@dataclass(frozen=True)
class Comparison:
    """An absolute error, beside the reference's size and its estimate of its own error."""

    error: float
    size: float
    estimate: float

    @property
    def relative(self) -> float | None:
        """None where the reference is zero, as far as it can tell."""
        return self.error / self.size if self.size > self.estimate else None

    @property
    def limited(self) -> bool:
        """Whether the error is too small for this reference to measure."""
        return self.error < LIMITED_BELOW * self.estimate


@dataclass(frozen=True)
class Verification:
    """L2 errors of the fields, and the error of the objective. `print` gives a table."""

    reference: ReferenceSolution
    control: Comparison
    state: Comparison
    adjoint: Comparison
    objective: Comparison

    def __str__(self) -> str:
        record, mu = self.reference.record, self.reference.mu
        lines = [
            f"{self.reference.problem.name}{f' at mu = {describe(mu)}' if mu else ''}, against "
            f"dolfin-adjoint on {self.reference.resolution} (mesh size {record['mesh_size']:.3g})",
            f"{'':10}{'reference':>11}{'error':>11}{'relative':>11}  reference's own error",
        ]
        for name in ("control", "state", "adjoint", "objective"):
            row: Comparison = getattr(self, name)
            relative = "-" if row.relative is None else f"{row.relative:.2e}"
            note = "  limited by the reference" if row.limited else ""
            figures = f"{row.size:11.5g}{row.error:11.2e}{relative:>11}  {row.estimate:.1e}"
            lines.append(f"{name:10}{figures}{note}")
        return "\n".join(lines)


def verify(
    solution: Solution,
    mu: Any = None,
    mesh_size: float | None = None,
    time_steps: int | None = None,
) -> Verification:
    """Solve `solution.problem` at `mu` with dolfin-adjoint, and compare.

    The solve is built from the state equation and the cost, not from the derived adjoint, so it
    checks that derivation too. Each control is compared on its own part. In time, errors
    are integrated over space and time.

    Args:
        solution: Any solution: trained, refined, or from finite elements.
        mu: One set of parameters. It may be left out for a solution that holds at one only.
        mesh_size: The mean length of a cell's edge. By default the mesh adapts to the solution.
        time_steps: For a problem in time, the number of steps, which is rounded up to an even
            one. By default it adapts too.

    Returns:
        A printable result. Its `control`, `state`, `adjoint` and `objective` each have `error`,
        `relative`, `size`, the reference's own `estimate`, and whether they are `limited` by it.

    Raises:
        AonnError: if FEniCS is missing, cannot build this problem, or does not converge.
    """
    if solution.mu is not None:
        solution.checked_parameters(mu)  # Refuse another parameter before the solve, not after.
        mu = solution.mu
    reference = solve_statement(solution.problem, mu, mesh_size, time_steps)
    errors, sizes = distances(solution, reference)
    estimates = reference.record["error_estimate"]
    rows = {name: Comparison(errors[name], sizes[name], estimates[name]) for name in errors}
    return Verification(reference, **rows)

"""Checking a solution against a finite element solve of its own statement."""

from dataclasses import dataclass
from typing import Any

from aonn.errors import AonnError
from aonn.reference.interpreter import FenicsMissing, find_python
from aonn.reference.solutions.distance import distances, distances_on
from aonn.reference.solutions.steady import describe
from aonn.reference.solve import check_time_steps, one_parameter, solve_statement
from aonn.solution.base import Solution

LIMITED_BELOW = 3  # times the reference's error estimate
DOLFIN_ADJOINT, ELEMENTS = "dolfin-adjoint", "elements"
_ROWS = "control", "state", "adjoint", "objective"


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
    """L2 errors of the fields, and the error of the objective. `print` gives a table.

    The `reference` came from the `solver` "dolfin-adjoint" or "elements". `mesh` has words for its
    size.
    """

    reference: Solution
    control: Comparison
    state: Comparison
    adjoint: Comparison
    objective: Comparison
    solver: str = DOLFIN_ADJOINT
    mesh: str = "its mesh"

    def __str__(self) -> str:
        mu = self.reference.mu
        solver = (
            "aonn's own elements (FEniCS is missing)" if self.solver == ELEMENTS else self.solver
        )
        lines = [
            f"{self.reference.problem.name}{f' at mu = {describe(mu)}' if mu else ''}, against "
            f"{solver} on {self.mesh}",
            f"{'':10}{'reference':>11}{'error':>11}{'relative':>11}  reference's own error",
        ]
        for name in _ROWS:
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

    Without FEniCS, a steady problem is solved by `method="elements"` instead, unless the solution
    itself came from that method.

    Args:
        solution: Any solution: trained, refined, or from finite elements.
        mu: One set of parameters. It may be left out for a solution that holds at one only.
        mesh_size: The mean length of a cell's edge. By default the mesh adapts to the solution,
            as it always does without FEniCS.
        time_steps: For a problem in time, the number of steps, which is rounded up to an even
            one. By default it adapts too.

    Returns:
        A printable result. Its `control`, `state`, `adjoint` and `objective` each have `error`,
        `relative`, `size`, the reference's own `estimate`, and whether they are `limited` by it.
        Its `solver` is "dolfin-adjoint" or "elements".

    Raises:
        AonnError: if no other solver is there, or it cannot build this problem, or it does not
            converge.
    """
    if solution.mu is not None:
        solution.checked_parameters(mu)  # Refuse another parameter before the solve, not after.
        mu = solution.mu
    values = one_parameter(solution.problem, mu)
    check_time_steps(solution.problem, time_steps)
    try:
        find_python()  # before the weak form, which may refuse what the elements take
        reference = solve_statement(solution.problem, values, mesh_size, time_steps)
    except FenicsMissing as missing:
        if obstacle := _against_elements(solution, mesh_size):
            raise AonnError(f"{obstacle}, so verify needs FEniCS. {missing}") from None
    else:
        rows = _rows(*distances(solution, reference), reference.record["error_estimate"])
        mesh = f"{reference.resolution} (mesh size {reference.record['mesh_size']:.3g})"
        return Verification(reference, *rows, DOLFIN_ADJOINT, mesh)
    return _by_elements(solution, values)


def _against_elements(solution: Solution, mesh_size: float | None) -> str | None:
    """Why aonn's own elements cannot stand in for dolfin-adjoint, if they cannot."""
    if "meshes" in getattr(solution, "record", {}):
        return "this solution is by aonn's own elements, which cannot check themselves"
    if solution.problem.domain.timed:
        return "aonn's own elements check no problem in time"
    if mesh_size is not None:
        return "aonn's own elements take no mesh size"
    return None


def _by_elements(solution: Solution, mu: tuple[float, ...]) -> Verification:
    from aonn.reference.by_elements import element_reference

    reference, sample, estimates = element_reference(solution.problem, mu)
    rows = _rows(*distances_on(sample, mu, solution, reference), estimates)
    (mesh,) = reference.record["meshes"]
    cells = f"{mesh['cells']:,} cells of order {mesh['order']}"
    return Verification(reference, *rows, ELEMENTS, cells)


def _rows(
    errors: dict[str, float], sizes: dict[str, float], estimates: dict[str, float]
) -> tuple[Comparison, Comparison, Comparison, Comparison]:
    control, state, adjoint, objective = (
        Comparison(errors[name], sizes[name], estimates[name]) for name in _ROWS
    )
    return control, state, adjoint, objective

"""A start for the controls that brings the states near their guess.

Descent knows only the controls. Where the cost has several minima and the state equation one
solution, a guess for a state would otherwise pick nothing.
"""

from collections.abc import Mapping
from typing import Any

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.discrete import Iterate, Reduced

STEPS = 30  # They need only reach the basin of the minimum that is meant.


def misfit_statement(stated: Mapping[str, Any]) -> dict[str, Any] | None:
    """The statement with its "misfit" as the only tracking cost, or None if it has none."""
    if "misfit" not in stated:
        return None
    zero = {"nodes": [["number", 0.0]], "outputs": [0]}
    changed = {**stated, "tracking": stated["misfit"]}
    if boundary := stated["boundary"]:
        groups = [{**group, "tracking": zero} for group in boundary["groups"]]
        changed["boundary"] = {**boundary, "groups": groups}
    if "time" in stated:
        changed["time"] = {**stated["time"], "final": zero, "tracking": zero}
        changed["observed"] = {"costs": [], "constraints": []}
    return changed


def steered(misfit: Reduced) -> Iterate:
    """Projected gradient steps on the misfit alone, with Polyak's length or a share of it."""
    problem, best, share = misfit.problem, misfit.evaluate(misfit.start), 1.0
    for _ in range(STEPS):
        direction = best.sensitivity / problem.alpha
        slope = problem.inner(direction, best.sensitivity)
        if not slope > 0:
            break
        control = problem.proximal(best.control - share * best.tracking / slope * direction, 0.0)
        try:
            trial = misfit.evaluate(control)
        except SolverFailure:
            trial = best
        if trial.tracking < best.tracking:
            best, share = trial, min(2 * share, 1.0)
        else:
            share /= 4
    return best

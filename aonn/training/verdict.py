"""Whether a finished run converged, judged at points that it never trained on."""

import math
from typing import Any

from aonn.methods.base import Losses, Method

_OVERFIT_RATIO = 5


def divergence_advice(method: Method, why: str) -> str:
    settings = method.settings
    if settings.step is not None and "control" in method.subproblems:
        remedy = f"lower step from {settings.step:g}, or leave it unset to have it chosen"
    elif settings.optimizer == "adam":
        remedy = f"lower learning_rate from {settings.learning_rate:g}"
    else:
        remedy = (
            "check that the state equation is well posed and its data finite, or set a small step"
        )
    return f"{why}; {remedy}"


def judge(method: Method, trained: Losses) -> dict[str, Any]:
    """The status, the residuals behind it, and warnings, for a run's record.

    Each residual is relative to the terms that it balances. The equations' must be within the
    tolerance. The control's and the boundary network's are errors as they stand, undamped by any
    solution operator, so they must be within a fifth of it.
    """
    problem, settings = method.problem, method.settings
    fresh, sizes = method.measure(slice(settings.points, None))
    fields = (problem.states[0], problem.adjoints[0], problem.control)
    # The floor keeps a field that is rightly zero from being compared with nothing.
    floors = [1e-3 * method.scaling.field_sizes[field.name] for field in fields]
    relative = {
        k: r / max(s, f) for k, r, s, f in zip(Losses._fields, fresh, sizes, floors, strict=True)
    }
    if any(state.extended for state in problem.states):
        relative["boundary"] = method.boundary_misfit
    verdict: dict[str, Any] = {"status": "converged", "residuals": relative, "warnings": []}
    if not math.isfinite(sum(relative.values())):
        advice = divergence_advice(method, "the residuals are not finite")
        return {"status": "diverged", "advice": advice}
    limits = {k: settings.tolerance / (1 if k in ("state", "adjoint") else 5) for k in relative}
    if missed := [f"{k} {v:.2g} > {limits[k]:g}" for k, v in relative.items() if v > limits[k]]:
        verdict["status"] = "stalled"
        verdict["warnings"].append(
            f"the run stalled, with relative residuals above the tolerance ({', '.join(missed)}); "
            "raise iterations or width, or take the standard preset"
        )
    for name, new, old in zip(("state", "adjoint"), fresh, trained, strict=False):
        if new > _OVERFIT_RATIO * old and relative[name] > 1e-9:
            verdict["warnings"].append(
                f"the {name} residual is {new:.1e} at fresh points but {old:.1e} at the training "
                "points, so the network fits gaps in the sample; raise points and last_batch"
            )
    return verdict

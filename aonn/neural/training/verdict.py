"""Whether a finished run converged, and what its user should be told."""

import math
from typing import Any

from aonn.neural.methods.base import Method
from aonn.neural.methods.losses import Losses
from aonn.neural.methods.settings import Settings
from aonn.neural.training.rounds import (
    Checked,
    Diverged,
    Divergence,
    Fit,
    Plan,
    PolishSummary,
    Round,
    best_round,
)
from aonn.problem.optimality.flaws import FLAWS
from aonn.problem.problem import Problem
from aonn.problem.sampling.smoothness import is_smooth
from aonn.solution.estimate import describe_estimate

_OVERFIT_RATIO = 5


def divergence(method: Method, why: str) -> Divergence:
    settings = method.settings
    if settings.step is not None and "state" in method.subproblems:
        remedy = f"lower step from {settings.step:g}, or leave it unset to have it chosen"
    elif settings.optimizer == "adam":
        remedy = f"lower learning_rate from {settings.learning_rate:g}"
    else:
        remedy = "check that the state equation is well posed and its data finite"
        remedy += ", or set a small step"
    return Divergence(f"{why}; {remedy}")


def measure_fit(method: Method, trained: Losses) -> Fit | Divergence:
    """The residuals at points that were never trained on.

    Each is relative to the terms that it balances.
    """
    problem = method.problem
    fresh, sizes = method.gauge.measure(lambda place: slice(place.trained, None))
    fields = (problem.states[0], problem.adjoints[0], problem.control)
    # The floor keeps a field that is rightly zero from being compared with nothing.
    floors = [1e-3 * method.scaling.field_sizes[field.name] for field in fields]
    relative = {
        k: r / max(s, f) for k, r, s, f in zip(Losses._fields, fresh, sizes, floors, strict=True)
    }
    if any(state.extended for state in problem.states):
        relative["boundary"] = method.boundary_misfit
    if not math.isfinite(sum(relative.values())):
        return divergence(method, "the residuals are not finite")
    warnings = [
        f"the {name} residual is {new:.1e} at fresh points but {old:.1e} at the training "
        "points, so the network fits gaps in the sample; raise points and last_batch"
        for name, new, old in zip(("state", "adjoint"), fresh, trained, strict=False)
        if new > _OVERFIT_RATIO * old and relative[name] > 1e-9
    ]
    return Fit(relative, warnings)


def between_rounds(problem: Problem, last: Checked | Diverged, following: Plan) -> str:
    if isinstance(last, Diverged):
        ending = last.advice
    else:
        ending = describe_estimate(problem, last.review.estimate)
    steps = f"{following.scheme} steps" if following.scheme else "a finer polish"
    return f"{ending.partition(';')[0]}; going on with {steps}"


def judge(problem: Problem, settings: Settings, rounds: list[Round]) -> dict[str, Any]:
    """The entries of a run's record that give its status, the figures behind it, and warnings."""
    best = best_round(rounds)
    if best is None:
        polish = PolishSummary(skipped="the run diverged").to_record()
        return {"status": "diverged", "advice": rounds[-1].outcome()["advice"], "polish": polish}
    estimate, causes = describe_estimate(problem, best.review.estimate), []
    if missed := _missed_tolerances(best.fit.residuals, settings.tolerance):
        causes.append(f"relative residuals above the tolerance ({', '.join(missed)})")
    # Small residuals say nothing against a saddle point.
    flawed = best.review.estimate.obstacle in FLAWS
    judged_by_estimate = settings.tolerance is None or settings.accuracy is not None or flawed
    if judged_by_estimate and not best.error <= settings.target:
        causes.append(estimate + (f", above {settings.target:g}" * math.isfinite(best.error)))
    warnings = []
    if causes:
        remedy = "ask for an accuracy, raise effort, or refine at the parameters that you need"
        remedy = f"; {remedy}" if math.isfinite(best.error) or missed else ""
        warnings.append(f"the run stalled: {'; '.join(causes)}{remedy}")
    if best.error > 1 and not best.review.estimate.obstacle:
        useless = "the result is worse than no control at all"
        warnings = [f"{warnings[0]}; {useless}" if warnings else f"{useless} ({estimate})"]
    if settings.tuned and not is_smooth(problem, [*problem.hints.features, problem.hints.scale]):
        warnings.append(
            "a hint has a kink or a jump in x, so it was left out; with it the networks would "
            "solve another equation. Smooth it, as in sqrt(z**2 + width**2) for abs(z)"
        )
    # Gaps in the sample do no harm to an answer whose error is known to be small.
    harmless = best.dropped_networks or best.error <= settings.target
    warnings += [] if harmless else best.fit.warnings
    outcome = best.outcome()
    return {
        "status": "stalled" if causes else "converged",
        "warnings": warnings,
        **{name: outcome[name] for name in ("estimate", "residuals", "polish")},
    }


def _missed_tolerances(residuals: dict[str, float], tolerance: float | None) -> list[str]:
    """The equations' residuals must be within it. The control's and the boundary network's are
    errors as they stand, undamped by any solution operator, so they must be within a fifth of it.
    """
    if tolerance is None:
        return []
    limits = {k: tolerance / (1 if k in ("state", "adjoint") else 5) for k in residuals}
    return [f"{k} {v:.2g} > {limits[k]:g}" for k, v in residuals.items() if v > limits[k]]

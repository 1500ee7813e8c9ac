"""What a run spends its budget on. Each round trains or not, polishes, and is checked."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from aonn.neural.methods.scaling import ILL_CONDITIONED, Scaling
from aonn.neural.methods.settings import Settings

_FAILED = 0.3  # Networks with a larger relative error have learnt nothing to build on.
# Of the iterations, in the first round of a run that has an accuracy. On a line or in a plane the
# polish reaches a modest one far sooner than training does, so there that round is brief.
_OPENING_SHARE, _BRIEF_SHARE, _MODEST = 0.25, 0.05, 1e-4
_BRIEF_FIT, _BRIEF_POINTS = 3, 4  # Its steps for the control's network, and its sample in batches.
# Of the budget that is left, for one polish. One without networks keeps little for training them.
_POLISH_SHARE, _SHARE_ALONE = 0.6, 0.9
_LEAST_ROUND = 0.1  # Of the preset's budget. Less than this is not worth a round.
_SLOW_GAIN = 2.0  # If training lowers the networks' error by less, they are made deeper.
_MOST_ROUNDS = 8
_MARGIN = 0.7  # Of the target. The check sees only some parameters, and others may be worse.


@dataclass
class Round:
    """A plan, and once it has run, its `outcome`. All of it is JSON data.

    scheme: the method whose steps it takes, or None if it only polishes.
    changes: to the run's settings, for those steps.
    warm: whether they start from the networks of the round before.
    emphasis: rows of parameters, each followed by a factor on the residuals there.
    aim, allowance: the polish's accuracy and operations. With no aim it has `polish_points`.
    alone: whether the polish is to do without the networks.
    """

    scheme: str | None
    changes: dict[str, Any] = field(default_factory=dict)
    warm: bool = False
    emphasis: list[list[float]] = field(default_factory=list)
    aim: float | None = None
    allowance: float = 0.0
    alone: bool = False
    outcome: dict[str, Any] = field(default_factory=dict)

    @property
    def error(self) -> float:
        return self._figure("relative")

    @property
    def networks(self) -> float:
        return self._figure("networks")

    @property
    def dropped_networks(self) -> bool:
        return self.alone or bool(self.outcome.get("polish", {}).get("alone"))

    def _figure(self, name: str) -> float:
        value = self.outcome.get("estimate", {}).get(name)
        return math.inf if value is None else value

    def to_record(self) -> dict[str, Any]:
        names = "iterations", "trained_at", "polish", "estimate"
        outcome = {name: self.outcome.get(name) for name in names}
        return {"scheme": self.scheme, "changes": self.changes, "aim": self.aim, **outcome}


def may_couple(method: str, settings: Settings) -> bool:
    """A user who sets up AONN's own loop gets that loop."""
    loop = settings.step is None and settings.update == "proximal" and settings.control_fit == "end"
    return method == "aonn" and settings.may_couple and settings.tuned and loop


def first_scheme(method: str, settings: Settings, scaling: Scaling) -> str:
    hard = may_couple(method, settings) and scaling.condition_number() > ILL_CONDITIONED
    return "coupled" if hard else method


def first_round(
    method: str, scheme: str, settings: Settings, budget: float, dimension: int
) -> Round:
    """`budget` is the arithmetic of the settings as they stand. Time counts as a `dimension`."""
    if settings.accuracy is None:
        halved = {"iterations": math.ceil(settings.iterations / 2)}
        # A hard problem will need a finer polish, so a run that may go on keeps work in hand.
        return Round(scheme, halved if scheme != method and settings.effort > 1 else {})
    can_stand_alone = settings.polish_points > 0 and settings.may_drop
    brief = can_stand_alone and settings.accuracy >= _MODEST and dimension <= 2
    share = _BRIEF_SHARE if brief else _OPENING_SHARE
    changes: dict[str, Any] = {"iterations": math.ceil(share * settings.iterations)}
    if settings.first_batch and settings.last_batch:
        changes["last_batch"] = round(math.sqrt(settings.first_batch * settings.last_batch))
    if brief and settings.first_batch:
        points = min(settings.points, _BRIEF_POINTS * settings.first_batch)
        fit = settings.steps(settings.control_epochs, _BRIEF_FIT)
        changes |= {"last_batch": settings.first_batch, "points": points, "control_epochs": fit}
    allowance = _POLISH_SHARE * settings.effort * budget
    return Round(scheme, changes, aim=settings.accuracy, allowance=allowance)


def next_round(rounds: list[Round], method: str, settings: Settings, budget: float) -> Round | None:
    """What the last round's outcome asks for, or None if the run is over."""
    last, trained = rounds[-1], [r for r in rounds if r.scheme]
    can_couple = may_couple(method, settings) and trained[-1].scheme != "coupled"
    if "advice" in last.outcome:
        plan = trained[0]
        again = Round("coupled", plan.changes, aim=plan.aim, allowance=plan.allowance)
        return again if can_couple else None
    left = settings.effort * budget - sum(r.outcome["operations"] for r in rounds)
    single = settings.accuracy is None and (settings.tolerance is not None or settings.effort <= 1)
    if single or last.error <= _MARGIN * settings.target or len(rounds) >= _MOST_ROUNDS:
        return None
    estimate = last.outcome["estimate"]
    if last.error <= settings.target and not (estimate["sharp"] and estimate["mu"]):
        # The figure has a margin of its own, or there are no other parameters.
        return None
    if left < _LEAST_ROUND * budget:
        return None
    if math.isinf(last.error):
        # Without an estimate nothing says where to spend, and nothing could show a gain.
        return None

    aim = last.aim or settings.target
    futile = (
        last.scheme is None
        and rounds[-2].aim is not None
        and last.error > _MARGIN * rounds[-2].error
    )
    if settings.polish_points and not (last.outcome["exhausted"] or futile):
        # A polish that thought itself done aims lower by as much as it missed.
        aim *= 1 if last.aim is None else max(_MARGIN**2 * settings.target / last.error, 0.2)
        share = _SHARE_ALONE if last.dropped_networks else _POLISH_SHARE
        return Round(None, aim=aim, allowance=share * left, alone=last.alone)

    if min(r.error for r in rounds) <= settings.target:
        return None
    tried_alone = any(r.dropped_networks for r in rounds)
    if settings.polish_points and settings.may_drop and estimate["mu"] and not tried_alone:
        # The networks' error may be harder to interpolate than the solution itself.
        return Round(None, aim=settings.target, allowance=_POLISH_SHARE * left, alone=True)
    fresh = last.networks > _FAILED and can_couple
    share = min(2.0 ** (len(trained) - 1), left / budget / 2)
    changes: dict[str, Any] = {"iterations": math.ceil(share * settings.iterations)}
    blocks = trained[-1].changes.get("blocks", settings.blocks)
    if len(trained) > 1 and trained[-1].networks * _SLOW_GAIN > trained[-2].networks:
        blocks += 1
    if blocks > settings.blocks:
        changes["blocks"] = blocks
        changes["iterations"] = math.ceil(changes["iterations"] * (settings.blocks / blocks) ** 2)
    return Round(
        "coupled" if fresh else trained[-1].scheme,
        changes,
        warm=not fresh,
        emphasis=[] if fresh else last.outcome["emphasis"],
        aim=aim,
        allowance=_POLISH_SHARE * (left - share * budget),
    )

"""What a run spends its budget on, round by round."""

import math
from dataclasses import dataclass, replace
from typing import Any

from aonn.neural.methods.scaling import ILL_CONDITIONED, Scaling
from aonn.neural.methods.settings import Settings
from aonn.neural.training.rounds import Checked, Plan, Round

# Of the iterations, in the first round of a run that has an accuracy. On a line or in a plane the
# polish reaches a modest one far sooner than training does, so there that round is brief.
_OPENING_SHARE, _BRIEF_SHARE, _MODEST = 0.25, 0.05, 1e-4
_BRIEF_FIT, _BRIEF_POINTS = 3, 4  # Its steps for the control's network, and its sample in batches.
# Of the budget that is left, for one polish: on the networks, and without them.
_POLISH_SHARE, _SHARE_ALONE = 0.6, 0.9
_LEAST_ROUND = 0.1  # Of the preset's budget. Less than this is not worth a round.
_LOWEST_AIM = 0.2  # Of the last polish's aim, for the next.
_MOST_ROUNDS = 8
_MARGIN = 0.7  # Of the target. The check sees only some parameters, and others may be worse.


def _may_couple(method: str, settings: Settings) -> bool:
    """A user who sets up AONN's own loop gets that loop."""
    loop = settings.step is None and settings.update == "proximal" and settings.control_fit == "end"
    return method == "aonn" and settings.may_couple and settings.tuned and loop


def first_scheme(method: str, settings: Settings, scaling: Scaling) -> str:
    hard = _may_couple(method, settings) and scaling.condition_number() > ILL_CONDITIONED
    return "coupled" if hard else method


@dataclass(frozen=True)
class Planner:
    """`budget` is the arithmetic of the `settings` as they stand."""

    method: str
    settings: Settings
    budget: float

    def first_round(self, scheme: str, dimension: int) -> Plan:
        """Time counts as a `dimension`."""
        settings = self.settings
        if settings.accuracy is None:
            halved = {"iterations": math.ceil(settings.iterations / 2)}
            # A hard problem will need a finer polish, so a run that may go on keeps work in hand.
            return Plan(scheme, halved if scheme != self.method and settings.effort > 1 else {})
        can_stand_alone = settings.polish_points > 0 and settings.may_drop
        brief = can_stand_alone and settings.accuracy >= _MODEST and dimension <= 2
        share = _BRIEF_SHARE if brief else _OPENING_SHARE
        changes: dict[str, Any] = {"iterations": math.ceil(share * settings.iterations)}
        if settings.first_batch and settings.last_batch:
            changes["last_batch"] = round(math.sqrt(settings.first_batch * settings.last_batch))
        if brief and settings.first_batch:
            changes["last_batch"] = settings.first_batch
            changes["points"] = min(settings.points, _BRIEF_POINTS * settings.first_batch)
            changes["control_epochs"] = settings.steps(settings.control_epochs, _BRIEF_FIT)
        allowance = _POLISH_SHARE * settings.effort * self.budget
        return Plan(scheme, changes, aim=settings.accuracy, allowance=allowance)

    def next_round(self, rounds: list[Round]) -> Plan | None:
        """None if the run is over."""
        last = rounds[-1]
        if not isinstance(last, Checked):
            return self._coupled_instead(rounds)
        if self._accurate(last) or not self._may_go_on(rounds):
            return None
        if self.settings.polish_points:
            return self._finer_polish(last, rounds)
        return self._longer_training(last, rounds)

    def _left(self, rounds: list[Round]) -> float:
        return self.settings.effort * self.budget - sum(own.operations for own in rounds)

    def _accurate(self, last: Checked) -> bool:
        """A figure needs no margin if it has one of its own, or there are no other parameters."""
        estimate = last.review.estimate
        margin = _MARGIN if estimate.sharp and estimate.mu else 1
        return estimate.relative <= margin * self.settings.target

    def _may_go_on(self, rounds: list[Round]) -> bool:
        settings = self.settings
        fixed = settings.tolerance is not None or settings.effort <= 1
        wanted = settings.accuracy is not None or not fixed
        affordable = len(rounds) < _MOST_ROUNDS and self._left(rounds) >= _LEAST_ROUND * self.budget
        # Without an estimate nothing says where to spend, and nothing could show a gain.
        return wanted and affordable and math.isfinite(rounds[-1].error)

    def _coupled_instead(self, rounds: list[Round]) -> Plan | None:
        untried = rounds[-1].plan.scheme != "coupled" and _may_couple(self.method, self.settings)
        return replace(rounds[0].plan, scheme="coupled") if untried else None

    def _finer_polish(self, last: Checked, rounds: list[Round]) -> Plan | None:
        """A polish that thought itself done aims lower by as much as it missed."""
        repeated = last.plan.scheme is None and rounds[-2].plan.aim is not None
        futile = repeated and last.error > _MARGIN * rounds[-2].error
        if futile or last.review.exhausted:
            return None
        aim = target = self.settings.target
        if last.plan.aim is not None:
            aim = last.plan.aim * max(_MARGIN**2 * target / last.error, _LOWEST_AIM)
        share = _SHARE_ALONE if last.dropped_networks else _POLISH_SHARE
        return Plan(None, aim=aim, allowance=share * self._left(rounds))

    def _longer_training(self, last: Checked, rounds: list[Round]) -> Plan:
        """With no polish, nothing else helps. It starts anew, and takes twice as long each time."""
        share = min(2.0 ** (len(rounds) - 1), self._left(rounds) / self.budget)
        return Plan(last.plan.scheme, {"iterations": math.ceil(share * self.settings.iterations)})

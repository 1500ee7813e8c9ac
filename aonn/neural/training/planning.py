"""What a run spends its budget on, round by round."""

import math
from dataclasses import dataclass
from typing import Any

from aonn.neural.methods.scaling import ILL_CONDITIONED, Scaling
from aonn.neural.methods.settings import Settings
from aonn.neural.training.rounds import Checked, Plan, Round, checked

_FAILED = 0.3  # Networks with a larger relative error have learnt nothing to build on.
# Of the iterations, in the first round of a run that has an accuracy. On a line or in a plane the
# polish reaches a modest one far sooner than training does, so there that round is brief.
_OPENING_SHARE, _BRIEF_SHARE, _MODEST = 0.25, 0.05, 1e-4
_BRIEF_FIT, _BRIEF_POINTS = 3, 4  # Its steps for the control's network, and its sample in batches.
# Of the budget that is left, for one polish. One without networks keeps little for training them.
_POLISH_SHARE, _SHARE_ALONE = 0.6, 0.9
_LEAST_ROUND = 0.1  # Of the preset's budget. Less than this is not worth a round.
_LOWEST_AIM = 0.2  # Of the last polish's aim, for the next.
_SLOW_GAIN = 2.0  # If training lowers the networks' error by less, they are made deeper.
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
        """The cheapest remedy that is left for the last round's error. None if the run is over."""
        last = rounds[-1]
        if not isinstance(last, Checked):
            return self._coupled_instead(rounds)
        if self._accurate(last) or not self._may_go_on(rounds):
            return None
        if finer := self._finer_polish(last, rounds):
            return finer
        if min(own.error for own in rounds) <= self.settings.target:
            return None  # Only the margin is missing, and it is not worth the dearer remedies.
        return self._polish_alone(last, rounds) or self._more_training(last, rounds)

    def _left(self, rounds: list[Round]) -> float:
        return self.settings.effort * self.budget - sum(own.operations for own in rounds)

    def _can_couple(self, rounds: list[Round]) -> bool:
        scheme = _trained(rounds)[-1].plan.scheme
        return _may_couple(self.method, self.settings) and scheme != "coupled"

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
        first = rounds[0].plan
        again = Plan("coupled", first.changes, aim=first.aim, allowance=first.allowance)
        return again if self._can_couple(rounds) else None

    def _finer_polish(self, last: Checked, rounds: list[Round]) -> Plan | None:
        """A polish that thought itself done aims lower by as much as it missed."""
        repeated = last.plan.scheme is None and rounds[-2].plan.aim is not None
        futile = repeated and last.error > _MARGIN * rounds[-2].error
        if futile or last.review.exhausted or not self.settings.polish_points:
            return None
        aim = target = self.settings.target
        if last.plan.aim is not None:
            aim = last.plan.aim * max(_MARGIN**2 * target / last.error, _LOWEST_AIM)
        share = _SHARE_ALONE if last.dropped_networks else _POLISH_SHARE
        return Plan(None, aim=aim, allowance=share * self._left(rounds), alone=last.plan.alone)

    def _polish_alone(self, last: Checked, rounds: list[Round]) -> Plan | None:
        """The networks' error may be harder to interpolate than the solution itself."""
        settings = self.settings
        allowed = settings.polish_points and settings.may_drop and last.review.estimate.mu
        if not allowed or any(own.dropped_networks for own in checked(rounds)):
            return None
        allowance = _POLISH_SHARE * self._left(rounds)
        return Plan(None, aim=settings.target, allowance=allowance, alone=True)

    def _more_training(self, last: Checked, rounds: list[Round]) -> Plan:
        """Twice as long each time, and deeper if it gained little. Failed networks start anew."""
        settings, trained, left = self.settings, _trained(rounds), self._left(rounds)
        share = min(2.0 ** (len(trained) - 1), left / self.budget / 2)
        changes: dict[str, Any] = {"iterations": math.ceil(share * settings.iterations)}
        blocks = trained[-1].plan.changes.get("blocks", settings.blocks)
        errors = [own.networks_error for own in trained]
        if len(errors) > 1 and errors[-1] * _SLOW_GAIN > errors[-2]:
            blocks += 1
        if blocks > settings.blocks:
            fewer = math.ceil(changes["iterations"] * (settings.blocks / blocks) ** 2)
            changes = {"iterations": fewer, "blocks": blocks}
        aim = last.plan.aim or settings.target
        allowance = _POLISH_SHARE * (left - share * self.budget)
        if last.networks_error > _FAILED and self._can_couple(rounds):
            return Plan("coupled", changes, aim=aim, allowance=allowance)
        scheme, emphasis = trained[-1].plan.scheme, last.review.emphasis
        return Plan(scheme, changes, warm=True, emphasis=emphasis, aim=aim, allowance=allowance)


def _trained(rounds: list[Round]) -> list[Round]:
    return [own for own in rounds if own.plan.scheme]

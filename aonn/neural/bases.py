"""Whether the splines correct the networks, or stand alone on the lift. It is decided only here."""

import math
from dataclasses import replace
from functools import cached_property, partial

import sympy

from aonn.neural import format1
from aonn.neural.networks.model import Model
from aonn.parametric.snapshots import SMALL_SHARE
from aonn.problem.sampling.smoothness import is_smooth
from aonn.splines.refinement import Level, Refinement, Start, start_on
from aonn.symbolic.bsplines import Space

_POOR = 0.02  # Networks that are off by more may hinder the splines more than they help.
_USELESS = 0.1  # With a handicap, those that are off by more never help.
# The error of poor networks varies faster with the parameters than the solution does, and so needs
# more slices. They must lower the roughness, which is a square, by this factor to be worth that.
_HANDICAP = 10


class Bases:
    """The two that a model offers, in float64."""

    def __init__(self, model: Model) -> None:
        self.networks = model.precise()
        self.lift = self.networks.lift

    def for_polish(self, *, may_drop: bool) -> Start:
        if not may_drop:
            return start_on(self.networks)
        return partial(self._better, _HANDICAP if self.networks.problem.parameters else 1)

    def for_estimate(self) -> Start:
        return partial(self._better, 1) if self.smooth else start_on(self.lift)

    @cached_property
    def smooth(self) -> bool:
        """Whether the networks' fields are smooth enough for residuals to tell their error."""
        problem, basis = self.networks.problem, self.networks.basis
        used = [feature for feature in problem.hints.features if feature in basis.features]
        used += [basis.shapes[0]] if sympy.S(problem.hints.scale).has(*problem.domain.x) else []
        return is_smooth(problem, [*used, *format1.jump_levels(problem, basis.shapes)])

    def _better(self, handicap: float, refinement: Refinement, space: Space) -> Level:
        """The networks, unless they are poor and do not lower the roughness by the `handicap`."""
        kept = refinement.first(self.networks, space, persist=False)
        norms = kept.slices.norm
        errors = kept.first_error / norms.clamp(min=SMALL_SHARE * norms.max())
        if not (errors > _POOR).any():
            return kept
        alone = refinement.first(self.lift, space)
        ratios = alone.slices.roughness.sum(1) / kept.slices.roughness.sum(1)
        gains = ratios.log().nan_to_num(0, 0, 0)  # What cannot be compared is a draw.
        hindering = (gains.mean() + gains.min()) / 2 < math.log(handicap)
        useless = handicap > 1 and (errors > _USELESS).any()
        dropped = not kept.solved or (alone.solved and (hindering or useless))
        spent = kept.operations + alone.operations
        return replace(alone if dropped else kept, first_error=kept.first_error, operations=spent)

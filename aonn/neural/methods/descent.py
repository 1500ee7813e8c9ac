"""AONN's steps of the control, which is kept as its values at the points.

The `proximal` update is Nesterov's accelerated proximal gradient method, with the Tikhonov and L1
terms implicit. The `projected` update is the paper's: a projected step along the gradient, or the
subgradient.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass

import sympy
import torch
from torch import Tensor

from aonn.neural.methods.collocation import Collocation
from aonn.neural.methods.scaling import Scaling
from aonn.neural.methods.settings import ControlSettings
from aonn.problem.optimality.system import Conditions
from aonn.runtime.distributed import json_from_leader
from aonn.symbolic.graph import Program

_STEP = sympy.Symbol("_step", positive=True)
_LEAST_CURVATURE = 0.01  # Against alpha. It keeps the step finite where the cost is flat.
_SHORTENING = 3
_SETBACKS_TO_SHORTEN, _SETBACKS_TO_DIVERGE = 6, 12
_FORGIVEN = 0.5  # Setbacks that a good step takes off the count.
_GROWING_STEPS = 4  # While the control grows from zero, all its steps are long.
# A step is long above a share of the control's size, which counts as at least a share of its
# expected size. A subgradient step chatters about zero by design, so it may be longer.
_LONG, _LONG_SUBGRADIENT = (1 / 8, 1 / 20), (1 / 2, 1 / 3)
_NO_SHORTER = 0.8  # Of the shortest step so far.
_EXPLODING = 5, 1 / 4  # Times the shortest step, and times the expected size.


@dataclass
class _Counts:
    """Since the last restart: the `steps`, the `setbacks`, and the `least` length of a step."""

    steps: float = 0.0
    setbacks: float = 0.0
    least: float = math.inf
    shortening: float = 1.0


class _Values:
    """The `control` on one place, and the `lookahead` at which the gradient is taken."""

    control: Tensor
    lookahead: Tensor

    def __init__(self, place: Collocation, settings: ControlSettings) -> None:
        def stepped(conditions: Conditions) -> Sequence[sympy.Expr]:
            if settings.update == "proximal":
                return conditions.implicit_step(_STEP)
            return conditions.explicit_step(_STEP, subgradient=True)

        def nearest(conditions: Conditions) -> Sequence[sympy.Expr]:
            return conditions.admissible.project([sympy.S.Zero] * len(conditions.control))

        def program(of: Callable[[Conditions], Iterable[sympy.Expr]]) -> Program:
            return Program(place.rows(lambda c: [*of(c), *(of(c.guests) if c.guests else ())]))

        self.place, self._settings = place, settings
        self.stepped = program(lambda conditions: map(place.known, stepped(conditions)))
        self._nearest = program(nearest)
        self._alpha = program(lambda conditions: conditions.alpha)
        # In the names of a checkpoint's arrays.
        self.suffix = "" if place.place.surface is None else f".{place.place.name}"

    def prepare(self, scaling: Scaling) -> None:
        self.alpha = alpha = self.place.evaluate(self._alpha).amin(0)
        if self._settings.step is None:
            estimate = scaling.curvature(self.place.sample.points)
            curvature = estimate.maximum(_LEAST_CURVATURE * alpha)
            explicit = self._settings.update == "projected"
            self.first_step = 1 / (curvature + alpha if explicit else curvature)
        else:
            self.first_step = torch.full_like(alpha, self._settings.step)

    def restart(self) -> None:
        """From the admissible control that is nearest to zero."""
        self.control = self.lookahead = self.place.evaluate(self._nearest)


class Descent:
    def __init__(
        self,
        places: Sequence[Collocation],
        settings: ControlSettings,
        scaling: Scaling,
        events: list[str],
    ) -> None:
        self._settings, self._scaling, self._events = settings, scaling, events
        self._values = [_Values(place, settings) for place in places]
        sparse = any(patch.sparse for place in places for patch in place.place.patches)
        self._long = _LONG_SUBGRADIENT if sparse and settings.update == "projected" else _LONG
        self._counts = _Counts()

    def prepare(self) -> None:
        self._counts = _Counts()
        for own in self._values:
            own.prepare(self._scaling)
            own.restart()

    def move_to(self, controls: Sequence[Tensor]) -> None:
        """One tensor (components, n) for each place."""
        for own, control in zip(self._values, controls, strict=True):
            own.control = own.lookahead = control

    def show(self, *, lookahead: bool) -> None:
        """Make the control, or its lookahead, the one that the residuals see."""
        for own in self._values:
            own.place.show_control(own.lookahead if lookahead else own.control)

    def step(self, iteration: int) -> float:
        """Step, look ahead, and return the variational loss |u - step(u)|."""
        counts, settings, gaps = self._counts, self._settings, []
        counts.steps += 1
        for own in self._values:
            step = own.first_step * counts.shortening * settings.decay**iteration
            own.place.values[_STEP.name] = step
            control = own.place.evaluate(own.stepped)
            gaps.append(control - own.lookahead)
            own.lookahead = control
            if settings.update == "proximal":
                root = torch.sqrt(1 + 1 / (step * own.alpha))
                most = (counts.steps - 1) / (counts.steps + 2)
                momentum = ((root - 1) / (root + 1)).clamp(max=most)
                own.lookahead = control + momentum * (control - own.control)
            own.control = control
        length = _rms(gaps)
        exploding = self._count_setbacks(length, _rms([own.control for own in self._values]))
        if settings.step is None and (exploding or counts.setbacks >= _SETBACKS_TO_SHORTEN):
            self._counts = _Counts(shortening=counts.shortening / _SHORTENING)
            for own in self._values:
                own.restart()
            self._events.append("control: the step was too long, and was shortened")
        return length

    def _count_setbacks(self, length: float, size: float) -> bool:
        """A setback is a long step that is no shorter than the shortest so far.

        Returns whether this one is so much longer that the iteration explodes.
        """
        counts, expected = self._counts, self._scaling.control_size
        share, floor = self._long
        is_long = length > share * max(size, floor * expected)
        exploding = is_long and length > max(_EXPLODING[0] * counts.least, _EXPLODING[1] * expected)
        stuck = is_long and length > _NO_SHORTER * counts.least and counts.steps > _GROWING_STEPS
        if exploding or stuck:
            counts.setbacks += 1
        else:
            counts.setbacks = max(counts.setbacks - _FORGIVEN, 0.0)
            counts.least = min(counts.least, length)
        return exploding

    @property
    def diverges(self) -> bool:
        return self._counts.setbacks >= _SETBACKS_TO_DIVERGE

    def remember(self) -> dict[str, Tensor | float]:
        memory: dict[str, Tensor | float] = asdict(self._counts)
        for own in self._values:
            memory |= {f"control{own.suffix}": own.control, f"lookahead{own.suffix}": own.lookahead}
        return memory

    def recall(self, memory: Mapping[str, Tensor | float]) -> None:
        self._counts = _Counts(**{name: float(memory[name]) for name in asdict(self._counts)})
        for own in self._values:
            control, lookahead = memory[f"control{own.suffix}"], memory[f"lookahead{own.suffix}"]
            assert isinstance(control, Tensor) and isinstance(lookahead, Tensor)
            own.control, own.lookahead = control, lookahead


def _rms(parts: Sequence[Tensor]) -> float:
    return json_from_leader(math.sqrt(sum(float(part.square().sum(0).mean()) for part in parts)))

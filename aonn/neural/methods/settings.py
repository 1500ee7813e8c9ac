"""The settings of a run."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, get_args

import numpy as np

from aonn.errors import AonnError, require_choice
from aonn.limits import within_limit
from aonn.neural.optimizers import OPTIMIZERS, Optimizer, make_optimizer

_CHOICES = {
    "optimizer": OPTIMIZERS,
    "dtype": ("float64", "float32"),
    "update": ("proximal", "projected"),
    "control_fit": ("end", "each"),
    "l1_form": ("proximal", "sign"),
}
_MAY_BE_ZERO = (
    "epoch_growth",
    "sweeps",
    "control_epochs",
    "post_epochs",
    "on_faces",
    "near_holes",
    "polish_points",
)
_ROUNDINGS = 100  # A control passes through many operations, so it is no better than this many.


@dataclass(frozen=True)
class SampleSettings:
    """The points, and the batches that are drawn from them."""

    points: int = 32768
    first_batch: int | None = 2000
    last_batch: int | None = 9000
    candidates: int = 6
    on_faces: float = 0.1
    near_holes: float = 0.2


@dataclass(frozen=True)
class NetworkSettings:
    """The networks, and what they are scaled by."""

    width: int = 12
    blocks: int = 4
    free_width: int = 6
    control_width: int = 12
    frequency: float = 1.0
    tuned: bool = True
    own_scales: bool = True
    dtype: str = "float64"


@dataclass(frozen=True)
class OptimizerSettings:
    """The optimiser, and its steps on each loss."""

    optimizer: str = "gauss-newton"
    mixed_precision: bool = True
    learning_rate: float = 3e-3
    epochs: int | None = None
    epoch_growth: int = 0
    growth_period: int = 1
    boundary_epochs: int | None = None

    def new_optimizer(self) -> Optimizer:
        return make_optimizer(self.optimizer, self.learning_rate, self.mixed_precision)

    def steps(self, stated: int | None, effort: int) -> int:
        """`stated`, or else as many steps as are worth `effort` steps of Gauss-Newton."""
        return effort * self.new_optimizer().typical_steps if stated is None else stated

    def epochs_at(self, iteration: int) -> int:
        return self.steps(self.epochs, 1) + self.epoch_growth * (iteration // self.growth_period)


@dataclass(frozen=True)
class ControlSettings:
    """AONN's steps of the control, and the fit of the control's network."""

    update: str = "proximal"
    step: float | None = None
    decay: float = 1.0
    sweeps: int = 4
    control_fit: str = "end"
    control_epochs: int | None = None
    post_epochs: int = 0


@dataclass(frozen=True)
class JointSettings:
    """The methods that train all networks at once."""

    match_work: bool = True
    projection_step: float | None = None
    l1_form: str = "proximal"


@dataclass(frozen=True)
class RunSettings:
    """The training loop: its budget, the polish, the check, and when it goes on."""

    iterations: int = 80
    seconds: float | None = None
    polish_points: int = 4_000_000
    may_couple: bool = True
    may_drop: bool = True
    accuracy: float | None = None
    sufficient: float = 1e-3
    tolerance: float | None = None
    checks: int = 10
    effort: float = 4.0

    @property
    def target(self) -> float:
        """The relative error of the control up to which a run has converged."""
        return self.sufficient if self.accuracy is None else self.accuracy


@dataclass(frozen=True)
class Settings(
    JointSettings, ControlSettings, OptimizerSettings, NetworkSettings, SampleSettings, RunSettings
):
    """All groups under their flat names, which docs/methods.md describes.

    Every budget but `seconds` is a count, so a seed gives one result however busy the machine.
    """

    def __post_init__(self) -> None:
        for entry in fields(self):
            name, value = entry.name, within_limit(entry.name, getattr(self, entry.name))
            object.__setattr__(self, name, value)
            kind, *optional = get_args(entry.type) or (entry.type,)
            if name in _CHOICES:
                require_choice(name, value, _CHOICES[name])
            elif kind is bool:
                if not isinstance(value, bool):
                    raise AonnError(f"the setting {name} must be true or false, not {value!r}")
            elif not (value is None and optional):
                _check_number(name, value, whole=kind is int)
        if max(self.on_faces, self.near_holes) >= 1 or self.decay > 1:
            raise AonnError("on_faces and near_holes must be below 1, and decay at most 1")
        rounding = _ROUNDINGS * float(np.finfo(self.dtype).eps)
        if self.accuracy is not None and self.accuracy < rounding:
            raise AonnError(
                f"an accuracy of {self.accuracy:g} is lost in the rounding of {self.dtype}; "
                f"ask for {1.05 * rounding:.1e} or more"
            )

    def changed(self, changes: dict[str, Any]) -> "Settings":
        check_names(changes)
        return replace(self, **changes)


def check_names(changes: dict[str, Any]) -> None:
    for name in changes:
        require_choice("setting", name, (entry.name for entry in fields(Settings)))


def _check_number(name: str, value: Any, *, whole: bool) -> None:
    valid = isinstance(value, int if whole else (int, float)) and not isinstance(value, bool)
    valid = valid and math.isfinite(value)
    if not (valid and (value > 0 or (value == 0 and name in _MAY_BE_ZERO))):
        sign = "non-negative" if name in _MAY_BE_ZERO else "positive"
        kind = "whole number" if whole else "number"
        raise AonnError(f"the setting {name} must be a {sign} {kind}, not {value!r}")

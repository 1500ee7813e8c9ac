"""Draws a problem from a seed.

The data is scaled with the interval's length, so that a state is of order 1 and a distributed
control of order 10 on any interval. Nothing here depends on what aonn can solve.
"""

import math
from dataclasses import replace
from random import Random

from benchmarks.honesty.case import SIDES, Case, End, Feature, Smooth

WIDTHS = (3e-4, 5e-2)
"""The narrowest and the widest feature, as shares of the range of their axis."""

COEFFICIENTS = ("diffusion", "weight", "price")
"""These must stay positive, so their features are factors."""

TYPICAL_SIZES = {"source": 10.0, "reaction": 15.0}
"""What changes the state by about 1. For other data that is 1, or for a flux the length."""

ONE_WAY = {
    ("weight", "x"): "peak",
    ("weight", "t"): "peak",
    ("diffusion", "t"): "peak",
    ("diffusion", "x"): "pit",
}
"""Here a narrow feature matters in one direction only, as the coefficient must stay positive."""

PARAMETER_RANGES = {
    "target": (0.5, 2.0),
    "source": (-1.0, 2.0),
    "diffusion": (0.5, 1.5),
    "reaction": (0.5, 4.0),
    "price": (0.2, 20.0),
}
"""Each parameter multiplies one of these data, besides any part that it has in a feature."""


class Dice(Random):
    """Random numbers that are short enough to read."""

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def number(self, low: float, high: float) -> float:
        return short(self.uniform(low, high))

    def log_number(self, low: float, high: float) -> float:
        return short(low * (high / low) ** self.random())

    def weighted(self, weights: dict[str, float]) -> str:
        return self.choices(list(weights), list(weights.values()))[0]


def short(number: float) -> float:
    return float(f"{number:.3g}")


def draw(seed: int) -> Case:
    """A problem with one to three features. A seed always gives the same one."""
    dice = Dice(seed)
    case = _with_parameters(dice, _smooth_case(dice, seed))
    for _ in range(dice.randint(1, 3)):
        case = _with_feature(dice, case)
    if _may_be_nonlinear(case) and dice.chance(0.4):
        case = replace(case, nonlinearity=dice.number(0.2, 0.5))
    return case


def _smooth_case(dice: Dice, seed: int) -> Case:
    start, length = 0.0, 1.0
    if dice.chance(0.5):
        start, length = round(dice.uniform(-2, 2), 1), round(dice.uniform(0.4, 3), 1)
    duration = round(dice.uniform(0.4, 1.5), 1) if dice.chance(0.25) else None
    control = dice.choice(SIDES) if dice.chance(0.3 if duration else 0.1) else "distributed"
    ends = {side: _end(dice, length, controlled=side == control) for side in SIDES}
    data = _equation_data(dice, length, ends, duration)
    data |= _cost_data(dice, length, control, duration)
    data |= _bounds(dice, _control_size(length, control))
    return Case(
        seed=seed,
        accuracy=1e-3 if dice.chance(0.8) else 1e-2,
        interval=(start, round(start + length, 1)),
        duration=duration,
        parameters={},
        ends=ends,
        control=control,
        nonlinearity=0.0,
        data=data,
        features=(),
    )


def _end(dice: Dice, length: float, controlled: bool) -> End:
    kind = dice.weighted({"dirichlet": 0 if controlled else 2, "neumann": 1, "robin": 1})
    return End(kind, short(length * dice.uniform(0.5, 5)) if kind == "robin" else 0.0)


def _equation_data(
    dice: Dice, length: float, ends: dict[str, End], duration: float | None
) -> dict[str, Smooth]:
    diffusion = short(length**2 * dice.log_number(0.3, 1.2))
    slope = short(diffusion * dice.uniform(-0.4, 0.8)) if dice.chance(0.3) else 0.0
    data = {
        "diffusion": Smooth(diffusion, slope),
        "reaction": Smooth(dice.number(1, 4)),  # Positive, so two Neumann ends are well posed.
        "source": Smooth(dice.number(-1, 1), wave=dice.number(-2, 2)),
    }
    for side in SIDES:
        level = dice.number(-0.5, 0.5) if dice.chance(0.6) else 0.0
        swing = dice.number(-0.3, 0.3) if duration and dice.chance(0.3) else 0.0
        data[side] = Smooth(level, swing=swing)
    if duration:
        # This meets any Dirichlet data, unless a feature changes one of the two.
        left, right = data["left"].level, data["right"].level
        data["initial"] = Smooth(left, right - left, wave=dice.number(-0.5, 0.5))
    return data


def _cost_data(
    dice: Dice, length: float, control: str, duration: float | None
) -> dict[str, Smooth]:
    price = dice.log_number(1e-3, 3e-2)
    if control != "distributed":
        price = short(5 * price / length)
    swing = dice.number(-0.5, 0.5) if duration else 0.0
    target = Smooth(dice.number(0.3, 1), dice.number(-0.5, 0.5), dice.number(0.3, 1), swing)
    data = {"weight": Smooth(1.0), "target": target, "price": Smooth(price)}
    if duration and dice.chance(0.6):
        data["final_weight"] = Smooth(dice.log_number(0.1, 1))
        data["final_target"] = Smooth(dice.number(0, 0.5), wave=dice.number(0.5, 1))
    return data


def _control_size(length: float, control: str) -> float:
    return 8.0 if control == "distributed" else 3.0 * length


def _bounds(dice: Dice, size: float) -> dict[str, Smooth]:
    if dice.chance(0.6):
        return {}
    lower = Smooth(short(-size * dice.uniform(0, 0.5)) if dice.chance(0.6) else 0.0)
    upper = Smooth(short(size * dice.uniform(0.6, 1.5)))
    return {"lower": lower, "upper": upper}


def _with_parameters(dice: Dice, case: Case) -> Case:
    count = int(dice.weighted({"0": 0.42, "1": 0.5, "2": 0.08}))
    parameters, data = {}, dict(case.data)
    for number, datum in enumerate(dice.sample(list(PARAMETER_RANGES), count), 1):
        parameters[f"m{number}"] = PARAMETER_RANGES[datum]
        data[datum] = replace(data[datum], times=f"m{number}")
    return replace(case, parameters=parameters, data=data)


def _with_feature(dice: Dice, case: Case) -> Case:
    axis, datum = _place(dice, case)
    shapes = {"peak": 3.0, "pit": 2.0, "window": 3.0, "front": 2.0}
    if not _may_jump(case, datum, axis):
        del shapes["window"]
    shape = dice.weighted(shapes)
    if shape in ("peak", "pit"):
        shape = "peak" if datum == "reaction" else ONE_WAY.get((datum, axis), shape)
    low, high = {"x": case.interval, "t": (0.0, case.duration or 0.0), **case.parameters}[axis]
    share = dice.log_number(*WIDTHS)
    centre = round(low + (high - low) * dice.uniform(0.1, 0.9), 5)
    feature = Feature(datum, shape, axis, centre, short(share * (high - low)), height=0.0)
    if case.parameters and axis in ("x", "t") and dice.chance(0.2):
        feature = _moving(dice, case, feature, low, high)
    # The share of the domain on which the feature acts. A parameter's acts on all of it.
    extent = share if axis in ("x", "t") and shape != "front" else 1.0
    if datum == "bound":
        return _with_bound_feature(dice, case, feature, extent)
    if datum in COEFFICIENTS:
        feature = replace(feature, height=_factor(dice, feature, extent) - 1, relative=True)
    else:
        feature = replace(feature, height=_addition(dice, case, feature, extent))
    return replace(case, features=(*case.features, feature))


def _place(dice: Dice, case: Case) -> tuple[str, str]:
    """An axis, and a datum that can vary along it."""
    axes = {"x": 1.0, "t": 0.8 if case.duration else 0.0}
    axes |= {name: 0.8 / len(case.parameters) for name in case.parameters}
    axis = dice.weighted(axes)
    data = dict.fromkeys(("source", "target", "weight", "diffusion", "reaction"), 1.0)
    if axis != "x" or case.control == "distributed":
        data |= {"price": 1.0, "bound": 1.0}
    if axis != "x":
        data |= dict.fromkeys(SIDES, 1.0)
    if axis != "t":
        # Few problems have these two, so those that do choose them often.
        data |= {name: 3.0 for name in ("initial", "final_target") if name in case.data}
    return axis, dice.weighted(data)


def _may_jump(case: Case, datum: str, axis: str) -> bool:
    """Initial and Dirichlet data must be smooth, and a material must not change suddenly."""
    if axis == "x":
        return datum != "initial"
    if axis == "t":
        dirichlet = datum in SIDES and case.ends[datum].kind == "dirichlet"
        return not dirichlet and datum != "diffusion"
    return True


def _moving(dice: Dice, case: Case, feature: Feature, low: float, high: float) -> Feature:
    """The feature goes a part of the way to another place as a parameter crosses its range."""
    name = dice.choice(list(case.parameters))
    first, last = case.parameters[name]
    other = low + (high - low) * dice.uniform(0.1, 0.9)
    speed = short(dice.uniform(0.2, 0.9) * (other - feature.centre) / (last - first))
    centre = round(feature.centre - speed * first, 5)
    return replace(feature, centre=centre, moves_with=name, speed=speed)


def _addition(dice: Dice, case: Case, feature: Feature, extent: float) -> float:
    """A height whose integral is a fair part of the datum's typical size."""
    size = TYPICAL_SIZES.get(feature.datum, 1.0)
    if feature.datum in SIDES and case.ends[feature.datum].kind != "dirichlet":
        size = 2 * (case.interval[1] - case.interval[0])
    amount = dice.log_number(0.3, 1) if extent == 1 else dice.log_number(0.05, 0.4)
    downwards = feature.datum != "reaction" and _points_down(dice, feature)
    return short((-1 if downwards else 1) * size * amount / extent)


def _points_down(dice: Dice, feature: Feature) -> bool:
    if feature.shape == "window" and (feature.datum, feature.axis) in ONE_WAY:
        return ONE_WAY[feature.datum, feature.axis] == "pit"
    if feature.shape in ("window", "front"):
        return dice.chance(0.5)
    return feature.shape == "pit"


def _factor(dice: Dice, feature: Feature, extent: float) -> float:
    """What a positive coefficient is multiplied by at the top of the feature."""
    down = _points_down(dice, feature)
    if extent == 1:
        factor = dice.log_number(2, 6)
    elif feature.datum == "price":
        factor = dice.log_number(4, 50)  # The control changes by as much, however narrow it is.
    elif feature.datum == "diffusion" and feature.axis == "x":
        factor = 1 + dice.log_number(0.1, 0.6) / extent  # A thin layer with a fair resistance.
    else:
        factor = 1 + dice.log_number(0.2, 2) / extent
    return short(1 / factor if down else factor)


def _with_bound_feature(dice: Dice, case: Case, feature: Feature, extent: float) -> Case:
    """The bounds never cross: a box keeps 0 inside, and a bound that passes 0 is the only one."""
    size = _control_size(case.interval[1] - case.interval[0], case.control)
    data = dict(case.data)
    down = _points_down(dice, feature)
    if "lower" in data and "upper" in data:
        # The target asks for a positive control, so the upper bound is the one that is active.
        data["upper"] = Smooth(min(data["upper"].level, short(0.6 * size)))
        height = dice.number(-0.98, -0.7) if down else dice.number(1, 4)
        feature = replace(feature, datum="upper", height=height, relative=True)
    else:
        bound = "upper" if "upper" in data or ("lower" not in data and down) else "lower"
        inwards = 1 if bound == "lower" else -1
        data.setdefault(bound, Smooth(0.0 if bound == "lower" else short(size)))
        height = inwards * size * dice.uniform(0.7, 1.5) / math.sqrt(math.sqrt(extent))
        feature = replace(feature, datum=bound, height=short(height))
        if feature.shape in ("peak", "pit"):
            feature = replace(feature, shape="peak" if bound == "lower" else "pit")
    return replace(case, data=data, features=(*case.features, feature))


def _may_be_nonlinear(case: Case) -> bool:
    """Whether the adjoint is likely to stay small beside the weight, which `answer` then checks.

    That makes the minimum unique. A final cost, a weight that drops or changes in time, a bound
    that forces the control, and a control that reaches only an end all work against it.
    """
    weights = [feature for feature in case.features if feature.datum == "weight"]
    uneven = any(feature.height < 0 or feature.axis == "t" for feature in weights)
    forced = ("lower" in case.data) != ("upper" in case.data)
    return case.control == "distributed" and not (uneven or forced or "final_weight" in case.data)

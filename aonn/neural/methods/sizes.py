"""How large each field is and where the control is small, as the pilot measures it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy

from aonn.parametric.regimes import Regime
from aonn.parametric.snapshots import SMALL_SHARE
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import blend, from_unit, power_law, to_unit
from aonn.problem.sampling.points import at_origin, named
from aonn.runtime import distributed
from aonn.splines.galerkin.system import System
from aonn.splines.pilot import Pilot, run_pilot
from aonn.symbolic.graph import Program

_STEEP = 30  # A field gets a trend if that changes by this factor over the parameter box.
_UNEVEN = 2  # Residuals get weights if the control's size changes by this factor beyond its trend.
_ON_A_REGIME = 6  # For each parameter, the places at which a vanishing field's weight is set.
_OUTPUT_SIZE = 2.0  # A network's output scale over its field's root mean square.


class Sizes(NamedTuple):
    """By name, a field is about its constant times its trend, a function of the parameters.

    A field that is zero has no constant, and most have no trend. The `weight` on the residuals asks
    for the same relative error of the control at all parameters.
    """

    constants: dict[str, float]
    trends: dict[str, sympy.Expr]
    weight: sympy.Expr
    regimes: list[Regime]


def measure_sizes(system: System) -> Sizes | None:
    """None if the pilot finds no solution."""
    pilot, problem = _leaders_pilot(system), system.problem
    if pilot is None:
        return None
    places = named(problem, at_origin(problem, pilot.mu))
    constants, trends, shares = {}, {}, {}
    for name, sizes in pilot.sizes.items():
        if not sizes.any():
            continue
        is_control = any(name == control.name for control in problem.controls)
        trend = power_law(problem, pilot.mu, sizes)
        factors = Program([trend])(places)[0].numpy()
        # A hinted scale already says how the states and adjoints grow.
        if factors.max() > _STEEP * factors.min() and (is_control or problem.hints.scale == 1):
            trends[name], sizes = trend, sizes / factors
        constants[name] = _OUTPUT_SIZE * float(np.sqrt(np.mean(sizes**2)))
        shares[name] = sizes / sizes.max()
    return Sizes(constants, trends, _weight(problem, pilot, shares), pilot.regimes)


def _weight(problem: Problem, pilot: Pilot, shares: dict[str, np.ndarray]) -> sympy.Expr:
    """From each field's `shares` (m,) of its largest size, at the pilot's parameters."""
    if problem.control.name not in shares:
        return sympy.S.One
    control = shares[problem.control.name]
    # A control that has switched off is not moved by an error, so there the adjoint's size counts.
    sizes = np.where(control > 0, control, shares.get(problem.adjoints[0].name, 0))
    mu = np.vstack([pilot.mu, *_where_fields_vanish(problem, pilot)])
    weights = 1 / np.pad(sizes, (0, len(mu) - len(sizes))).clip(SMALL_SHARE)
    if weights.max() <= _UNEVEN * weights.min():
        return sympy.S.One
    return blend(problem, mu, weights / weights.mean())


def _where_fields_vanish(problem: Problem, pilot: Pilot) -> Iterator[np.ndarray]:
    """Parameters (m, D) on each such change of regime. The pilot's own hardly ever come near it."""
    count = len(problem.parameters)
    for regime in (own for own in pilot.regimes if own.vanishes):
        places = to_unit(problem, pilot.mu[: _ON_A_REGIME * count])
        places[:, regime.axis] = regime.place
        yield from_unit(problem, np.unique(places, axis=0))


def _leaders_pilot(system: System) -> Pilot | None:
    found = run_pilot(system) if distributed.rank() == 0 else None
    plain = None
    if found is not None:
        sizes = {name: own.tolist() for name, own in found.sizes.items()}
        plain = found.mu.tolist(), sizes, found.regimes
    plain = distributed.json_from_leader(plain)
    if plain is None:
        return None
    mu, sizes, regimes = plain
    arrays = {name: np.array(own) for name, own in sizes.items()}
    return Pilot(np.array(mu), arrays, [Regime(*regime) for regime in regimes])

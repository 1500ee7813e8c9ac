"""dolfin-adjoint's confirmation of a minimum, and a Taylor test of the gradient that gives it."""

from typing import Any

import numpy as np

from reference_solvers.failure import SolverFailure
from reference_solvers.general.interior import COLD, NAME, NOISE, Minimum
from reference_solvers.general.programme import COST, Programme
from reference_solvers.general.start import first_vector, with_states
from reference_solvers.general.tape import taped_gradient

CONFIRMED = 1e-5  # The relative change that dolfin-adjoint's gradient may ask for.
TAYLOR_STEPS = 0.01 / 2.0 ** np.arange(4)


def confirm(programme: Programme, minimum: Minimum) -> float | None:
    """The relative change of the controls for which dolfin-adjoint's gradient asks.

    It is None if the state equation cannot be solved by itself. A larger one than `CONFIRMED`
    raises, and so do states that differ from dolfin's by as much.
    """
    point, variables = minimum.point, programme.variables
    try:
        gradient, state = taped_gradient(programme, point.vector, point.multipliers)
    except SolverFailure:
        return None
    step = minimum.linearised.response(gradient, np.zeros(programme.height))[0]
    change = _share(variables.control_norm(step), variables.control_norm(point.vector))
    if change > CONFIRMED and abs(gradient @ step) <= (NOISE**2 / CONFIRMED) * minimum.scale:
        return None  # The controls are zero but for rounding.
    gap = variables.state_norm(state - point.vector[: len(state)])
    gap = _share(gap, variables.state_norm(state))
    if not max(change, gap) <= CONFIRMED:
        raise SolverFailure(
            f"dolfin-adjoint does not confirm the result of the {NAME} method: it would change the "
            f"controls by {change:.1e} and the states by {gap:.1e}, and the tolerance is "
            f"{CONFIRMED:.1e}"
        )
    return change


def _share(part: float, whole: float) -> float:
    return part and part / max(part, whole)


def taylor_orders(programme: Programme) -> dict[str, Any]:
    """By control, and for the "numbers": how well the taped gradient gives the Lagrangian's slope.

    The Lagrangian's values come from the programme, not from the tape, with arbitrary multipliers.
    "orders" are those of |L(z + t h) - L(z) - t (gradient, h)| as t halves: 2 if the gradient is
    right. "error" is the slope's relative distance from a central difference.
    """
    variables, count = programme.variables, programme.states.space.dim()
    random = np.random.default_rng(0)
    multipliers = random.uniform(1, 2, programme.height)
    multipliers[COST], multipliers[1 : 1 + count] = 1.0, 0.0
    for limit in programme.limits:
        multipliers[limit.rows] *= limit.shares
    base = first_vector(programme, COLD.margin)
    base[variables.numbers] += random.uniform(0.1, 0.2, len(variables.numbers))
    directions = {"numbers": np.zeros(variables.size)} if len(variables.numbers) else {}
    for direction in directions.values():
        direction[variables.numbers] = random.uniform(1, 2, len(variables.numbers))
    for control in variables.controls:
        x, components = control.nodes.x, control.columns.shape[1]
        waves = x @ random.uniform(1, 3, (2, x.shape[1], components)) + random.random(components)
        base[control.columns] += (2 + np.sin(waves[0])) / 10
        direction = directions[control.stated["name"]] = np.zeros(variables.size)
        direction[control.columns] = 1 + np.cos(waves[1])
    base = with_states(programme, base, count)

    def lagrangian(change: np.ndarray) -> float:
        return multipliers @ programme.terms.values(with_states(programme, base + change, count))

    gradient, at_base = taped_gradient(programme, base, multipliers)[0], lagrangian(0 * base)
    found = {}
    for name, direction in directions.items():
        slope, last = gradient @ direction, TAYLOR_STEPS[-1]
        rises = np.array([lagrangian(step * direction) for step in TAYLOR_STEPS]) - at_base
        central = (rises[-1] + at_base - lagrangian(-last * direction)) / (2 * last)
        orders = -np.diff(np.log2(np.abs(rises - TAYLOR_STEPS * slope)))
        found[name] = {"orders": orders.tolist(), "error": abs(slope / central - 1)}
    return {"taylor": found}

"""The vector from which the optimiser starts, and the states that belong to given controls."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.guess import first_state
from reference_solvers.general.programme import Programme
from reference_solvers.general.variables import Control
from reference_solvers.optimisation.factors import Factors
from reference_solvers.optimisation.newton import Newton


def first_vector(programme: Programme, margin: float) -> np.ndarray:
    """From the statement's own start. A state's guess stands, if the controls have none."""
    controls = [own.nodes.values(own.stated["start"]) for own in programme.variables.controls]
    vector = vector_of(programme, first_state(programme.states), controls, margin)
    if programme.stated["guessed"] != "states":
        # The optimality system can be regular where the state equation alone is not.
        with suppress(SolverFailure):
            return with_states(programme, vector, programme.variables.dependent)
    return vector


def vector_of(
    programme: Programme, state: np.ndarray, controls: Sequence[np.ndarray], margin: float
) -> np.ndarray:
    """With each control's values (nodes, components) a relative `margin` inside its bounds."""
    variables = programme.variables
    vector = np.zeros(variables.size)
    vector[: len(state)] = state
    for control, values in zip(variables.controls, controls, strict=True):
        vector[control.columns] = _inside(control, values, margin)
    for own in variables.magnitudes:
        sizes = np.abs(variables.sampling(own.stated["of"], own.nodes) @ vector)
        vector[own.columns[:, 0]] = sizes + margin * (sizes.max() or 1.0)
    # A number may hold others, and until those have their values it need not be finite.
    for _ in range(programme.stated["depth"]):
        changes = programme.terms.values(vector)[1 + variables.numbers]
        vector[variables.numbers] += np.where(np.isfinite(changes), changes, 0.0)
    return vector


def _inside(control: Control, values: np.ndarray, margin: float) -> np.ndarray:
    lower, upper, radius = (
        control.nodes.values(control.stated[name]) for name in ("lower", "upper", "radius")
    )
    values = np.clip(np.nan_to_num(values), lower, upper)
    sizes, widths = np.abs(values).max(axis=0), upper - lower
    # Without a size of its own it takes that of the box, which may be far too wide, up to 1.
    gaps = margin * np.minimum(np.where(sizes > 0, sizes, 1.0), widths)
    lengths = np.linalg.norm(values, axis=1, keepdims=True)
    values = values / np.maximum(lengths / ((1 - margin) * radius), 1)
    return np.clip(values, lower + gaps, upper - gaps)


def with_states(programme: Programme, vector: np.ndarray, count: int) -> np.ndarray:
    """A copy whose first `count` unknowns solve their equations: the states, and any numbers."""
    states, rows = programme.states, slice(1, 1 + count)
    numbers = count - len(states.fields)
    fields = np.append(states.fields, np.full(numbers, len(states.unknowns)))
    evening = np.append(np.sqrt(states.slips), np.ones(numbers))

    def whole(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, vector[count:]])

    def factorise(values: np.ndarray) -> Factors:
        jacobian = programme.terms.derivatives(whole(values), np.zeros(programme.height))[0]
        matrix = jacobian[rows][:, :count]
        return Factors("state equation", matrix, fields, states.fixed, (evening, evening))

    newton = Newton("state", fields, vector[:count])
    newton.solve(lambda values: programme.terms.values(whole(values))[rows], factorise)
    return whole(newton.values)

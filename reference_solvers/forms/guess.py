"""The coefficients from which Newton's method starts on a state equation."""

import numpy as np

from reference_solvers.forms.pointwise import graph_values
from reference_solvers.forms.spaces import StateSpace


def first_state(states: StateSpace) -> np.ndarray:
    """Each state's guess, or else the harmonic extension, with its boundary values."""
    return states.held(with_guesses(states, states.extension()), states.boundary_values)


def with_guesses(states: StateSpace, coefficients: np.ndarray, time: float = 0.0) -> np.ndarray:
    """A copy in which each state that has a guess takes it."""
    x, result = states.space.tabulate_dof_coordinates(), coefficients.copy()
    for unknown in states.unknowns:
        for graph, part in zip(unknown.guess, states.components(unknown), strict=False):
            dofs = part.dofmap().dofs()
            values = graph_values(graph, x[dofs], np.array([time]))[0]
            # A guess may be singular on the boundary.
            result[dofs] = np.where(np.isfinite(values), values, result[dofs])
    return result

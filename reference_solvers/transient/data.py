"""Initial and Dirichlet values."""

import numpy as np

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.guess import with_guesses
from reference_solvers.forms.pointwise import graph_values
from reference_solvers.forms.spaces import StateSpace
from reference_solvers.forms.statement import Stated


def _at(graph: Stated, x: np.ndarray, times: np.ndarray, name: str) -> np.ndarray:
    values = graph_values(graph, x, times)
    if not np.isfinite(values).all():
        raise SolverFailure(f"the data of {name} is not finite at every node of the mesh")
    return values


def initial_values(stated: Stated, states: StateSpace) -> np.ndarray:
    """Coefficients, which for a state without initial data here are its guess, or zero.

    They keep their own values on the boundary, whatever the Dirichlet data is. Only integrals of
    them enter the first step.
    """
    x, values = states.space.tabulate_dof_coordinates(), np.zeros(states.space.dim())
    start, initial = np.array(stated["time"]["breaks"][:1]), stated["time"]["initial"]
    values = with_guesses(states, values, start[0])
    for state, unknown in zip(stated["states"], states.unknowns, strict=False):
        for label, part in zip(state["labels"], states.components(unknown), strict=True):
            if label in initial:
                dofs = part.dofmap().dofs()
                values[dofs] = _at(initial[label], x[dofs], start, label)[0]
    return values


def boundary_values(stated: Stated, states: StateSpace, times: np.ndarray) -> np.ndarray:
    """(times, fixed coefficients)."""
    x, values = states.space.tabulate_dof_coordinates(), np.zeros((len(times), states.space.dim()))
    for state, unknown in zip(stated["states"], states.unknowns, strict=False):
        for patch, component in unknown.boundary or ():
            label, dofs = state["labels"][component], states.on_patch(unknown, component, patch)
            graph = stated["boundary"]["patches"][patch]["data"][label]
            values[:, dofs] = _at(graph, x[dofs], times, label)
    return values[:, states.fixed]

"""dolfin-adjoint's gradient at a result.

The tape holds the whole discrete Lagrangian, with the steps' rates and the final cost. Its
derivative by the states vanishes if the adjoint is right, and that by the controls is then the
gradient. So nothing is solved on the tape, and it is replayed once. The observations are not forms,
so their own derivatives are added to the tape's.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from reference_solvers.backend import adjoint, ufl
from reference_solvers.failure import SolverFailure
from reference_solvers.forms.discrete import Iterate
from reference_solvers.forms.spaces import assign
from reference_solvers.transient.clock import holds
from reference_solvers.transient.instant import ADJOINT, FIRST_CONTROL, RATE, STATE
from reference_solvers.transient.problem import ProblemInTime
from reference_solvers.transient.steps import AT_END, INFLOW, RATES, STAGES
from reference_solvers.transient.sweeps import Sweeps

ALLOWANCE = 2  # times the optimiser's tolerance: its last iterate may lie right at that


def confirm(sweeps: Sweeps, iterate: Iterate, tolerance: float) -> float:
    """The projected gradient. One above the tolerance raises."""
    problem = sweeps.problem
    by_state, by_control = _taped_derivatives(problem, iterate)
    # What is left of the derivative by the states moves the gradient as a source of the adjoint.
    observed = problem.observed(iterate.control, iterate.state)
    left = by_state if observed.by_state is None else by_state + observed.by_state
    moved = sweeps.backwards(iterate.control, iterate.state, left)[2] - iterate.sensitivity
    taped = replace(
        iterate, sensitivity=by_control / problem.weights + observed.sensitivity + moved
    )
    gradient = problem.stationarity(taped)
    if not gradient <= ALLOWANCE * tolerance:
        raise SolverFailure(
            f"dolfin-adjoint does not confirm the result: its projected gradient there is "
            f"{gradient:.1e}, and the tolerance {tolerance:.1e}"
        )
    return gradient


def _taped_derivatives(problem: ProblemInTime, iterate: Iterate) -> tuple[np.ndarray, np.ndarray]:
    """Those of the Lagrangian, by the state's coefficients and by the controls' values."""
    instant, steps = problem.instant, problem.steps
    functions = [own.function for own in instant.inputs]
    # The tape has no derivative by a control that is only observed, or is only initial data.
    controls = enumerate(instant.inputs[FIRST_CONTROL:])
    inputs = {k: own for k, own in controls if holds(instant.lagrangian, [own.function])}

    def function_of(coefficients: np.ndarray) -> Any:
        function = adjoint.Function(instant.states.space)
        assign(function, coefficients)
        return function

    def renew(function: Any, coefficients: np.ndarray) -> Any:
        assign(function, coefficients)
        function.create_block_variable()
        return adjoint.Control(function)

    def integral(form: Any, time: float) -> Any:
        instant.clock.set(time)
        for coefficient in instant.clock.moving:
            coefficient.create_block_variable()
        return adjoint.assemble(form)

    adjoint.set_working_tape(adjoint.Tape())
    states = [function_of(own) for own in iterate.state]
    variables, shares = list(map(adjoint.Control, states)), problem.by_stage(iterate.control)
    before, total = function_of(problem.initial(iterate.control)), 0.0
    start = adjoint.Control(before)
    for stage, (time, weight) in enumerate(zip(steps.times, steps.weights, strict=True)):
        n, k = divmod(stage, STAGES)
        own = states[STAGES * n : STAGES * (n + 1)]
        factors = np.append(RATES[k], -INFLOW[k]) / steps.lengths[n]
        functions[STATE].assign(own[k])
        functions[RATE].assign(_combination(factors, [*own, before]))
        renew(functions[ADJOINT], iterate.adjoint[stage])
        for index, (function, matrix) in inputs.items():
            variables.append(renew(function, matrix @ shares[index][stage]))
        total += float(weight) * integral(instant.lagrangian, time)
        if k == STAGES - 1:
            before.assign(_combination(AT_END, own))
    if not ufl.algorithms.expand_derivatives(instant.final_form).empty():
        functions[STATE].assign(before)
        total += integral(instant.final_form, steps.edges[-1])

    gradients = adjoint.compute_gradient(total, [start, *variables])
    by_initial, *slopes = (slope.vector().get_local() for slope in gradients)
    adjoint.set_working_tape(adjoint.Tape())
    by_stage = [np.zeros(share.shape) for share in shares]
    for first, (index, (_, matrix)) in enumerate(inputs.items(), len(states)):
        by_stage[index][:] = [slope @ matrix for slope in slopes[first :: len(inputs)]]
    by_control = problem.summed(by_stage) + problem.through_initial(iterate.control, by_initial)
    return np.array(slopes[: len(states)]), by_control


def _combination(factors: np.ndarray, functions: list[Any]) -> Any:
    first, *others = (a * f for a, f in zip(factors.tolist(), functions, strict=True))
    return sum(others, first)

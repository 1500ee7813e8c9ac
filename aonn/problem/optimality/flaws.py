"""The ways in which a solution of the optimality system can fail to be the minimum."""

import sympy

from aonn.problem.statement.statement import Statement
from aonn.problem.statement.symbols import labels_of, symbols_of
from aonn.symbolic import jets

DISTINCT = 0.05  # Controls that differ by this share of their norm lie on two branches.
LOWER = 0.01  # The share by which another branch's cost must be lower, on a coarse mesh.
# A control's effect is zero if two solves differ by this share of it. It is below 1, as one solve's
# rounding may be far smaller than the other's.
NOISE = 0.5

SADDLE = (
    "the optimality conditions hold at a point that is no minimum, as the cost falls in some "
    "direction; check the signs in the cost, or start elsewhere with guess= on a State or Control"
)
NO_EFFECT = (
    "the state that was found is one on which the control has no effect, such as zero; "
    "pick another with State(..., guess=...)"
)
OTHER_BRANCH = (
    "the state equation has another solution, nearer to the target, at which the cost is lower; "
    "pick one with State(..., guess=...), such as the target"
)
FLAWS = SADDLE, NO_EFFECT, OTHER_BRANCH


def other_start(problem: Statement) -> dict[str, sympy.Expr]:
    """The states that the cost asks for, if the equations may have several solutions.

    One in time has only one, and so has a scalar one whose reaction rises with the state.
    """
    states, controls = labels_of(problem.states), labels_of(problem.controls)
    label, *others = states
    varying = [
        (symbol, slope)
        for row in problem.rows()
        for symbol in jets.jets_in(row, states)
        if jets.jets_in(slope := jets.slope(row, symbol.name), states)
    ]
    rising = not others and all(s.name == label and own.is_nonnegative for s, own in varying)
    if problem.domain.timed or problem.has_guess or rising or not varying:
        return {}
    targets = {
        y.name: y - problem.cost.diff(y) / problem.cost.diff(y, 2)
        for y in symbols_of(problem.states)
        if problem.cost.diff(y, 2) != 0
    }
    return {k: jets.at_zero(v, [*states, *controls]) for k, v in targets.items()}

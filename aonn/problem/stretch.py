"""How long each axis is to the equations, whatever unit it is measured in."""

import numpy as np

from aonn.problem.problem import Problem
from aonn.problem.sampling.points import box_points, named
from aonn.problem.statement.symbols import labels_of
from aonn.symbolic import jets
from aonn.symbolic.graph import Program

_NEARLY_ISOTROPIC = 2.0  # Units that differ by less are taken as equal.


def axis_units(problem: Problem) -> np.ndarray:
    """By axis of space: the lengths in which diffusion is about the same. The least is 1."""
    system, d = problem.system, problem.domain.space.dimension
    if system.channels.second == ("L",):
        return np.ones(d)
    labels = labels_of([*problem.states, *problem.controls])
    rows = list(zip(system.state, labels, strict=False))
    diffusions = [
        sum(abs(row.diff(jets.jet_symbol(label, 2 * axis))) for row, label in rows)
        for axis in jets.AXES[:d]
    ]
    program = Program([jets.at_zero(diffusion, labels) for diffusion in diffusions])
    typical = program(named(problem, box_points(problem, 256))).nanmedian(1).values.numpy()
    if not (typical > 0).all():
        return np.ones(d)
    units = np.sqrt(typical / typical.min())
    return np.where(units < _NEARLY_ISOTROPIC, 1.0, units)

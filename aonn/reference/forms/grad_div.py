"""The grad-div term, which keeps a pressure's error out of the velocity.

With Taylor-Hood elements the velocity's error holds the pressure's, divided by the viscosity, and
the adjoint of a tracking problem is mostly pressure. The remedy is to put pressure - gamma div(v)
for the pressure. Since div(v) = 0, and likewise for the adjoint, neither exact solution changes.
"""

from collections.abc import Sequence

import sympy

from aonn.problem.problem import Problem
from aonn.problem.statement.symbols import symbols_of
from aonn.symbolic.jets import jet_symbol

Row = tuple[list[sympy.Expr], sympy.Expr]  # an equation's flux, by axis, and its source


def with_grad_div(problem: Problem, rows: Sequence[Row], pressure: str, ratio: int) -> list[Row]:
    """The rows with gamma = `ratio` x viscosity, in whatever units the equations have.

    They are returned as they are unless the pressure, given by its label, enters through its
    gradient with constant coefficients, and its own equation constrains the other states alone.
    """
    labels = [label for state in problem.states for label in state.labels]
    axes = "123"[: problem.domain.dimension]
    slopes = [jet_symbol(pressure, axis) for axis in axes]
    constraint = rows[labels.index(pressure)][1]
    pushes = sympy.Matrix([[source.diff(slope) for slope in slopes] for _, source in rows])
    constant = pushes.free_symbols <= set(problem.parameters)
    in_fluxes = any(entry.has(*slopes) for flux, _ in rows for entry in flux)
    if not constant or in_fluxes or constraint.has(*slopes, *symbols_of(problem.controls)):
        return list(rows)
    for index, label in enumerate(labels):
        for k, axis in enumerate(axes):
            stretch = jet_symbol(label, axis)
            coupling = pushes[index, k] * constraint.diff(stretch)
            if coupling != 0 and coupling.is_number:
                shift = ratio * rows[index][0][k].diff(stretch) / coupling * constraint
                return [
                    ([entry + pushes[i, j] * shift for j, entry in enumerate(flux)], source)
                    for i, (flux, source) in enumerate(rows)
                ]
    return list(rows)

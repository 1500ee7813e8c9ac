"""The sensors, the sources and the active sets of a solution by elements, for its picture."""

import numpy as np

from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.quadrature import Quadrature
from aonn.elements.discrete.violation import TOUCHING, breaches
from aonn.elements.expansion import Expansion
from aonn.elements.forms.integrand import Formulas
from aonn.problem.sampling.points import at_origin, named
from aonn.problem.statement.kinds import elements_only
from aonn.problem.statement.symbols import labels_of
from aonn.solution.marks import Marks
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator

_NUDGE = (
    1e-3  # A control sits on a bound if so large a relative change of its pull leaves it there.
)


def marks_of(expansion: Expansion, mu: np.ndarray) -> Marks | None:
    """At the parameters (D,). An ordinary problem has none, as its kinks show by themselves."""
    problem, dimension = expansion.system.problem, expansion.system.mesh.dimension
    if not elements_only(problem):
        return None
    equations, vectors = Equations(expansion.system, mu[None]), expansion.vectors(mu[None])

    def placed(points: list[Expressions]) -> np.ndarray:
        values = named(problem, at_origin(problem, mu[None]))
        return Program(c for point in points for c in point)(values).view(-1, dimension).T.numpy()

    binding, smooth = [np.zeros((dimension, 0))], [np.zeros((dimension, 0))]
    for own in breaches(equations, vectors):
        if isinstance(own.linear.limit.quadrature, Quadrature):
            touches = own.linear.values > -TOUCHING * own.unit[:, :, None]
            (binding if own.name else smooth).append(own.linear.limit.geometry.x[:, touches])
    inside = _at_bounds(equations, vectors)
    on_boundary = labels_of(problem.controls_on(boundary=True))
    labels = labels_of([control for control in problem.controls if not control.number])
    return Marks(
        placed([number.point for number in problem.numbers if number.point]),
        placed([source.point for source in problem.sources]),
        np.hstack(binding),
        [binding[0] if k in on_boundary else inside.get(k, np.hstack(smooth)) for k in labels],
    )


def _at_bounds(equations: Equations, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """For each recovered control of the interior, the points (d, n) at which it is held."""
    nudged, found = vectors.copy(), dict[str, list[np.ndarray]]()
    nudged[:, equations.system.adjoints] *= 1 + _NUDGE
    for term in equations.terms[: len(equations.system.interior)]:
        before, after = (term.values(own, for_control=True) for own in (vectors, nudged))
        for control in (own for own in term.integrand.controls if own.is_recovered):
            (present,) = Formulas([indicator(equations.system.problem.region_of(control))])(
                term.data
            )
            for label in control.labels:
                held = ((before[label] == after[label]) & (present > 0)).numpy()
                x = term.geometry.x
                found.setdefault(label, []).append(x[:, np.broadcast_to(held, x.shape[1:])])
    return {label: np.hstack(own) for label, own in found.items()}

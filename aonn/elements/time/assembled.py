"""The part of the residual that is linear, with factors that depend on x alone.

It is assembled once. A product with a sparse matrix then replaces most of the quadrature.
"""

import numpy as np
from scipy import sparse

from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.quadrature import Quadrature
from aonn.elements.discrete.system import System
from aonn.elements.forms.integrand import Integrand
from aonn.elements.forms.layout import RATE
from aonn.elements.time.operators import applied
from aonn.elements.time.quadrature import RUNNING, in_space
from aonn.elements.time.space import Clock, TimeSpace
from aonn.problem.sampling.parameters import from_unit


class Assembled:
    """From a `section` whose mesh does not move. `integrands` has those that it has parts of."""

    def __init__(self, section: System, space: TimeSpace) -> None:
        self._space, self.integrands = space, set[Integrand]()
        middle = from_unit(section.problem, section.mesh.coarse.range.middle[None])
        nodes, equations = section.mesh.nodes(middle), Equations(section, middle)
        halves = [sparse.csr_array((space.width,) * 2) for _ in range(2)]
        for integrand, quadrature, _ in section.terms:
            if not isinstance(quadrature, Quadrature):
                continue
            self.integrands.add(integrand)
            geometry = section.located(quadrature, None, nodes, middle)[0]
            factors = integrand.fixed_factors(equations.known(quadrature, geometry))
            for has_rate in (False, True):
                own = dict(
                    in_space(pair, factor.numpy())
                    for pair, factor in factors.items()
                    if has_rate == any(jet.axis == RATE for jet in pair)
                )
                for fields, (block,) in quadrature.blocks(geometry, own):
                    rows, columns = (quadrature.entries(geometry, field) for field in fields)
                    places = np.broadcast_arrays(rows[:, :, None], columns[:, None])
                    entries = block.ravel(), tuple(own.ravel() for own in places)
                    halves[has_rate] += sparse.csr_array(entries, (space.width,) * 2)
        self._of_values, self._of_rates = sparse.csr_array(halves[0] + halves[0].T), halves[1]

    def add_to(self, total: np.ndarray, vectors: np.ndarray, clock: Clock) -> None:
        space, weights = self._space, clock.weights[:, RUNNING, None]
        fields, loads = space.by_node(vectors), space.by_node(total)
        by_rates = applied(self._of_rates, space.rates(fields, clock.lengths))
        loads[:, RUNNING] += weights * (applied(self._of_values, fields[:, RUNNING]) + by_rates)
        loads += space.from_rates(
            weights * applied(self._of_rates.T, fields[:, RUNNING]), clock.lengths
        )

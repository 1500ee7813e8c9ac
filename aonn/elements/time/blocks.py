"""The blocks of Newton's matrix in time, as operators on states or on adjoints (m, nodes, n)."""

from dataclasses import dataclass

import numpy as np

from aonn.elements.time.operators import Operator
from aonn.elements.time.quadrature import RUNNING
from aonn.elements.time.space import Clock, TimeSpace


@dataclass(frozen=True)
class Blocks:
    """With D for the rates, K = `equations` + `capacity` D.

    Q is `curvature` + `of_rates` D, and R is `response`, each plus its transpose. `free` (nodes, n)
    says which states are unknown, and so which adjoints.
    """

    space: TimeSpace
    clock: Clock
    free: np.ndarray
    equations: Operator
    capacity: Operator
    curvature: Operator
    of_rates: Operator
    response: Operator
    OPERATORS = "equations", "capacity", "curvature", "of_rates", "response"

    def halves(self, vectors: np.ndarray) -> list[np.ndarray]:
        """Views of the states and of the adjoints in `vectors` (m, size)."""
        return np.split(self.space.by_node(vectors), 2, 2)

    def q(self, states: np.ndarray) -> np.ndarray:
        total = self.curvature.applied_both_ways(states)
        if self.of_rates.stacks:
            rates, lengths = np.zeros_like(states), self.clock.lengths
            rates[:, RUNNING] = self.space.rates(states, lengths)
            back = self.of_rates.applied(states, transposed=True)[:, RUNNING]
            total += self.of_rates.applied(rates) + self.space.from_rates(back, lengths)
        return total

    def r(self, adjoints: np.ndarray) -> np.ndarray:
        return self.response.applied_both_ways(adjoints)

    @property
    def size(self) -> int:
        """In bytes."""
        return sum(own.size for name in self.OPERATORS for own in getattr(self, name).stacks)

"""An expression at the points of a site and at some moments, with its derivatives.

The unknowns are in `Tables`, each of which has a row for each stage or moment, or only one row.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from reference_solvers.forms.graph import evaluate
from reference_solvers.forms.pointwise import output_values, spline_at
from reference_solvers.general.derivatives import EXPANDING, Expansion, expansion
from reference_solvers.general.sites import Site, Stated
from reference_solvers.transient.observed.moments import Moments
from reference_solvers.transient.observed.sampling import Sampling

Tables = dict[Hashable, np.ndarray]


class Source(NamedTuple):
    """A symbol's values (moments, points) are in_time @ tables[key] @ in_space'."""

    key: Hashable
    in_time: sparse.csr_matrix
    in_space: sparse.csr_matrix

    def values(self, tables: Tables) -> np.ndarray:
        return self.in_time @ (self.in_space @ tables[self.key].T).T


def repeating(count: int) -> sparse.csr_matrix:
    """The matrix that gives one value so many times."""
    return sparse.csr_matrix(np.ones((count, 1)))


def field_source(sampling: Sampling, symbol: str, site: Site, moments: Moments) -> Source:
    """For a symbol of a state or a control."""
    key, in_space = sampling.matrix(symbol, site)
    in_time = repeating(len(moments.times)) if sampling.is_constant(symbol) else moments.matrix
    return Source(key, in_time, in_space)


class Reading:
    """A `graph` with one output. Its values are (moments, points)."""

    def __init__(
        self,
        graph: Stated,
        site: Site,
        moments: Moments,
        source: Callable[[str, Site, Moments], Source],
    ) -> None:
        self.site, self.moments, self._graph = site, moments, graph
        self._known = {**site.known, "t": moments.times[:, None]}
        names = (node[1] for node in graph["nodes"] if node[0] == "symbol")
        self._sources = {k: source(k, site, moments) for k in names if k not in self._known}
        self._measured: dict[int, np.ndarray] = {}

    def weights(self, when: Stated) -> np.ndarray:
        """Those of an integral over space at each moment, where the graph `when` is 1."""
        holds = output_values(when, self._known) * np.ones((len(self.moments.times), 1))
        return holds * self.site.weights

    def at(self, tables: Tables) -> Expansion:
        sources = enumerate(self._sources.items())
        inputs = {name: Expansion(own.values(tables), {k: 1.0}) for k, (name, own) in sources}
        order = iter(range(len(self._graph["nodes"])))

        def spline(stored: Stated, arguments: list[Any]) -> np.ndarray:
            if (index := next(order)) not in self._measured:
                self._measured[index] = spline_at(stored, arguments)
            return self._measured[index]

        with np.errstate(all="ignore"):
            (output,) = evaluate(self._graph, self._known | inputs, EXPANDING, spline)
        return expansion(output)

    def pull(self, found: Expansion, factors: np.ndarray, slopes: Tables) -> None:
        """Add to the `slopes` the derivative of the sum of factors x the values `found`."""
        for k, (key, in_time, in_space) in enumerate(self._sources.values()):
            if k in found.first:
                slopes[key] += (in_space.T @ (in_time.T @ weighted(factors, found.first[k])).T).T

    def magnitudes(self, found: Expansion, tables: Tables) -> np.ndarray:
        """The size of the terms that add up to each value."""
        sources = enumerate(self._sources.values())
        terms = (found.first.get(k, 0.0) * own.values(tables) for k, own in sources)
        return sum(map(np.abs, terms), np.abs(found.value))


def weighted(weights: np.ndarray, values: Any) -> np.ndarray:
    """Where a value does not count, it need not be finite."""
    return weights * np.where(weights == 0, 0.0, values)

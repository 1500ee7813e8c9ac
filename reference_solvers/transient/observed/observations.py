"""The terms of the cost that the forms of an instant do not hold, and the constraints' penalties.

They are taken after a sweep forwards, at all moments at once. Their derivative by the states is a
source for the sweep backwards.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from reference_solvers.failure import SolverFailure
from reference_solvers.general.derivatives import Expansion
from reference_solvers.general.sites import Site, Stated
from reference_solvers.transient.observed.moments import Moments
from reference_solvers.transient.observed.penalties import Penalty
from reference_solvers.transient.observed.readings import (
    Reading,
    Source,
    Tables,
    field_source,
    repeating,
    weighted,
)
from reference_solvers.transient.observed.sampling import Sampling

_COST = "_cost"


@dataclass(frozen=True)
class _Sum:
    """Of `pieces`, each a reading with its weights. It has one value, or one at each moment."""

    pieces: list[tuple[Reading, np.ndarray]]
    rows: int

    def table(self, found: list[Expansion]) -> np.ndarray:
        table = np.zeros((self.rows, 1))
        for (_, weights), own in zip(self.pieces, found, strict=True):
            table[:, 0] += weighted(weights, own.value).reshape(self.rows, -1).sum(axis=1)
        return table


class Excess(NamedTuple):
    """A constraint's `values`, and the `size` of the terms that they are made of."""

    values: np.ndarray
    size: float


class Observations:
    """`penalties` has the constraints by their index, but for any on a part that is empty."""

    def __init__(self, stated: Stated, sampling: Sampling, moments: dict[str, Moments]) -> None:
        self._numbers, self._sampling, self._moments = stated["numbers"], sampling, moments
        # Each comes after those that it holds.
        self._sums: dict[Hashable, _Sum] = {}
        self.penalties: dict[int, Penalty] = {}
        for index, constraint in enumerate(stated["observed"]["constraints"]):
            self._add_constraint(index, constraint)
        self._sums[_COST] = _Sum(self._pieces(stated["observed"]["costs"], None), 1)

    def cost(self, unknowns: Tables) -> tuple[float, Tables]:
        """With the penalties, and its derivative by each table."""
        tables, found = self._forwards(unknowns)
        slopes = {key: np.zeros_like(table) for key, table in tables.items()}
        value, slopes[_COST] = float(tables[_COST].sum()), np.ones((1, 1))
        for penalty in self.penalties.values():
            excess = penalty.reading.at(tables)
            value += penalty.term(excess.value)
            penalty.reading.pull(excess, penalty.shares * penalty.forces(excess.value), slopes)
        for key, own in reversed(self._sums.items()):
            for (reading, weights), expanded in zip(own.pieces, found[key], strict=True):
                reading.pull(expanded, weights * slopes[key], slopes)
        if not (np.isfinite(value) and all(np.isfinite(slopes[key]).all() for key in unknowns)):
            raise SolverFailure("the cost or a constraint is not finite, or has no derivative")
        return value, slopes

    def excesses(self, unknowns: Tables) -> list[Excess]:
        """For each of the `penalties`."""
        tables, excesses = self._forwards(unknowns)[0], []
        for penalty in self.penalties.values():
            found = penalty.reading.at(tables)
            sizes = weighted(1.0 * (penalty.shares > 0), penalty.reading.magnitudes(found, tables))
            excesses.append(Excess(found.value, sizes[np.isfinite(sizes)].max(initial=0)))
        return excesses

    def _forwards(self, unknowns: Tables) -> tuple[Tables, dict[Hashable, list[Expansion]]]:
        tables, found = dict(unknowns), {}
        for key, own in self._sums.items():
            found[key] = [reading.at(tables) for reading, _ in own.pieces]
            tables[key] = own.table(found[key])
        return tables, found

    def _pieces(
        self, pieces: list[Stated], each: Moments | None
    ) -> list[tuple[Reading, np.ndarray]]:
        """Integrals over space at `each` of some moments, or else over their own moments too."""
        found = []
        for piece in pieces:
            place = piece["place"]
            moments = each or self._moments[place["moments"]]
            if len((site := self._sampling.site(place)).x):
                reading = Reading(piece["graph"], site, moments, self._source)
                durations = 1.0 if each else moments.weights[:, None]
                found.append((reading, durations * reading.weights(place["when"])))
        return found

    def _source(self, symbol: str, site: Site, moments: Moments) -> Source:
        if symbol not in self._numbers:
            return field_source(self._sampling, symbol, site, moments)
        each, count = moments if self._numbers[symbol]["instant"] else None, len(moments.times)
        if (symbol, each) not in self._sums:
            self._sums[symbol, each] = self._number(self._numbers[symbol], each)
        in_time = sparse.identity(count, format="csr") if each else repeating(count)
        return Source((symbol, each), in_time, repeating(len(site.x)))

    def _number(self, stated: Stated, each: Moments | None) -> _Sum:
        pieces, rows = self._pieces(stated["pieces"], each), len(each.times) if each else 1
        if not stated["mean"]:
            return _Sum(pieces, rows)
        sizes = _Sum(pieces, rows).table([Expansion(1.0)] * len(pieces))
        if not sizes.all():
            name = stated["pieces"][0]["place"]["name"]
            raise SolverFailure(
                f"{name} is empty at this parameter or at some time, so it has no mean"
            )
        return _Sum([(reading, weights / sizes) for reading, weights in pieces], rows)

    def _add_constraint(self, index: int, stated: Stated) -> None:
        place = stated["place"]
        site, moments = self._sampling.site(place), self._moments[place["moments"]]
        if len(site.x) == 0:
            return
        if stated["at_nodes"]:
            site = self._sampling.sites.nodes(site, shared=not stated["jumps"])
        reading = Reading(stated["graph"], site, moments, self._source)
        weights = moments.weights[:, None] * reading.weights(place["when"])
        if weights.any():
            self.penalties[index] = Penalty(stated, reading, weights)

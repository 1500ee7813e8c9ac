"""The matrices from the unknowns of one instant to the values of a symbol at a site."""

from typing import Any

import numpy as np
from scipy import sparse

from reference_solvers.forms.quadrature import FacetRule, Rule
from reference_solvers.general.sites import Site, Sites, Stated
from reference_solvers.transient.instant import Instant

STATES = "_states"  # The key of the states' table. A control's is its name.


class Sampling:
    def __init__(self, instant: Instant) -> None:
        stated, states = instant.stated, instant.states
        self.sites = Sites(stated, instant.mu, instant.points.mesh, instant.boundary)
        self._size = states.space.dim()
        self._nodes: dict[str, np.ndarray] = {}
        for state, unknown in zip(stated["states"], states.unknowns, strict=False):
            indices = states.cell_values(np.arange(self._size), unknown)
            self._nodes.update(zip(state["labels"], indices.transpose(2, 0, 1), strict=True))
        self._controls = {
            label: (entry, control.points)
            for entry, control in zip(stated["controls"], instant.controls, strict=True)
            for label in entry["labels"]
        }

    def site(self, place: Stated) -> Site:
        if place["kind"] == "point":
            return self.sites.at(np.array([place["point"]]))
        return self.sites.of(place)

    def is_constant(self, symbol: str) -> bool:
        """In time."""
        return symbol in self._controls and self._controls[symbol][0]["constant"]

    def matrix(self, symbol: str, site: Site) -> tuple[str, sparse.csr_matrix]:
        """The key of a table, and the matrix from one of its rows to a symbol such as `y[0]:2`."""
        if symbol in self._controls:
            entry, rule = self._controls[symbol]
            component = np.array([[label == symbol for label in entry["labels"]]], dtype=float)
            return entry["name"], sparse.kron(_of_control(rule, site), component, format="csr")
        label, _, axis = symbol.partition(":")
        direction = np.eye(self.sites.dimension)[int(axis) - 1] if axis else None
        return STATES, site.sampling(self._nodes[label], self._size, direction)


def _of_control(rule: Any, site: Site) -> sparse.csr_matrix:
    """From one component's values. It is zero off the control's part."""
    if not isinstance(rule, Rule):
        return rule.extension(site.x)
    entities = site.facets if isinstance(rule, FacetRule) else site.sides[0].cells
    present = np.zeros(len(site.x)) if entities is None else np.isin(entities, rule.entities)
    return sparse.diags(1.0 * present) @ rule.extension(site.x)

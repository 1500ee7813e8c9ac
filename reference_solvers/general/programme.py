"""A statement on one mesh, as a nonlinear programme.

Row 0 is the cost. Row 1 + i is the equation that determines unknown i: a weak state equation, or a
number's definition. The constraints follow, each of which must be zero or must not be positive.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.forms.spaces import StateSpace
from reference_solvers.forms.statement import OnMesh
from reference_solvers.general.sites import Site, Sites, Stated
from reference_solvers.general.terms import Term, Terms, Tested
from reference_solvers.general.variables import Variables

COST = 0


@dataclass(frozen=True)
class Integral:
    """A term on a `place`, whose integral times `factor` is added to a `row`."""

    term: Term
    place: Stated
    row: int
    factor: float


@dataclass(frozen=True)
class Limit:
    """A `stated` constraint's `rows`, each with its share of the part on which that holds."""

    stated: Stated
    rows: np.ndarray
    shares: np.ndarray


class Programme:
    """`terms` gives all rows, and `pointwise` those of their terms that are not integrals.

    The weak form has the terms `fluxes`, `sources`, `loads` by group of the boundary, and `diracs`.
    Unknowns that are not `free` keep their first values, and `equalities` leaves out their rows.
    """

    def __init__(self, stated: Stated, mu: Sequence[float], mesh: Any) -> None:
        self.stated, self.on_mesh = stated, OnMesh(stated, list(mu), Quadrature(mesh))
        boundary = self.on_mesh.boundary or None
        self.sites = Sites(stated, mu, mesh, boundary)
        unknowns = tuple(map(self.on_mesh.unknown, stated["states"]))
        self.states = StateSpace(mesh, unknowns, boundary)
        self.variables = variables = Variables(stated, self.sites, self.states)
        self.free = self._free()
        self.integrals: list[Integral] = []
        self.limits: list[Limit] = []
        self._pointwise: list[Tested] = []
        self.height = 1 + variables.dependent
        weak = self._weak_form()
        self._add_integrals()
        self._add_sensors()
        for constraint in stated["constraints"]:
            self._add_constraint(constraint)
        integrals = [
            Tested(own.term, own.factor * own.term.site.weights[:, None], own.row)
            for own in self.integrals
        ]
        self.terms = Terms([*weak, *integrals, *self._pointwise], self.height, variables.size)
        self.pointwise = Terms(self._pointwise, self.height, variables.size)
        equal = [limit.rows for limit in self.limits if limit.stated["equality"]]
        determined = 1 + np.flatnonzero(self.free[: variables.dependent])
        self.equalities = np.concatenate([determined, *equal])

    def _term(self, graph: Stated, site: Site) -> Term:
        return Term(graph, site, self.variables)

    def _free(self) -> np.ndarray:
        free = np.ones(self.variables.size, dtype=bool)
        free[self.states.fixed] = False
        for control in self.variables.controls:
            lower, upper = (control.nodes.values(control.stated[end]) for end in ("lower", "upper"))
            free[control.columns] = lower < upper
        return free

    def _weak_form(self) -> list[Tested]:
        stated, sites, labels = self.stated, self.sites, self.variables.labels

        def tested(term: Term, symbols: Sequence[str]) -> Tested:
            weights = sparse.diags(term.site.weights)
            tests = [weights @ self.variables.sampling(symbol, term.site) for symbol in symbols]
            return Tested(term, sparse.vstack(tests), 1)

        self.fluxes, self.sources = (
            self._term(stated[k], sites.whole) for k in ("fluxes", "sources")
        )
        groups = np.unique(sites.boundary.group).tolist() if sites.boundary else []
        self.loads = {
            k: self._term(stated["boundary"]["groups"][k]["loads"], sites.on_groups([k]))
            for k in groups
        }
        self.diracs = [
            self._term(own["strengths"], sites.at(np.array([own["point"]])))
            for own in stated["diracs"]
        ]
        slopes = [f"{label}:{axis + 1}" for label in labels for axis in range(sites.dimension)]
        others = self.sources, *self.loads.values(), *self.diracs
        return [tested(self.fluxes, slopes), *(tested(term, labels) for term in others)]

    def _add_integrals(self) -> None:
        """Those of the cost and of the numbers."""
        for stated in self.stated["integrals"]:
            number = stated["number"]
            row = COST if number is None else 1 + self.variables.numbers[number]
            pieces = [(own, self.sites.of(own["place"])) for own in stated["pieces"]]
            size = sum(site.weights.sum() for _, site in pieces)
            if stated["mean"] and size == 0:
                raise SolverFailure(f"{pieces[0][0]['place']['name']} is empty at this parameter")
            for own, site in pieces:
                if len(site.x):
                    term, factor = self._term(own["graph"], site), 1 / size if stated["mean"] else 1
                    self.integrals.append(Integral(term, own["place"], row, factor))
        once = self._term(self.stated["once"], self.sites.once)
        self._pointwise.append(Tested(once, np.ones((1, 1)), COST))

    def _add_sensors(self) -> None:
        """And each number itself, which its row subtracts from its definition."""
        names = self.stated["numbers"]
        if not names:
            return
        first, identity = 1 + self.variables.numbers[0], sparse.identity(len(names), format="csr")
        graph = {"nodes": [["symbol", name] for name in names], "outputs": list(range(len(names)))}
        self._pointwise.append(Tested(self._term(graph, self.sites.once), -identity, first))
        for own in self.stated["sensors"]:
            term = self._term(own["graph"], self.sites.at(np.array(own["points"])))
            self._pointwise.append(Tested(term, identity[own["numbers"]], first))

    def _add_constraint(self, stated: Stated) -> None:
        """It is left out where it is infinite, or no unknown changes it, as at Dirichlet data."""
        site = self.sites.of(stated["place"])
        if len(site.x) == 0:
            return
        if stated["at_nodes"]:
            site = self.sites.nodes(site, shared=not stated["jumps"])
        term = self._term(stated["graph"], site)
        reach = sum((abs(matrix) @ self.free for matrix in term.inputs.values()), 0 * site.weights)
        (values,) = term.at(np.ones(self.variables.size))
        absent = np.isneginf(values.value) & stated["admissible"]
        kept = np.flatnonzero((reach > 0) & ~absent)
        if len(kept):
            tests = sparse.identity(term.count, format="csr")[:, kept]
            self._pointwise.append(Tested(term, tests, self.height))
            rows, shares = self.height + np.arange(len(kept)), site.weights[kept]
            self.limits.append(Limit(stated, rows, shares / shares.sum()))
            self.height += len(kept)

"""A system's solutions at all parameters of its mesh's range, and how they are stored."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from aonn import storage
from aonn.elements.adaptive.finishing import Finisher
from aonn.elements.adaptive.workers import Cores, cores_for
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.newton import Tolerance
from aonn.elements.discrete.patches import boundary_of
from aonn.elements.discrete.quadrature import Quadrature
from aonn.elements.discrete.system import System
from aonn.elements.forms.lagrangian import Lagrangian
from aonn.elements.mesh.coarse import CoarseMesh
from aonn.elements.mesh.mesh import Mesh
from aonn.elements.mesh.trees import Tree
from aonn.elements.time.lagrangian import TimeLagrangian
from aonn.elements.time.steps import SpanMesh, Steps
from aonn.elements.time.system import TimeSystem
from aonn.errors import AonnError
from aonn.parametric.polynomial import Polynomial, Range
from aonn.problem.sampling.parameters import to_unit
from aonn.problem.statement.symbols import Field
from aonn.runtime.chunks import spans
from aonn.solution.outputs.slopes import slopes
from aonn.symbolic.graph import decode, encode

_FOR_SLOPES = Tolerance(1e-6)
_DRAWN_DEGREE = 19  # Of the rule whose points show a control on the boundary.
_COARSE = "cells", "faces", "groups"
_MESH = "cells", "roots", "corners", "leaves"
_CUTS = "planes", "children", "levels"
_POLYNOMIAL = "indices", "surpluses"


def trend_factors(system: System, trends: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(m, size): exp(places . trends), for each entry of a vector."""
    return system.by_entry(np.exp(places @ trends))


@dataclass(frozen=True, eq=False)
class Expansion:
    """Each field is the `polynomial` times exp(place . trend), with `trends` (D, fields).

    So fields that grow by decades along a logarithmic parameter are interpolated well.

    Where constraints put kinks into the parameters, no polynomial may be accurate enough. It is
    then a prediction, which may be off by what it has `missed`. Newton's method brings that to the
    tolerance `finishing`, at each parameter that is asked for.
    """

    system: System
    polynomial: Polynomial
    trends: np.ndarray
    finishing: Tolerance | None = None
    missed: float = 0.0

    @classmethod
    def constant(cls, system: System, vectors: np.ndarray) -> Expansion:
        within = system.mesh.coarse.range
        trends = np.zeros((len(within.low), len(system.space.spans)))
        return cls(system, Polynomial.constant(within, vectors), trends)

    @property
    def range(self) -> Range:
        return self.polynomial.range

    def vectors(self, mu: np.ndarray) -> np.ndarray:
        """(m, size), at parameters (m, D)."""
        if self.finishing is None:
            return self.predicted(mu)
        return self._finisher.remembered(mu, self.predicted, self.finishing, Cores())

    def finish(self, mu: np.ndarray) -> None:
        """Make the solves that `vectors` will need at these parameters, on all cores."""
        if self.finishing:
            with cores_for(None, None) as cores:
                self._finisher.remembered(mu, self.predicted, self.finishing, cores)

    @cached_property
    def _finisher(self) -> Finisher:
        return Finisher(self.system)

    def predicted(self, mu: np.ndarray) -> np.ndarray:
        """The same by the polynomial alone."""
        places = to_unit(self.system.problem, mu)
        return self.polynomial(places) * trend_factors(self.system, self.trends, places)

    def fixed_at(self, mu: np.ndarray) -> Expansion:
        """At parameters (D,) alone, on a mesh that no longer moves."""
        system, place = self.system, to_unit(self.system.problem, mu[None])[0]
        coarse = system.mesh.coarse
        motion = Polynomial.constant(Range(tuple(place), tuple(place)), coarse.nodes(place))
        mesh = replace(system.mesh, coarse=replace(coarse, motion=motion))
        return Expansion.constant(system.on(mesh, system.order), self.vectors(mu[None]))

    def moving_with(self, other: Expansion) -> Expansion:
        """For one that is `fixed_at` some parameters of the `other`: on its moving mesh again."""
        mesh = replace(self.system.mesh, coarse=other.system.mesh.coarse)
        return Expansion.constant(
            self.system.on(mesh, self.system.order), self.polynomial.surpluses
        )

    def cost_slopes(self, mu: np.ndarray) -> np.ndarray:
        """(m, D): dJ/dmu. J is stationary in the vectors, unless an inequality holds them."""
        if not self.range.widths.all():
            raise AonnError("this solution was meshed for one parameter, so it has no dJ/dmu")
        is_held = self.system.limits or Equations(self.system, mu[:1]).box.is_bounded
        costs = partial(self.objectives, tolerance=_FOR_SLOPES if is_held else None)
        return slopes(self.system.problem, self.range, costs, mu)

    def objectives(self, mu: np.ndarray, tolerance: Tolerance | None = None) -> np.ndarray:
        """(m,): J at parameters (m, D), after solving there to the `tolerance` if one is given."""
        found = []
        for rows in spans(0, len(mu), self.system.at_once):
            equations = Equations(self.system, mu[rows])
            if tolerance:
                vectors = self._finisher.solved(equations, self.predicted(mu[rows]), tolerance)
            else:
                vectors = self.vectors(mu[rows])
            found.append(equations.objectives(equations.with_data(vectors)))
        return np.concatenate([np.zeros(0), *found])

    def on_facets(self, mu: np.ndarray, control: Field) -> tuple[np.ndarray, np.ndarray]:
        """Close points (d, n) on the facets of a control of the boundary, and their normals."""
        system, mesh = self.system.section, self.system.mesh
        own = list(system.boundary.giving(control))
        facets = np.nonzero(np.isin(mesh.inherited(system.boundary.numbers), own))
        points = Quadrature(system.space, ("gauss", _DRAWN_DEGREE), *facets)
        geometry = points.geometry(mesh.nodes(to_unit(system.problem, mu[None])))
        normals = np.broadcast_to(geometry.normal * geometry.weights, geometry.x.shape)
        return geometry.x.reshape(mesh.dimension, -1), normals.reshape(mesh.dimension, -1)

    def to_archive(self) -> tuple[dict[str, Any], storage.Arrays]:
        mesh, coarse = self.system.mesh, self.system.mesh.coarse
        owners = {
            "coarse": (coarse, _COARSE),
            "motion": (coarse.motion, _POLYNOMIAL),
            "mesh": (mesh, _MESH),
            "cuts": (mesh.cuts, _CUTS),
            "fields": (self.polynomial, _POLYNOMIAL),
        }
        arrays = {f"{k}/{a}": getattr(own, a) for k, (own, names) in owners.items() for a in names}
        stated = {
            "range": [list(map(float, end)) for end in (self.range.low, self.range.high)],
            "order": self.system.order,
            "geometry_order": coarse.order,
            "chains": [coarse.motion.chain, self.polynomial.chain],
            "stretched": mesh.stretched,
        }
        if isinstance(self.system, TimeSystem):
            steps = self.system.mesh.steps
            stated |= {"stages": self.system.stages, "knots": encode(steps.knots)}
            arrays["edges"] = steps.edges
        if self.finishing:
            stated |= {"finishing": astuple(self.finishing), "missed": self.missed}
        return stated, arrays | {"trends": self.trends}

    @classmethod
    def from_archive(
        cls, lagrangian: Lagrangian, stated: dict[str, Any], arrays: storage.Arrays
    ) -> Expansion:
        def taken(owner: str, names: tuple[str, ...]) -> dict[str, Any]:
            return {name: arrays[f"{owner}/{name}"] for name in names}

        within = Range(*map(tuple, stated["range"]))
        motion, polynomial = (
            Polynomial(within, **taken(owner, _POLYNOMIAL), chain=int(chain))
            for owner, chain in zip(("motion", "fields"), stated["chains"], strict=True)
        )
        coarse = CoarseMesh(
            **taken("coarse", _COARSE), order=stated["geometry_order"], motion=motion
        )
        cuts = Tree(**taken("cuts", _CUTS))
        mesh = Mesh(coarse, **taken("mesh", _MESH), cuts=cuts, stretched=stated["stretched"])
        boundary, problem = boundary_of(lagrangian, coarse), lagrangian.stated
        system: System
        if isinstance(lagrangian, TimeLagrangian):
            steps = Steps(problem, decode(stated["knots"], problem.parameters), arrays["edges"])
            mesh = SpanMesh.over(mesh, steps)
            system = TimeSystem(lagrangian, boundary, mesh, stated["order"], int(stated["stages"]))
        else:
            system = System(lagrangian, boundary, mesh, stated["order"])
        if polynomial.surpluses.shape != (len(polynomial.indices), system.space.size):
            raise ValueError("the coefficients do not fit the mesh")
        finishing = Tolerance(*map(float, stated["finishing"])) if "finishing" in stated else None
        return cls(system, polynomial, arrays["trends"], finishing, float(stated.get("missed", 0)))

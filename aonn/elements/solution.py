"""A solution held by finite elements. Nothing here needs NGSolve."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from aonn import storage
from aonn.elements.adaptive.adaptation import Adaptation, Solved
from aonn.elements.adaptive.budget import Budget
from aonn.elements.adaptive.level import Level
from aonn.elements.adaptive.study import Study
from aonn.elements.adaptive.workers import one_thread
from aonn.elements.discrete.equations import Equations
from aonn.elements.evaluation import ElementFields
from aonn.elements.expansion import Expansion
from aonn.elements.fields import Finished
from aonn.elements.integrals import steady_integral
from aonn.elements.paraview import write_mesh_vtu
from aonn.elements.time.integrals import InstantIntegral, time_rule
from aonn.elements.time.lagrangian import lagrangian_of
from aonn.elements.time.level import level_of
from aonn.elements.verdict import estimate_of, mesh_record
from aonn.errors import AonnError, AonnWarning, require_choice
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import to_unit
from aonn.runtime.chunks import spans
from aonn.runtime.journal import Journal
from aonn.runtime.memory import reporting_memory
from aonn.solution.approximation import Traced, Values
from aonn.solution.arguments import Parameters, describe_values
from aonn.solution.base import Evaluator
from aonn.solution.checked import CONTROLS, REFINED_ENOUGH, CheckedSolution
from aonn.solution.estimate import ErrorEstimate
from aonn.solution.fields import Fields
from aonn.solution.module import ControlModule
from aonn.solution.outputs.integrands import Integrands
from aonn.solution.times import require_time

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_NETWORKS = "this solution is by elements alone"
_POINTS_AT_ONCE, _PARAMETERS_AT_ONCE = 4096, 256
_REFINING_GAIN, _FINEST, _REFINING_SECONDS = 10, 1e-9, 60.0


def _require_recovered(control: str) -> None:
    require_choice("control", control, CONTROLS)
    if control != "recovered":
        raise AonnError(f"there is no control network, as {_NO_NETWORKS}")


class ElementSolution(CheckedSolution):
    """Its controls are recovered from the adjoints, so they are exactly feasible, with sharp kinks.

    `expansions` has one for each range of the parameters, for aonn's own use.
    """

    def __init__(
        self,
        expansions: Sequence[Expansion],
        record: dict[str, Any],
        mu: Sequence[float] | None = None,
    ) -> None:
        self.expansions, self.record = tuple(expansions), record
        self.problem = expansions[0].system.lagrangian.stated
        self.mu = None if mu is None else tuple(map(float, mu))

    @classmethod
    def from_archive(cls, manifest: storage.Manifest, arrays: storage.Arrays) -> ElementSolution:
        lagrangian = lagrangian_of(Problem.from_dict(manifest["problem"]))
        expansions = [
            Expansion.from_archive(lagrangian, stated, storage.under(k, arrays))
            for k, stated in enumerate(manifest["expansions"])
        ]
        return cls(expansions, manifest["record"], manifest["mu"])

    def _archive(self) -> tuple[storage.Manifest, storage.Arrays]:
        stated, own = zip(*(expansion.to_archive() for expansion in self.expansions), strict=True)
        arrays = {f"{k}/{name}": a for k, arrays in enumerate(own) for name, a in arrays.items()}
        return {"kind": "elements", "expansions": stated, "mu": self.mu}, arrays

    def expansion_at(self, mu: np.ndarray) -> Expansion:
        """The one whose range is nearest to the parameters (D,). For aonn's own use."""
        return next(self._by_expansion(mu[None]))[0]

    @cached_property
    def _fields(self) -> ElementFields:
        return ElementFields(self.expansions)

    def _by_expansion(self, mu: np.ndarray) -> Iterator[tuple[Expansion, np.ndarray]]:
        """Each that is nearest to some of the parameters (m, D), with the rows of those."""
        places = to_unit(self.problem, mu)
        ranges = (own.range for own in self.expansions)
        gaps = [np.square(places - places.clip(own.low, own.high)).sum(1) for own in ranges]
        nearest = np.argmin(gaps, axis=0)
        return ((self.expansions[k], np.flatnonzero(nearest == k)) for k in np.unique(nearest))

    def _fields_at(self, points: Tensor, names: list[str], *, masked: bool) -> Values:
        mu = points.detach()[self.problem.domain.dimension :].T.numpy()
        fields = (field for field in self.problem.fields if field.name in names)
        found = {field.name: points.new_empty((field.components, len(mu))) for field in fields}
        for rows, finished in self._batches(mu):
            traced = Traced(self._fields.weights, shared=bool((mu[rows] == mu[rows[0]]).all()))
            for name, own in self._fields(points[:, rows], names, traced, masked, finished).items():
                found[name][:, rows] = own
        return found

    def _batches(self, mu: np.ndarray) -> Iterator[tuple[np.ndarray, Finished | None]]:
        """Rows of the parameters (n, D), with any solutions that are finished on demand."""
        if not any(own.finishing for own in self.expansions):
            yield from (
                (np.arange(len(mu))[own], None) for own in spans(0, len(mu), _POINTS_AT_ONCE)
            )
            return
        distinct, which = np.unique(mu, axis=0, return_inverse=True)
        for expansion, block in self._blocks(distinct):
            vectors = torch.from_numpy(expansion.vectors(distinct[block]))
            places = np.full(len(distinct), -1)
            places[block] = np.arange(len(block))
            owners = places[which.ravel()]
            (chosen,) = np.nonzero(owners >= 0)
            for rows in (chosen[own] for own in spans(0, len(chosen), _POINTS_AT_ONCE)):
                yield rows, Finished(vectors, torch.from_numpy(owners[rows]))

    def _blocks(self, mu: np.ndarray) -> Iterator[tuple[Expansion, np.ndarray]]:
        """As `_by_expansion`, in blocks of nearby parameters. Any solves there are made."""
        for expansion, rows in self._by_expansion(mu):
            ordered = rows[np.lexsort(mu[rows].T[::-1])] if mu.shape[1] else rows
            for block in (ordered[own] for own in spans(0, len(rows), _PARAMETERS_AT_ONCE)):
                expansion.finish(mu[block])
                yield expansion, block

    def _values(self, x: np.ndarray, mu: np.ndarray) -> dict[str, np.ndarray]:
        points, names = (
            torch.from_numpy(np.vstack([x.T, mu.T])),
            [f.name for f in self.problem.fields],
        )
        return {k: own.T.numpy() for k, own in self._fields_at(points, names, masked=False).items()}

    def fields_at(self, points: Tensor, names: list[str], *, traced: bool) -> Values:
        return self._fields_at(points, names, masked=True)

    def integrals(
        self, integrands: Integrands, mu: np.ndarray, numbers: Mapping[str, Tensor]
    ) -> np.ndarray:
        found = np.empty((len(mu), len(integrands.expressions)))
        kind = InstantIntegral if self.problem.domain.timed else steady_integral
        integral_of = cache(lambda expansion: kind(expansion, integrands))
        for expansion, rows in self._blocks(mu):
            own = {name: values[rows] for name, values in numbers.items()}
            with one_thread():
                found[rows] = integral_of(expansion)(mu[rows], own)
        return found

    def time_rule(self, mu: np.ndarray, cuts: np.ndarray) -> tuple[np.ndarray, ...]:
        """As `HasSteps` describes it. For aonn's own use."""
        return time_rule(self.expansion_at(mu), mu, cuts)

    def objectives(self, mu: np.ndarray) -> np.ndarray:
        found = np.empty(len(mu))
        for expansion, rows in self._blocks(mu):
            with one_thread():
                found[rows] = expansion.objectives(mu[rows])
        return found

    @one_thread()
    def cost_slopes(self, mu: np.ndarray) -> np.ndarray:
        found = np.empty(mu.shape)
        for expansion, rows in self._by_expansion(mu):
            found[rows] = expansion.cost_slopes(mu[rows])
        return found

    def evaluator(self, control: str) -> Evaluator:
        _require_recovered(control)
        return self._values

    def write_vtu(
        self, path: Path, mu: np.ndarray, *, t: float | None = None, extrapolate: bool
    ) -> None:
        """On its own mesh, at parameters (D,) that are known to be valid. For aonn's own use."""

        def fields(x: np.ndarray) -> Fields:
            return self.evaluate(x, mu, t=t, extrapolate=extrapolate)

        place = to_unit(self.problem, mu[None])[0]
        write_mesh_vtu(path, self.expansion_at(mu).system.section.mesh, place, fields)

    def plot(self, mu: Parameters = None, *, t: ArrayLike | None = None) -> Figure:
        from aonn.elements.marks import marks_of
        from aonn.solution.plot import plot_solution
        from aonn.solution.plot_time import plot_instants

        values = self.checked_parameters(mu)[0].astype(np.float64)
        expansion = self.expansion_at(values)
        has_formulas = self.problem.accepted and self.problem.domain.is_simple
        on_facets = None if has_formulas else partial(expansion.on_facets, values)
        if self.problem.domain.timed:
            return plot_instants(self, values, t, on_facets)
        require_time(self.problem, t)
        return plot_solution(self, values, on_facets, marks_of(expansion, values))

    def unpolished(self) -> CheckedSolution:
        raise AonnError(f"nothing is unpolished, as {_NO_NETWORKS}")

    def control_module(
        self, control: str = "recovered", name: str | None = None
    ) -> torch.nn.Module:
        _require_recovered(control)
        if missed := max(own.missed for own in self.expansions):
            cause = (
                "constraints put kinks into this solution, so `evaluate` solves at each parameter"
            )
            module = f"a module only interpolates, and may be off by {missed:.0e}"
            warnings.warn(f"{cause}; {module}", AonnWarning, stacklevel=2)
        return ControlModule(self._fields, self._fields, self._control_names(name), self.mu)

    def _start_at(self, mu: np.ndarray) -> tuple[Level, Solved]:
        """The mesh as it is at `mu` (D,), and the solution there."""
        fixed = self.expansion_at(mu).fixed_at(mu)
        richer_by = self.record["meshes"][0]["richer_by"]
        level = level_of(fixed.system, richer_by, Journal())
        return level, Solved(fixed.system, fixed.polynomial.surpluses)

    @reporting_memory()
    @one_thread()
    def error_estimate(self, mu: Parameters = None, *, extrapolate: bool = False) -> ErrorEstimate:
        values = self.checked_parameters(mu, extrapolate=extrapolate).astype(np.float64)
        level, solved = self._start_at(values[0])
        adaptation = Adaptation(level, self.record["accuracy"], Budget(math.inf))
        adaptation.largest_elsewhere = self.record["estimate"]["largest_control"]
        (pilot,) = adaptation.added(values)
        pilot.solved = solved
        adaptation.measure(pilot)
        obstacle = pilot.obstacle or adaptation.other_branch(pilot)
        if pilot.richer is None or obstacle:
            return ErrorEstimate(math.inf, False, math.nan, math.nan, math.nan, obstacle=obstacle)
        vectors = adaptation.level.system.taken_from(*solved)
        errors = pilot.richer.errors(vectors)
        return ErrorEstimate(
            errors.control,
            False,
            *pilot.richer.residuals(vectors),
            expected=errors.control,
            relative=errors.of_control(adaptation.sizes),
            sharp=True,
            violation=errors.violation,
        )

    @reporting_memory()
    @one_thread()
    def refine(self, mu: Parameters = None, *, extrapolate: bool = False) -> ElementSolution:
        values = self.checked_parameters(mu, extrapolate=extrapolate)[0].astype(np.float64)
        (level, solved), where = (
            self._start_at(values),
            describe_values(self.problem, values.tolist()),
        )
        known = self.record["estimate"]["relative"] or REFINED_ENOUGH
        accuracy = max(min(known, REFINED_ENOUGH) / _REFINING_GAIN, _FINEST)
        study = Study(level, accuracy, Budget(_REFINING_SECONDS), 0, values)
        study.adaptation.largest_elsewhere = self.record["estimate"]["largest_control"]
        study.begin(solved)
        outcome = study.finish()
        estimate = estimate_of([outcome], study.adaptation.sizes.control, 0.0)
        if estimate.obstacle:
            raise AonnError(f"the solution cannot be refined{where}: {estimate.obstacle}")
        messages = []
        if estimate.relative > REFINED_ENOUGH:
            messages.append(
                f"the refined control{where} may still be off by {estimate.relative:.1e}"
            )
            warnings.warn(messages[0], AonnWarning, stacklevel=4)
        record = self.record | {
            "status": "stalled" if messages else "converged",
            "warnings": messages,
            "estimate": estimate.to_record(),
            "meshes": [mesh_record(study, outcome)],
            "refined": True,
        }
        moving = outcome.expansion.moving_with(self.expansion_at(values))
        return ElementSolution([moving], record, values.tolist())

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """For aonn's own use: points (n, d) and weights, for a solution at one parameter."""
        equations = self.equations()
        inner = [term.geometry for term in equations.terms[: len(equations.system.interior)]]
        points = np.vstack([geometry.x.reshape(len(geometry.x), -1).T for geometry in inner])
        return points, np.concatenate([geometry.weights.ravel() for geometry in inner])

    def control_quadrature(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The same on the cells or the facets on which a control may live."""
        terms = (
            t for t in self.equations().terms if name in (c.name for c in t.integrand.controls)
        )
        own = [term.geometry for term in terms]
        points = np.vstack([geometry.x.reshape(len(geometry.x), -1).T for geometry in own])
        return points, np.concatenate([geometry.weights.ravel() for geometry in own])

    def equations(self) -> Equations:
        mu = self.checked_parameters(None).astype(np.float64)
        return Equations(self.expansion_at(mu[0]).system, mu)

"""From a statement to its solution by elements, at all parameters or at one."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from aonn import provenance
from aonn.choices import ELEMENTS
from aonn.elements import meshing
from aonn.elements.adaptive.budget import Budget, choose_orders
from aonn.elements.adaptive.level import Level
from aonn.elements.adaptive.study import Outcome, Study
from aonn.elements.adaptive.workers import Cores, cores_for
from aonn.elements.discrete.patches import boundary_of
from aonn.elements.discrete.system import System
from aonn.elements.forms.lagrangian import Lagrangian
from aonn.elements.mesh.mesh import Mesh
from aonn.elements.solution import ElementSolution
from aonn.elements.time.lagrangian import TimeLagrangian, lagrangian_of
from aonn.elements.time.level import TimeLevel
from aonn.elements.time.steps import SpanMesh, first_steps
from aonn.elements.time.system import TimeSystem, usual_orders
from aonn.elements.verdict import estimate_of, judge, mesh_record
from aonn.errors import AonnError, brief
from aonn.limits import within_limit
from aonn.parametric.polynomial import Range
from aonn.parametric.smooth_ranges import smooth_ranges
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import to_unit
from aonn.runtime.devices import machine
from aonn.runtime.journal import Journal
from aonn.runtime.memory import reporting_memory
from aonn.runtime.messages import Reporter
from aonn.runtime.parallel import Workers

FINEST = 1e-10  # An accuracy that rounding still lets one measure.


@dataclass(frozen=True)
class Settings:
    """A run refines until it has the `accuracy`, or for so many `seconds`."""

    accuracy: float = 1e-3
    seconds: float = 900.0

    @classmethod
    def of(cls, changes: dict[str, Any]) -> "Settings":
        names = [field.name for field in fields(cls)]
        values = {k: within_limit(k, value) for k, value in changes.items() if value is not None}
        for name, value in values.items():
            if name not in names:
                known = " and ".join(names)
                raise AonnError(f'method="elements" has no setting {name!r}; it takes {known}')
            if (
                isinstance(value, bool)
                or not isinstance(value, int | float)
                or not 0 < value < math.inf
            ):
                raise AonnError(f"{name} must be a positive number, not {brief(value)}")
        settings = cls(**values)
        if settings.accuracy < FINEST:
            lost = f"an accuracy of {settings.accuracy:g} is lost in rounding"
            raise AonnError(f"{lost}; ask for {FINEST:g} or more")
        return settings


@dataclass(frozen=True)
class Run:
    problem: Problem
    settings: Settings
    seed: int = 0

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree with to be resumed."""
        stated = {"method": ELEMENTS, "seed": self.seed, "settings": asdict(self.settings)}
        return stated | {
            "signature": self.problem.signature(),
            "hints": self.problem.to_dict()["hints"],
        }


@reporting_memory()
def solve(run: Run, cores: Cores, journal: Journal, *, progress: bool) -> ElementSolution:
    """The record holds the status."""
    problem, accuracy = run.problem, run.settings.accuracy
    budget = Budget(run.settings.seconds, cores)
    studies: list[Study] = []
    outcomes: list[Outcome] = []

    def doing() -> str:
        if len(outcomes) == len(studies):
            return "meshing"
        which = f" of mesh {len(outcomes) + 1} of {len(studies)}" * (len(studies) > 1)
        return studies[len(outcomes)].doing + which

    with Reporter(doing, shown=progress):
        only = None if problem.parameters else np.zeros(0)
        studies += [
            Study(level, accuracy, budget, run.seed, only)
            for level in coarse_levels(lagrangian_of(problem), journal, only)
        ]
        for study in studies:
            study.begin()
        for study in studies:
            study.adaptation.largest_elsewhere = _largest([s for s in studies if s is not study])
            outcomes.append(study.finish())
    estimate = estimate_of(outcomes, _largest(studies), 0.0)
    record = {
        **run.identity(),
        **judge(problem, estimate, accuracy, had_time=budget.has_time),
        "accuracy": accuracy,
        "threads": cores.count,
        "meshes": list(map(mesh_record, studies, outcomes)),
        "device": "cpu",
        "machine": machine(),
        "versions": provenance.versions(),
        "commit": provenance.commit(),
        "seconds": budget.spent,
    }
    return ElementSolution([outcome.expansion for outcome in outcomes], record)


def solve_resumably(
    run: Run, workers: Workers | None, folder: Path | None, *, progress: bool
) -> ElementSolution:
    """Its solves are kept in a `folder`, and are taken from there if they were made before."""
    journal = Journal(folder)
    if folder:
        identity = run.identity()
        # A problem that was stored and read again has its signature up to rounding only.
        identity["signature"] = [f"{value:.9g}" for value in identity["signature"]]
        journal.begin(identity, provenance.code_hash())
    jobs, scheduler = (workers.jobs, workers.scheduler) if workers else (None, None)
    try:
        with cores_for(jobs, scheduler) as cores:
            return solve(run, cores, journal, progress=progress)
    except KeyboardInterrupt:
        journal.write()
        raise


def has_mesher(problem: Problem) -> bool:
    """Whether this machine can make its meshes."""
    if meshing.available():
        return True
    try:
        return meshing.can_mesh(lagrangian_of(problem).problem)
    except AonnError:
        return False


def _largest(studies: Sequence[Study]) -> float:
    return max((study.adaptation.largest_control for study in studies), default=0.0)


def coarse_levels(lagrangian: Lagrangian, journal: Journal, mu: np.ndarray | None) -> list[Level]:
    """The coarse meshes, with their elements: for all parameters, or for `mu` (D,) alone."""
    problem = lagrangian.problem
    meshing.require_for(problem)
    if mu is None:
        ranges = smooth_ranges(lagrangian.stated)
    else:
        place = tuple(to_unit(problem, mu[None])[0])
        ranges = [Range(place, place)]
    stretched = meshing.is_grid(problem)
    every = (own for within in ranges for own in meshing.coarse_meshes(problem, within))
    return [_level(lagrangian, Mesh.of(own, stretched=stretched), journal) for own in every]


def _level(lagrangian: Lagrangian, mesh: Mesh, journal: Journal) -> Level:
    if not isinstance(lagrangian, TimeLagrangian):
        order, richer_by = choose_orders(lagrangian, len(mesh))
        system = System(lagrangian, boundary_of(lagrangian, mesh.coarse), mesh, order)
        return Level(system, richer_by, journal)
    order, richer_by, stages = usual_orders(lagrangian)
    order, richer_by = choose_orders(lagrangian, len(mesh), (order, richer_by))
    mesh = SpanMesh.over(mesh, first_steps(lagrangian.stated, mesh.coarse.range))
    system = TimeSystem(lagrangian, boundary_of(lagrangian, mesh.coarse), mesh, order, stages)
    return TimeLevel(system, richer_by, journal)

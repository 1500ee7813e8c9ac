"""Solves at one parameter after another, each on a mesh of its own."""

from collections.abc import Sequence

import numpy as np

from aonn.elements import meshing
from aonn.elements.adaptive.budget import Budget
from aonn.elements.adaptive.study import Study
from aonn.elements.adaptive.workers import one_thread
from aonn.elements.solution import ElementSolution
from aonn.elements.solving import Settings, coarse_levels
from aonn.elements.time.lagrangian import lagrangian_of
from aonn.elements.verdict import estimate_of, judge, mesh_record
from aonn.problem.problem import Problem
from aonn.runtime.journal import Journal
from aonn.runtime.memory import reporting_memory


class SingleSolver:
    """Its solves share only the symbolic work. Raises `AonnError` if elements decline a problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.lagrangian = problem, lagrangian_of(problem)
        meshing.require_for(self.lagrangian.problem)

    @reporting_memory()
    @one_thread()
    def solve(self, mu: Sequence[float] | np.ndarray, accuracy: float) -> ElementSolution:
        """A solution that holds at these parameters only. Its record has the status."""
        values, budget = np.array(mu, dtype=np.float64), Budget(Settings().seconds)
        (level,) = coarse_levels(self.lagrangian, Journal(), values)
        study = Study(level, accuracy, budget, 0, values)
        study.begin()
        outcome = study.finish()
        estimate = estimate_of([outcome], study.adaptation.largest_control, 0.0)
        record = judge(self.problem, estimate, accuracy, had_time=budget.has_time)
        record |= {"accuracy": accuracy, "meshes": [mesh_record(study, outcome)]}
        return ElementSolution([outcome.expansion], record, values.tolist())

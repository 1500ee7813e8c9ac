"""Snapshots on a Dask cluster. A system travels as it is stored, and a worker keeps the latest."""

import functools
import math
import uuid
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aonn import storage
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.newton import Iterate, Tolerance
from aonn.elements.discrete.solver import Solver
from aonn.elements.discrete.system import System
from aonn.elements.expansion import Expansion
from aonn.elements.time.lagrangian import lagrangian_of
from aonn.errors import AonnError
from aonn.problem.problem import Problem
from aonn.runtime.chunks import spans
from aonn.runtime.journal import Journal

_KEPT = 2  # Systems that a worker keeps, with their factors.


@dataclass(frozen=True)
class Shipment:
    """Two are equal if their `names` are."""

    name: str
    problem: dict[str, Any] = field(compare=False)
    stated: dict[str, Any] = field(compare=False)
    arrays: storage.Arrays = field(compare=False)

    @classmethod
    def of(cls, system: System) -> "Shipment":
        stored = Expansion.constant(system, np.zeros(system.space.size)).to_archive()
        return cls(uuid.uuid4().hex, system.lagrangian.stated.to_dict(), *stored)


@functools.lru_cache(maxsize=_KEPT)
def _solver(shipment: Shipment) -> Solver:
    lagrangian = lagrangian_of(Problem.from_dict(shipment.problem))
    return Solver(
        Expansion.from_archive(lagrangian, shipment.stated, shipment.arrays).system, Journal()
    )


def _solve(
    shipment: Shipment, mu: np.ndarray, guesses: np.ndarray, tolerance: Tolerance
) -> Iterate:
    solver, found = _solver(shipment), []
    for rows in spans(0, len(mu), solver.system.at_once):
        found.append(solver.solve(Equations(solver.system, mu[rows]), guesses[rows], tolerance))
        solver.share()
    return Iterate(*map(np.concatenate, zip(*found, strict=True)))


class Cluster:
    """Solves a `system` on the workers of a Dask `client`."""

    def __init__(self, client: Any, system: System) -> None:
        self._client, self._shipment = client, Shipment.of(system)

    def solve(self, mu: np.ndarray, guesses: np.ndarray, tolerance: Tolerance) -> Iterate:
        """Each of the workers' threads gets a stretch of the parameters (m, D)."""
        client = self._client
        size = math.ceil(len(mu) / max(sum(client.nthreads().values()), 1))
        tasks = [
            client.submit(
                functools.partial(_solve, self._shipment, mu[k], guesses[k], tolerance), pure=False
            )
            for k in spans(0, len(mu), size)
        ]
        try:
            found = client.gather(tasks)
        except Exception as error:
            raise AonnError(f"the cluster gave up: {type(error).__name__}: {error}") from error
        return Iterate(*map(np.concatenate, zip(*found, strict=True)))

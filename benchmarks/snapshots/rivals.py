"""Tests 4, 5 and 6: where the snapshots go, in which order, and what is interpolated."""

import multiprocessing
from abc import ABC, abstractmethod
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.snapshots import meshes
from benchmarks.snapshots.elements import Data, Solver, Space
from benchmarks.snapshots.sparse_grid import SparseGrid

_EVENING = 0.8  # Test 4's radii are evenly spaced in this power.
_TOLERANCE = 3e-4  # Of the last Newton step, which is still taken.


class Recipe(NamedTuple):
    """The elements' `degree`, the `cells` along a side, and the snapshots along each axis."""

    degree: int
    cells: int
    snapshots: tuple[int, ...]


class Rival(ABC):
    """Construction solves all snapshots. Each of the `workers` takes a share of them."""

    def __init__(self, recipe: Recipe, workers: int) -> None:
        self.recipe = recipe
        self.prepare()
        shares = np.array_split(np.arange(recipe.snapshots[0]), workers)
        if workers == 1:
            self.interpolate(self.solve(shares[0]))
            return
        with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
            self.interpolate(np.concatenate(list(pool.map(self.solve, shares))))

    @abstractmethod
    def prepare(self) -> None:
        """Make the space, and place the snapshots."""

    @abstractmethod
    def solve(self, share: np.ndarray) -> np.ndarray:
        """The adjoint's coefficients at these indices of the first axis."""

    @abstractmethod
    def interpolate(self, adjoints: np.ndarray) -> None: ...

    @abstractmethod
    def control(self, x: np.ndarray, mu: tuple[float, ...]) -> np.ndarray:
        """At points (2, n)."""


def _ahead(known: list[np.ndarray], size: int) -> np.ndarray:
    """A guess at the next of evenly spaced solutions."""
    if len(known) > 1:
        return 2 * known[-1] - known[-2]
    return known[-1] if known else np.zeros((2, size))


class Plate(Rival):
    """The control is zero up to mu2 = 1. Above, the fields over mu2 - 1 are interpolated, and
    those do not change until the control first meets its upper bound.
    """

    DATA = partial(Data, source=0.0, cubic=0.0, alpha=1e-3, beta=0.0, bounds=(0, 10))
    LEAST_EXCESS = 0.2  # Of mu2 over 1. That bound is met later at all radii.

    def prepare(self) -> None:
        radii, heats = self.recipe.snapshots
        self.space = Space(meshes.plate(self.recipe.cells), self.recipe.degree)
        self.radii = np.linspace(0.05**_EVENING, 0.45**_EVENING, radii) ** (1 / _EVENING)
        self.excesses = np.geomspace(self.LEAST_EXCESS, 1.5, heats)

    def solve(self, share: np.ndarray) -> np.ndarray:
        lines: list[list[np.ndarray]] = []
        for radius in self.radii[share]:
            solver = Solver(self.space, partial(meshes.onto_plate, radius), _TOLERANCE)
            line: list[np.ndarray] = []
            for k, excess in enumerate(self.excesses):
                guess = _ahead(line, self.space.size) if k or not lines else lines[-1][0]
                data = self.DATA(excess * (solver.x[0] > 1))
                line.append(solver(data, excess * guess) / excess)
            lines.append(line)
        return np.array(lines)[:, :, 1]

    def interpolate(self, adjoints: np.ndarray) -> None:
        self.over_radius = CubicSpline(self.radii, adjoints)

    def control(self, x: np.ndarray, mu: tuple[float, ...]) -> np.ndarray:
        radius, excess = mu[0], max(mu[1] - 1, 0)
        along = CubicSpline(np.log(self.excesses), self.over_radius(radius))
        adjoint = excess * along(np.log(max(excess, self.LEAST_EXCESS)))
        return self.DATA(x).control(self.space.at(adjoint, meshes.from_plate(radius, x)))


class Sparse(Rival):
    DATA = partial(Data, source=0.0, cubic=1.0, alpha=0.002, bounds=(-12, 12))

    def prepare(self) -> None:
        self.space = Space(meshes.square(self.recipe.cells, -1), self.recipe.degree)
        self.weights = np.linspace(0.128, 0, self.recipe.snapshots[0])

    def solve(self, share: np.ndarray) -> np.ndarray:
        solver = Solver(self.space, meshes.onto_disc, _TOLERANCE)
        x1, x2 = solver.x
        target = 4 * np.sin(2 * np.pi * x1) * np.sin(np.pi * x2) * np.exp(x1)
        line: list[np.ndarray] = []
        for weight in self.weights[share]:
            line.append(solver(self.DATA(target, beta=weight), _ahead(line, self.space.size)))
        return np.array(line)[:, 1]

    def interpolate(self, adjoints: np.ndarray) -> None:
        self.along = CubicSpline(self.weights[::-1], adjoints[::-1])

    def control(self, x: np.ndarray, mu: tuple[float, ...]) -> np.ndarray:
        adjoint = self.space.at(self.along(mu[0]), meshes.from_disc(x))
        return self.DATA(x, beta=mu[0]).control(adjoint)


class Modes(Rival):
    """Test 6 with so many `parameters`. Its data is made as aonn/suite/test6.py makes it."""

    DATA = partial(Data, cubic=1.0, alpha=0.01, beta=0.0, bounds=(-4, 6))
    MODES = ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (2, 1), (1, 2), (2, 2), (3, 0), (0, 3))

    def __init__(self, parameters: int, recipe: Recipe, workers: int) -> None:
        self.amplitudes = 1 / (2 * np.arange(1, parameters + 1))
        super().__init__(recipe, workers)

    def prepare(self) -> None:
        self.space = Space(meshes.square(self.recipe.cells), self.recipe.degree)
        self.grid = SparseGrid(self.amplitudes, self.recipe.snapshots[0])

    @staticmethod
    def _wave(x: np.ndarray, i: int, j: int, phase: float) -> np.ndarray:
        """cos(i pi x1 - phase) cos(j pi x2 - phase), its gradient, and its Laplacian."""
        a, b = i * np.pi * x[0] - phase, j * np.pi * x[1] - phase
        value = np.cos(a) * np.cos(b)
        slopes = -i * np.pi * np.sin(a) * np.cos(b), -j * np.pi * np.cos(a) * np.sin(b)
        return np.array([value, *slopes, -(i * i + j * j) * np.pi**2 * value])

    @staticmethod
    def _bent(wave: np.ndarray, bend: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """wave exp(bend), and its Laplacian."""
        factor = np.exp(bend[0])
        mixed = 2 * (wave[1] * bend[1] + wave[2] * bend[2])
        curved = wave[0] * (bend[3] + bend[1] ** 2 + bend[2] ** 2)
        return wave[0] * factor, (wave[3] + mixed + curved) * factor

    def solve(self, share: np.ndarray) -> np.ndarray:
        solver = Solver(self.space, lambda places: places, _TOLERANCE)
        pairs = zip(self.amplitudes, self.MODES, strict=False)
        modes = np.array([a * self._wave(solver.x, *mode, 0) for a, mode in pairs])
        state, adjoint = (self._wave(solver.x, i, 1, np.pi / 2) for i in (1, 2))
        points = self.grid.points[share]
        found: list[np.ndarray] = []
        for k, mu in enumerate(points):
            bend = np.tensordot(mu, modes, 1)
            (y, bent_y), (p, bent_p) = self._bent(state, bend), self._bent(-0.08 * adjoint, -bend)
            data = self.DATA(y + bent_p - 3 * y * y * p, 0.0)
            data = data._replace(source=y * y * y - bent_y - data.control(p))
            gaps = np.abs((points[:k] - mu) * self.amplitudes).sum(1)
            found.append(solver(data, found[gaps.argmin()] if k else _ahead([], self.space.size)))
        return np.array(found)[:, 1]

    def interpolate(self, adjoints: np.ndarray) -> None:
        self.coefficients = self.grid.coefficients(adjoints)

    def control(self, x: np.ndarray, mu: tuple[float, ...]) -> np.ndarray:
        adjoint = self.grid.polynomials(np.array([mu]))[0] @ self.coefficients
        return self.DATA(x, 0.0).control(self.space.at(adjoint, x))

"""Solving a programme on pairs of meshes, graded by the solution, until the two of a pair agree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reference_solvers.adaptivity import (
    BETTER,
    CONSTANT,
    FAR_BETTER,
    LEAST_GROWTH,
    MARGIN,
    MAX_GROWTH,
    Adaptivity,
)
from reference_solvers.forms.statement import Statement
from reference_solvers.general.interior import COLD, WARM, InteriorPoint, Minimum
from reference_solvers.general.programme import Programme
from reference_solvers.general.recovery import Formula, formulas
from reference_solvers.general.sites import Stated
from reference_solvers.general.start import first_vector, vector_of
from reference_solvers.meshes.layout import Profile

MAX_ROUNDS = 4
# By dimension: unknowns of the states. Each solve factorises the whole system some twenty times.
MAX_UNKNOWNS = {1: 5000, 2: 20_000, 3: 8000}
QUICK, QUICK_ROOM = 3, 3  # A solve of at most so many iterations may have so many times more.


@dataclass(frozen=True)
class Level:
    programme: Programme
    minimum: Minimum
    controls: list[Formula]
    size: float

    @property
    def state(self) -> np.ndarray:
        return self.minimum.point.vector[: self.programme.states.space.dim()]

    @property
    def adjoint(self) -> np.ndarray:
        """With the sign for which the gradient is alpha u + adjoint."""
        return -self.minimum.point.multipliers[1 : 1 + len(self.state)]

    def norm(self, controls: Sequence[np.ndarray] = ()) -> float:
        """The L2 norm of its controls, less any other `controls` at their points."""
        values = [own.at(own.control.points) for own in self.controls]
        gaps = [a - b for a, b in zip(values, controls, strict=True)] if controls else values
        pairs = zip(self.controls, gaps, strict=True)
        return float(sum(np.sum(own.control.points.weights @ gap**2) for own, gap in pairs)) ** 0.5


def solve_in_rounds(
    stated: Stated, mu: Sequence[float], size: float, adaptivity: Adaptivity, tolerance: float
) -> tuple[Level, Level]:
    """The coarse and the fine level of the pair that agrees best."""

    def solve(coarsening: int, previous: Level | None) -> Level:
        programme = Programme(stated, mu, layout.mesh(size, coarsening))
        start = WARM if previous or stated["guessed"] else COLD
        if previous:
            vector = _transferred(previous, programme)
        else:
            vector = first_vector(programme, start.margin)
        minimum = InteriorPoint(programme, vector, start).minimise(tolerance)
        return Level(programme, minimum, formulas(programme, minimum.point), size * coarsening)

    layout, fine, best, least = Statement(stated).layout(size), None, None, np.inf
    for _ in range(MAX_ROUNDS):
        coarse = solve(2, fine)
        fine = solve(1, coarse)
        difference = _difference(coarse, fine)
        # A coarse pair may agree by chance, so ties go to the later one.
        if best is None or MARGIN * difference < least:
            best, least = (coarse, fine), difference
        if difference <= adaptivity.difference:
            break
        layout, gain = layout.regraded(_profile(fine))
        dimension = fine.programme.sites.dimension
        room = MAX_UNKNOWNS[dimension] / len(fine.state)
        room *= QUICK_ROOM if fine.minimum.iterations <= QUICK else 1
        if adaptivity.refine and room >= LEAST_GROWTH:
            # Cells are added only to a mesh that is graded well.
            size /= 1 if gain < FAR_BETTER else min(MAX_GROWTH, room) ** (1 / dimension)
        elif gain > BETTER:
            break
    assert best is not None
    return best


def _transferred(level: Level, programme: Programme) -> np.ndarray:
    states = programme.states
    state = states.transferred(level.programme.states, level.state)
    pairs = zip(level.controls, programme.variables.controls, strict=True)
    controls = [formula.at(control.nodes) for formula, control in pairs]
    return vector_of(programme, states.held(state, states.boundary_values), controls, WARM.margin)


def _difference(coarse: Level, fine: Level) -> float:
    """The controls' relative L2 distance."""
    pairs = zip(coarse.controls, fine.controls, strict=True)
    gap = fine.norm([earlier.at(own.control.points) for earlier, own in pairs])
    return gap and gap / max(gap, fine.norm())


def _profile(level: Level) -> Profile:
    """Each state, adjoint and smooth control of the whole domain counts by its variation."""
    states, whole = level.programme.states, level.programme.sites.whole
    volumes = whole.weights.reshape(states.mesh.num_cells(), -1).sum(axis=1)
    fields = [
        states.cell_values(coefficients, unknown)
        for coefficients in (level.state, level.adjoint)
        for unknown in states.unknowns
        if not unknown.is_pressure
    ]
    fields += [
        whole.rule.project(own.free)
        for own in level.controls
        if own.control.points is whole and own.control.stated["kind"] == "smooth"
    ]
    weights = []
    for field in fields:
        mean = np.average(field.mean(axis=1), axis=0, weights=volumes)
        variation, size = (volumes @ np.mean(a**2, axis=1).sum(1) for a in (field - mean, field))
        weight = 1 / variation if variation > CONSTANT**2 * size else 0.0
        weights.append(np.full((len(volumes), field.shape[2]), weight))
    mesh, values = states.mesh, np.concatenate(fields, axis=2)
    cells = mesh.cells().astype(np.int64)
    return Profile(level.size, mesh.coordinates(), cells, values, np.hstack(weights))

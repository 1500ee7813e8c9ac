"""All parameters of one coarse mesh: adapt it, interpolate snapshots, and check the result."""

import itertools
import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aonn.elements.adaptive.adaptation import Adaptation, Pilot, Solved
from aonn.elements.adaptive.budget import Budget
from aonn.elements.adaptive.comparison import field_weights
from aonn.elements.adaptive.finishing import Unfinished
from aonn.elements.adaptive.level import Level
from aonn.elements.adaptive.snapshots import MeshSnapshots, Pilots
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.newton import Tolerance
from aonn.elements.discrete.solver import UNSOLVED
from aonn.elements.discrete.violation import WEIGHT
from aonn.elements.expansion import Expansion
from aonn.parametric.fitting import Fit, noise_share
from aonn.parametric.radial import spread
from aonn.parametric.snapshots import relative
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import corners, from_unit, scattered, to_unit

_PASSING = 1.3  # So many times the mesh's share of the accuracy is not worth another mesh.
_INTERPOLATION = 0.5  # The share of the accuracy that is left to the interpolation.
_FINISHING = 0.1  # The share that is left to the Newton steps that finish a mere prediction.
_CORNERS, _FRESH_PILOTS, _ON_FEATURES = 4, 3, 12
_CROSSING = 0.01, 0.13, 0.38, 0.62, 0.87, 0.99  # Of a range. No snapshot sits on these.
_CANDIDATES = 16  # Random parameters, among which fresh pilots are chosen.
_INSET = 1e-3  # Of a range. Pilots stay so far from its ends and middle, on which snapshots sit.
_SCREENED = 48  # Parameters among which the least resolved are sought.
_APART = 0.1  # Of a range, between two of those.
_MOST_DRAWS, _MOST_FITS = 12, 3
_NOTABLE = 1.2  # An error that may be so many times the worst is measured on the final mesh.
_SMALLEST = 1e-12  # Of its largest. A field that gets smaller somewhere has no trend.


class Measurement(NamedTuple):
    """At `mu` (D,), the norms of the control's `error` and of the control; or an `obstacle`.

    `violation` is that of the constraints, relatively.
    """

    mu: np.ndarray
    error: float
    norm: float
    obstacle: str | None = None
    violation: float = 0.0

    def relative(self, largest: float) -> float:
        return math.inf if self.obstacle else relative(self.error, self.norm, largest)

    def shortfall(self, largest: float) -> float:
        """What must be within the accuracy."""
        return max(self.relative(largest), WEIGHT * self.violation)


class Outcome(NamedTuple):
    """`is_limited` if the mesh or the snapshots needed more memory or time than they may have."""

    expansion: Expansion
    measurements: list[Measurement]
    is_limited: bool


class Study:
    """Of the range of a `level`'s mesh, or of the parameters `mu` (D,) alone."""

    def __init__(
        self, level: Level, accuracy: float, budget: Budget, seed: int, mu: np.ndarray | None = None
    ) -> None:
        self.problem, self.range = level.system.lagrangian.stated, level.system.mesh.coarse.range
        self._accuracy, self._budget, self._seed, self._only = accuracy, budget, seed, mu
        self.adaptation = Adaptation(level, accuracy, budget)
        self._draws = 0
        self._rivalled: list[Pilot] = []  # Those that seem to have a better branch.
        self.snapshots: MeshSnapshots | None = None

    @property
    def doing(self) -> str:
        """Words for a line of progress."""
        system = self.adaptation.level.system
        if self.snapshots and self.snapshots.solver.system is system:
            return f"{self.snapshots.count} snapshots on {len(system.mesh):,} cells"
        return f"refining {len(system.mesh):,} cells"

    def _within(self, mu: np.ndarray) -> np.ndarray:
        """Parameters of the whole box, shrunk into the range."""
        shares = to_unit(self.problem, mu).clip(_INSET, 1 - _INSET)
        return from_unit(self.problem, self.range.at(shares))

    @cached_property
    def _telling(self) -> np.ndarray:
        """Parameters (m, D) of the range that lie on the data's features."""
        mu = self.problem.features.telling_parameters(_ON_FEATURES, self._seed)
        return mu[self.range.holds(to_unit(self.problem, mu))]

    def _first_pilots(self) -> np.ndarray:
        if self._only is not None:
            return self._only[None]
        problem = self.problem
        middle = from_unit(problem, self.range.middle[None] + _INSET * self.range.widths)
        ends = self._within(corners(problem, _CORNERS, self._seed))
        return np.vstack([middle, ends, self._telling])

    def begin(self, guess: Solved | None = None) -> None:
        """Solve at the first pilots, which shows how large the fields get."""
        pilots = self.adaptation.added(self._first_pilots())
        pilots[0].solved = guess
        self.adaptation.solve(pilots)
        self._rivalled = [pilot for pilot in pilots if self.adaptation.other_branch(pilot)]

    def _adapt(self, pilots: list[Pilot]) -> None:
        """Until the mesh also passes at parameters that it was not made for.

        Each draw that fails shows that something moves, and calls for one more that passes.
        """
        adaptation = self.adaptation
        target = adaptation.level.share * self._accuracy
        adaptation.adapt(pilots, target, _PASSING * target)
        passed = failed = 0
        while self._only is None and passed <= failed and self._draws < _MOST_DRAWS:
            if any(pilot.obstacle for pilot in adaptation.pilots):
                return  # No mesh will make this run converge.
            self._draws += 1
            before = adaptation.level
            adaptation.adapt(adaptation.added(self._in_gaps()), target, _PASSING * target)
            adaptation.anticipate(before)
            passed, failed = (passed + 1, failed) if adaptation.level is before else (0, failed + 1)

    def _in_gaps(self) -> np.ndarray:
        """Parameters for fresh pilots, far from the others."""
        mu = self._within(scattered(self.problem, _CANDIDATES, self._seed + self._draws))
        taken = np.vstack([pilot.mu for pilot in self.adaptation.pilots])
        free, taken = (to_unit(self.problem, own) for own in (mu, taken))
        return mu[spread(free, taken, np.ones(len(taken)), _FRESH_PILOTS)]

    def finish(self) -> Outcome:
        adaptation = self.adaptation
        self._adapt(adaptation.pilots)
        for pilot in self._rivalled:
            pilot.obstacle = pilot.obstacle or adaptation.other_branch(pilot)
        if self._only is not None or not any(pilot.errors for pilot in adaptation.pilots):
            expansion = Expansion.constant(adaptation.level.system, self._guess())
            found = [self._measured(pilot, expansion) for pilot in adaptation.pilots]
            return Outcome(expansion, found, adaptation.is_limited)
        for fits in range(1, _MOST_FITS + 1):
            outcome = self._interpolated()
            worst = max(m.shortfall(adaptation.sizes.control) for m in outcome.measurements)
            if worst <= self._accuracy or worst == math.inf or outcome.is_limited:
                break
            if fits < _MOST_FITS:
                self._adapt([pilot for pilot in adaptation.pilots if pilot.richer])
        return outcome

    def _guess(self) -> np.ndarray:
        """At the middle of the range."""
        mu = self.adaptation.pilots[0].mu
        guess = self.adaptation.guess(mu)
        return Equations(self.adaptation.level.system, mu).start() if guess is None else guess

    def _interpolated(self) -> Outcome:
        adaptation, accuracy = self.adaptation, self._accuracy
        sizes, system = adaptation.sizes, adaptation.level.system
        measured = {pilot: pilot.errors for pilot in adaptation.pilots if pilot.errors}
        of_mesh = max(errors.of_control(sizes) for errors in measured.values())
        tolerance = _INTERPOLATION * max(accuracy, of_mesh)

        places = to_unit(self.problem, np.vstack([pilot.mu for pilot in measured]))
        norms = np.array([errors.field_norms for errors in measured.values()])
        significant = np.array([errors.significant() for errors in measured.values()])
        where_largest = np.take_along_axis(significant, norms.argmax(0)[None], 0)[0]
        self.snapshots = solver = MeshSnapshots(
            adaptation.level.solver,
            Tolerance(tolerance * noise_share(len(places.T)), sizes.control),
            sizes,
            field_weights(system) * where_largest,
            _trends(self.problem, places, norms * significant),
            self._budget,
            Pilots(places, adaptation.guess),
        )
        guess = self._guess() / solver.factors(self.range.middle[None])
        fit = Fit(self.problem, solver, self.range, guess)
        suspects = np.vstack([places, self._along_features()])
        fit.fill(tolerance, suspects, self._seed + _MOST_DRAWS * self._draws)
        expansion = Expansion(system, fit.grid.polynomial, solver.trends)
        if solver.has_kinks and solver.exhausted:
            finishing = Tolerance(_FINISHING * accuracy, sizes.control)
            expansion = replace(
                expansion, finishing=finishing, missed=float(fit.probes.errors.max())
            )
        found = self._checked(expansion, fit, solver)
        found += [
            Measurement(mu, math.inf, 0.0, solver.solver.obstacle(mu)) for mu in solver.unsolved
        ]
        return Outcome(expansion, found, adaptation.is_limited or solver.is_limited)

    def _along_features(self) -> np.ndarray:
        """Places (m, D) that stay on one parameter's features while another crosses its range."""
        telling, count = to_unit(self.problem, self._telling), len(self.problem.parameters)
        if count < 2:
            return telling[:0]
        moved = []
        for axis, share in itertools.product(range(count), _CROSSING):
            moved.append(telling.copy())
            moved[-1][:, axis] = self.range.low[axis] + share * self.range.widths[axis]
        return np.unique(np.vstack(moved), axis=0)

    def _checked(self, expansion: Expansion, fit: Fit, solver: MeshSnapshots) -> list[Measurement]:
        """At the pilots on the final mesh, and wherever else the error may be notably larger."""
        adaptation, sizes = self.adaptation, self.adaptation.sizes
        current = [pilot for pilot in adaptation.pilots if pilot.richer or pilot.obstacle]
        found = [self._measured(pilot, expansion) for pilot in current]
        earlier = (pilot for pilot in adaptation.pilots if pilot not in current)
        doubts = {pilot: pilot.errors.of_control(sizes) for pilot in earlier if pilot.errors}
        probe = int(fit.probes.errors.argmax())
        mu = from_unit(self.problem, fit.probes.places[probe : probe + 1])
        doubts[Pilot(mu)] = _NOTABLE**2 * float(fit.probes.errors[probe])
        doubts |= self._least_resolved(fit, solver)
        for pilot in sorted(doubts, key=doubts.__getitem__, reverse=True):
            worst = max((own.relative(sizes.control) for own in found), default=0.0)
            if doubts[pilot] > _NOTABLE * worst:
                adaptation.pilots += [] if pilot in adaptation.pilots else [pilot]
                pilot.solved = Solved(expansion.system, expansion.predicted(pilot.mu))
                adaptation.measure(pilot)
                found.append(self._measured(pilot, expansion))
        return found

    def _least_resolved(self, fit: Fit, solver: MeshSnapshots) -> dict[Pilot, float]:
        """New pilots where the mesh suits the solution least, with the errors to expect there.

        A layer or a kink may move into coarse cells between two pilots. That shows in the
        `roughness`, which needs no solve, and which the pilots' errors put to scale.
        """
        problem, sizes = self.problem, self.adaptation.sizes
        pilots = self.adaptation.pilots
        known = {p: p.errors.of_control(sizes) for p in pilots if p.richer and p.errors}
        if not known:
            return {}
        mu = self._within(scattered(problem, _SCREENED, self._seed))
        places = to_unit(problem, np.vstack([*(pilot.mu for pilot in known), mu]))
        at_pilots, elsewhere = np.split(solver.roughness(places, fit.grid.polynomial), [len(known)])
        expected = _NOTABLE * elsewhere * max(known.values()) / (at_pilots.max() or 1.0)
        suspects, places = {}, places[len(known) :]
        for _ in range(_FRESH_PILOTS):
            worst = expected.argmax()
            suspects[Pilot(mu[worst][None])] = float(expected[worst])
            expected[(np.abs(places - places[worst]) <= _APART * self.range.widths).all(1)] = 0
        return suspects

    def _measured(self, pilot: Pilot, expansion: Expansion) -> Measurement:
        if pilot.richer is None or pilot.obstacle:
            return Measurement(pilot.mu[0], math.inf, 0.0, pilot.obstacle or UNSOLVED)
        try:
            errors = pilot.richer.errors(expansion.vectors(pilot.mu))
        except Unfinished as failure:
            return Measurement(pilot.mu[0], math.inf, 0.0, failure.obstacle)
        return Measurement(pilot.mu[0], errors.control, errors.norm, None, errors.violation)


def _trends(problem: Problem, places: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """(D, fields): how the logarithms of the fields' `norms` rise along logarithmic parameters."""
    logarithmic = np.array([parameter.log for parameter in problem.parameters])
    offsets, trends = (
        (places - places.mean(0)) * logarithmic,
        np.zeros((len(logarithmic), len(norms.T))),
    )
    present = (norms > _SMALLEST * norms.max(0)).all(0)
    trends[:, present] = np.linalg.lstsq(offsets, np.log(norms[:, present]), rcond=None)[0]
    return trends

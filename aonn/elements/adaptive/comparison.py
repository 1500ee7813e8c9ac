"""A vector's errors against the solution in a richer space, and the cells that cause them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.factors import Magnitudes
from aonn.elements.discrete.newton import Tolerance
from aonn.elements.discrete.solver import Solver
from aonn.elements.discrete.system import System
from aonn.elements.forms.integrand import Jet
from aonn.elements.mesh.mesh import Mesh
from aonn.parametric.snapshots import SMALL_SHARE, relative
from aonn.problem.sampling.parameters import from_unit
from aonn.runtime.journal import Journal

# Beside the control's relative error, that of a state and of an adjoint counts so much. It decides
# where the control sits on its bounds. A pressure need not be square integrable, and never counts.
_STATE_WEIGHT, _ADJOINT_WEIGHT = 0.3, 0.05
_VANISHING = 0.1  # A field that the richer space changes by this share of it is zero but for noise.
_NOISY = 30  # So is an adjoint whose relative error is so many times that of control and states.
_ROUNDING = 1e-9  # So is a field of this share of the size at which it would matter.
_TINY = 1e-300


@dataclass(frozen=True)
class Sizes:
    """The largest norms over the parameters: of the `control`, and (fields,) of the `fields`."""

    control: float
    fields: np.ndarray

    def including(self, control: float, fields: np.ndarray | float) -> "Sizes":
        return Sizes(max(self.control, control), np.maximum(self.fields, fields))


def field_weights(system: System) -> np.ndarray:
    states = system.problem.states
    counted = np.array([y.takes_condition for y in states for _ in y.labels])
    return np.concatenate([_STATE_WEIGHT * counted, _ADJOINT_WEIGHT * counted])


def field_errors(gaps: np.ndarray, norms: np.ndarray, sizes: Sizes) -> np.ndarray:
    """The `gaps` (..., fields) over the `norms`, or over a share of the largest `sizes`."""
    return gaps / (np.maximum(norms, SMALL_SHARE * sizes.fields) + _TINY)


class Level:
    """A mesh with two orders of elements: that of the solution, and a richer one to judge it."""

    def __init__(self, system: System, richer_by: int, journal: Journal) -> None:
        self.system, self.richer_by = system, richer_by
        self.rich = system.on(system.mesh, system.order + richer_by)
        self.solver, self.rich_solver = Solver(system, journal), Solver(self.rich, journal)
        self._raising = self.rich.space.interpolation(system.space)

    def on(self, mesh: Mesh) -> "Level":
        """The same orders on another mesh."""
        return Level(self.system.on(mesh, self.system.order), self.richer_by, self.solver.journal)

    def raised(self, vectors: np.ndarray) -> np.ndarray:
        """The same fields in the richer space."""
        return np.ascontiguousarray((self._raising @ vectors.T).T)

    def lowered(self, vectors: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((self._lowering @ vectors.T).T)

    @cached_property
    def _lowering(self) -> sparse.csr_array:
        return self.system.space.interpolation(self.rich.space)

    @cached_property
    def _magnitudes(self) -> Magnitudes:
        system = self.system
        equations = Equations(
            system, from_unit(system.problem, system.mesh.coarse.range.middle[None])
        )
        return Magnitudes(system, equations.matrices(equations.start()))

    def rounding(self, vectors: np.ndarray) -> np.ndarray:
        """(fields,): in `vectors` (1, size), how large each may be by rounding alone."""
        with np.errstate(all="ignore"):
            sizes = _ROUNDING * self._magnitudes.mattering(vectors)[0]
        return np.where(np.isfinite(sizes), sizes, 0)

    def richer(
        self, mu: np.ndarray, vectors: np.ndarray, tolerance: Tolerance
    ) -> "RicherSolution | None":
        """At one parameter (1, D), starting from `vectors` of the solution's space."""
        equations = Equations(self.rich, mu)
        found = self.rich_solver.solve(equations, self.raised(vectors), tolerance)
        return RicherSolution(self, equations, found.vectors) if found.converged[0] else None


@dataclass(frozen=True)
class Errors:
    """L2 norms of a control's error and of the right control, and the same for each field."""

    control: float
    norm: float
    fields: np.ndarray
    field_norms: np.ndarray

    def of_control(self, sizes: Sizes) -> float:
        return relative(self.control, self.norm, sizes.control)

    def significant(self) -> np.ndarray:
        """(fields,): which are more than the noise around a field that is zero, or nearly so."""
        states, adjoints = np.split(self.fields / (self.field_norms + _TINY), 2)
        others = max(self.control / (self.norm + _TINY), *states[states < _VANISHING], 0)
        return np.append(states < _VANISHING, adjoints < min(_VANISHING, _NOISY * others))


class RicherSolution:
    """The solution at one parameter in a level's richer space."""

    def __init__(self, level: Level, equations: Equations, vectors: np.ndarray) -> None:
        self.level, self.equations, self.vectors = level, equations, vectors
        self.mu, self._control = equations.mu, equations.control(vectors)[0]
        self.norm = float(np.linalg.norm(self._control))
        self.field_norms = level.rich.sizes(vectors)[0]

    def errors(self, vectors: np.ndarray) -> Errors:
        """Of `vectors` (1, size) in the solution's space."""
        raised = self.level.raised(vectors)
        gap = float(np.linalg.norm(self.equations.control(raised)[0] - self._control))
        gaps = self.level.rich.sizes(raised - self.vectors)[0]
        gaps += self.level.rounding(vectors)  # Two solves may well round alike.
        return Errors(gap, self.norm, gaps, self.field_norms)

    def residuals(self, vectors: np.ndarray) -> tuple[float, float, float]:
        """L2 norms for `vectors` of the solution's space: of the control, and about those of the
        residuals of the state equations and of the adjoint equations.
        """
        rich, raised = self.level.rich, self.level.raised(vectors)
        volume = sum(
            term.geometry.weights.sum() for term in self.equations.terms[: len(rich.interior)]
        )
        shares = rich.scales(np.ones((1, len(rich.space.spans))))
        densities = self.equations.residual(raised) * rich.free / (shares * np.sqrt(volume))
        adjoint, state = np.linalg.norm(densities.reshape(2, -1), axis=1).tolist()
        return float(np.linalg.norm(self.equations.control(raised))), state, adjoint

    def indicators(self, equations: Equations, vectors: np.ndarray, sizes: Sizes) -> np.ndarray:
        """(cells,): each cell's share of the squared relative errors of control, fields and cost.

        The `vectors` solve the `equations`. An error is a cell's own, or it has spread from cells
        with errors in the gradients.
        """
        raised, errors = self.level.raised(vectors), self.errors(vectors)
        significant, weights = errors.significant(), field_weights(self.level.rich)
        gaps = errors.fields - self.level.rounding(vectors)  # No finer mesh lessens that.
        fields = field_errors(gaps, errors.field_norms, sizes) * weights
        control = errors.of_control(sizes) ** 2
        of_cost, by_rule = self._cost_errors(equations, vectors)
        in_gradients = self._gradient_errors(raised, significant)
        own = control * self._own_errors(errors)
        total = control + np.square(fields[significant]).sum() + of_cost
        spread = max(total - own.sum() - by_rule.sum(), 0)
        return own + by_rule + spread * _shares(in_gradients)

    def _own_errors(self, errors: Errors) -> np.ndarray:
        """(cells,): the shares of the control's squared error that the space cannot represent."""
        representable = self.level.raised(self.level.lowered(self.vectors))
        gaps = self.equations.control(representable)[0] - self._control
        squares = self.equations.by_cell(np.square(gaps))
        return squares / (max(squares.sum(), errors.control**2) + _TINY)

    def _cost_errors(self, equations: Equations, vectors: np.ndarray) -> tuple[float, np.ndarray]:
        """The squared relative error of J, and (cells,) the part that the quadrature makes."""
        cost, size = self.equations.cost_by_cell(self.vectors)
        plain = equations.cost_by_cell(vectors).shares
        by_richer_rule = self.equations.cost_by_cell(self.level.raised(vectors)).shares
        missed = np.abs(by_richer_rule - plain) / (size + _TINY)
        error = ((cost.sum() - plain.sum()) / (size + _TINY)) ** 2
        return error, min(error, missed.sum() ** 2) * _shares(missed**2)

    def _gradient_errors(self, raised: np.ndarray, significant: np.ndarray) -> np.ndarray:
        """(cells,): the squares, each field's against its own gradient."""
        rich, both = self.level.rich, np.vstack([self.vectors - raised, self.vectors])
        counted = field_weights(rich) > 0
        counted &= significant if (counted & significant).any() else True
        total = np.zeros(len(rich.mesh))
        for field in np.flatnonzero(counted).tolist():
            wanted = {str(axis): Jet(field, axis) for axis in range(rich.mesh.dimension)}
            squares, volume = np.zeros((2, len(rich.mesh))), 0.0
            for _, quadrature, geometry, _ in self.equations.terms[: len(rich.interior)]:
                slopes = quadrature.jets(geometry, both, wanted).values()
                density = geometry.weights * sum(slope * slope for slope in slopes)
                squares[:, quadrature.cells] = density.sum(2)
                volume += geometry.weights.sum()
            # A constant field has no gradient, so its size over the domain's length counts too.
            level = self.field_norms[field] ** 2 * volume ** (1 - 2 / rich.mesh.dimension)
            total += squares[0] / (squares[1].sum() + level + _TINY)
        return total


def _shares(values: np.ndarray) -> np.ndarray:
    return values / values.sum() if values.any() else np.full(len(values), 1 / len(values))

"""A vector's errors against the solution in a richer space, and the cells that cause them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.magnitudes import Magnitudes
from aonn.elements.discrete.placed import Placed
from aonn.elements.discrete.system import System
from aonn.elements.discrete.violation import WEIGHT, violation, violation_by_cell
from aonn.elements.forms.layout import Jet
from aonn.parametric.snapshots import SMALL_SHARE, relative
from aonn.problem.sampling.parameters import from_unit

# Beside the control's relative error, that of a state and of an adjoint counts so much. It decides
# where the control sits on its bounds. A pressure need not be square integrable, and never counts.
_STATE_WEIGHT, _ADJOINT_WEIGHT = 0.3, 0.05
# The same for fields with poles. An adjoint's would call for cells that gain the control nothing.
_POLAR_WEIGHTS = 0.05, 0.0
_VANISHING = 0.1  # A field that the richer space changes by this share of it is zero but for noise.
_NOISY = 30  # So is an adjoint whose relative error is so many times that of control and states.
_ROUNDING = 1e-9  # So is a field of this share of the size at which it would matter.
_MISFIT = 1e-3  # The cost of a perfect fit is zero. It counts as if the states were so far off.
_TINY = 1e-300


@dataclass(frozen=True)
class Sizes:
    """The largest norms over the parameters: of the `control`, and (fields,) of the `fields`."""

    control: float
    fields: np.ndarray

    def including(self, control: float, fields: np.ndarray | float) -> "Sizes":
        return Sizes(max(self.control, control), np.maximum(self.fields, fields))


def field_weights(system: System) -> np.ndarray:
    """(fields,). A smooth control counts as the control already."""
    state, adjoint = np.where(
        system.lagrangian.has_poles, _POLAR_WEIGHTS, (_STATE_WEIGHT, _ADJOINT_WEIGHT)
    )
    return _by_field(system, state, adjoint, 0.0) * _square_integrable(system)


def _by_field(system: System, state: float, adjoint: float, control: float) -> np.ndarray:
    count = system.lagrangian.layout.states
    return np.repeat([state, adjoint, control], [count, count, len(system.space.spans) - 2 * count])


def _square_integrable(system: System) -> np.ndarray:
    """(fields,): all but the pressures, which have a lower order."""
    return np.equal(system.space.orders, system.order)


def field_errors(gaps: np.ndarray, norms: np.ndarray, sizes: Sizes) -> np.ndarray:
    """The `gaps` (..., fields) over the `norms`, or over a share of the largest `sizes`."""
    return gaps / (np.maximum(norms, SMALL_SHARE * sizes.fields) + _TINY)


class Comparison:
    """A `system`, and a `rich` one on the same mesh. They differ in some of its `items`."""

    def __init__(self, system: System, rich: System, items: slice) -> None:
        self.system, self.rich, self.items = system, rich, items
        self._raising = rich.space.interpolation(system.space)

    def raised(self, vectors: np.ndarray) -> np.ndarray:
        """The same fields in the richer space."""
        return np.ascontiguousarray((self._raising @ vectors.T).T)

    def lowered(self, vectors: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((self._lowering @ vectors.T).T)

    @cached_property
    def _lowering(self) -> Any:
        return self.system.space.interpolation(self.rich.space)

    @cached_property
    def _magnitudes(self) -> Magnitudes:
        system = self.system
        equations = Equations(
            system, from_unit(system.problem, system.mesh.coarse.range.middle[None])
        )
        return equations.hessian(equations.start()).fields.magnitudes()

    def rounding(self, vectors: np.ndarray) -> np.ndarray:
        """(fields,): in `vectors` (1, size), how large each may be by rounding alone."""
        with np.errstate(all="ignore"):
            sizes = _ROUNDING * self._magnitudes.mattering(vectors)[0]
        return np.where(np.isfinite(sizes), sizes, 0)


@dataclass(frozen=True)
class Errors:
    """L2 norms of a control's error and of the right control, and the same for each field.

    The first so many fields are `states`. `violation` is that of the constraints, relatively.
    """

    control: float
    norm: float
    fields: np.ndarray
    field_norms: np.ndarray
    states: int
    violation: float

    def of_control(self, sizes: Sizes) -> float:
        return relative(self.control, self.norm, sizes.control)

    def significant(self) -> np.ndarray:
        """(fields,): which are more than the noise around a field that is zero, or nearly so."""
        relative = self.fields / (self.field_norms + _TINY)
        states, adjoints, controls = np.split(relative, [self.states, 2 * self.states])
        others = max(self.control / (self.norm + _TINY), *states[states < _VANISHING], 0)
        is_clear = adjoints < min(_VANISHING, _NOISY * others)
        return np.concatenate([states < _VANISHING, is_clear, controls < _VANISHING])


class Shortfall(NamedTuple):
    """The `total` of the squared relative errors and violations, and some of its parts.

    `control` is a square too. `fields` has weighted errors, and `by_rule` each item's share of the
    squared error that the quadrature makes in J.
    """

    total: float
    errors: Errors
    control: float
    fields: np.ndarray
    by_rule: np.ndarray


class RicherSolution:
    """The solution at one parameter in a level's richer space."""

    def __init__(self, level: Comparison, equations: Equations, vectors: np.ndarray) -> None:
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
        broken = float(violation(self.equations, raised)[0])
        states = self.level.rich.lagrangian.layout.states
        return Errors(gap, self.norm, gaps, self.field_norms, states, broken)

    def residuals(self, vectors: np.ndarray) -> tuple[float, float, float]:
        """L2 norms for `vectors` of the solution's space: of the control, and about those of the
        residuals of the state equations and of the adjoint equations.
        """
        rich, raised = self.level.rich, self.level.raised(vectors)
        volume = sum(
            term.geometry.weights.sum() for term in self.equations.terms[: len(rich.interior)]
        )
        shares = rich.scales(np.ones((1, len(rich.space.spans))))
        residuals = self.equations.residual(raised) * rich.free
        densities = residuals / (np.where(shares > 0, shares, np.inf) * np.sqrt(volume))
        adjoint, state = (
            float(np.linalg.norm(densities[:, k])) for k in (rich.states, rich.adjoints)
        )
        return float(np.linalg.norm(self.equations.control(raised))), state, adjoint

    def shortfall(self, equations: Equations, vectors: np.ndarray, sizes: Sizes) -> Shortfall:
        """Of `vectors` that solve the `equations`."""
        errors = self.errors(vectors)
        gaps = errors.fields - self.level.rounding(vectors)  # No finer mesh lessens that.
        fields = field_errors(gaps, errors.field_norms, sizes) * field_weights(self.level.rich)
        control = errors.of_control(sizes) ** 2
        of_cost, by_rule = self._cost_errors(equations, vectors)
        total = control + np.square(fields[errors.significant()]).sum() + of_cost
        total += (WEIGHT * errors.violation) ** 2
        return Shortfall(total, errors, control, fields, by_rule)

    def indicators(self, vectors: np.ndarray, shortfall: Shortfall) -> np.ndarray:
        """(items,): the share of each in the `shortfall` of the `vectors`.

        An error of the control, the fields or the cost is a cell's own, or it has spread from cells
        with errors in the gradients.
        """
        total, errors, control, fields, by_rule = shortfall
        raised, significant = self.level.raised(vectors), errors.significant()
        in_gradients, widths = self._gradient_errors(raised)
        polar = _by_field(self.level.rich, *self.level.rich.lagrangian.has_poles, False)
        own = by_rule + control * self._own_errors(errors) + self._violations(raised)
        for field in np.flatnonzero(polar & significant):
            own += fields[field] ** 2 * _shares(widths**2 * in_gradients[field])
        spread = max(total - own.sum(), 0)
        return own + spread * self._sources_of_error(in_gradients, polar, significant)

    def _violations(self, raised: np.ndarray) -> np.ndarray:
        """(cells,): the shares of the squared violation, as it counts beside an error."""
        squares = np.square(WEIGHT * violation_by_cell(self.equations, raised)[self.level.items])
        return squares.max() * _shares(squares)

    def _sources_of_error(
        self, in_gradients: np.ndarray, polar: np.ndarray, significant: np.ndarray
    ) -> np.ndarray:
        """(cells,): shares, from each field's squared errors `in_gradients` (fields, cells).

        No mesh lessens that error at a pole. It spreads only as far as the other fields have errors
        in the same cell.
        """
        counted = _square_integrable(self.level.rich)
        smooth = counted & ~polar
        smooth &= significant if (smooth & significant).any() else True
        plain = in_gradients[smooth].sum(0)
        if not polar.any():
            return _shares(plain)
        states, adjoints = (_by_field(self.level.rich, k == 0, k == 1, False) for k in (0, 1))
        products = in_gradients[counted & states].sum(0) * in_gradients[counted & adjoints].sum(0)
        return (_shares(products) + _shares(plain if smooth.any() else products)) / 2

    def _own_errors(self, errors: Errors) -> np.ndarray:
        """(cells,): the shares of the control's squared error that the space cannot represent."""
        representable = self.level.raised(self.level.lowered(self.vectors))
        gaps = self.equations.control(representable)[0] - self._control
        squares = self.equations.by_cell(np.square(gaps))[self.level.items]
        return squares / (max(squares.sum(), errors.control**2) + _TINY)

    def _cost_errors(self, equations: Equations, vectors: np.ndarray) -> tuple[float, np.ndarray]:
        """The squared relative error of J, and (cells,) the part that the quadrature makes."""
        cost, _, size = self.equations.cost_by_cell(self.vectors)
        nudged = vectors.copy()
        nudged[:, equations.system.states] *= 1 + _MISFIT
        size = max(size, equations.cost_by_cell(equations.with_numbers(nudged)[0]).size)
        plain = equations.cost_by_cell(vectors)
        by_richer_rule = self.equations.cost_by_cell(self.level.raised(vectors)).shares
        missed = np.abs(by_richer_rule - plain.shares)[self.level.items] / (size + _TINY)
        error = ((cost - plain.total) / (size + _TINY)) ** 2
        return error, min(error, missed.sum() ** 2) * _shares(missed**2)

    def _gradient_errors(self, raised: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(fields, cells): the squares, each against its field's gradient. And (cells,) widths."""
        rich, both = self.level.rich, (self.vectors - raised, self.vectors)
        terms, d = self.equations.terms[: len(rich.interior)], rich.mesh.dimension
        volumes = self._by_cell(terms, [1.0] * len(terms))
        length = (volumes.sum() / rich.duration(self.mu)) ** (1 / d)
        found = np.zeros((len(rich.space.spans), len(rich.mesh)))
        for field in np.flatnonzero(_square_integrable(rich)).tolist():
            wanted = {str(axis): Jet(field, axis) for axis in range(d)}
            of_gap, of_field = (self._by_cell(terms, _squares(terms, own, wanted)) for own in both)
            # A constant field has no gradient, so its size over the domain's length counts too.
            level = self.field_norms[field] ** 2 * volumes.sum() / length**2
            found[field] = of_gap / (of_field.sum() + level + _TINY)
        return found, volumes ** (1 / d)

    def _by_cell(self, terms: list[Placed], densities: Iterable[np.ndarray | float]) -> np.ndarray:
        total = np.zeros(len(self.level.rich.mesh.dimensions))
        for term, density in zip(terms, densities, strict=True):
            term.gather(term.geometry.weights * density, total)
        return total[self.level.items]


def _squares(terms: list[Placed], vectors: np.ndarray, wanted: dict[str, Jet]) -> Iterator[Any]:
    return (sum(own * own for own in term.jets(vectors, wanted).values()) for term in terms)


def _shares(values: np.ndarray) -> np.ndarray:
    return values / values.sum() if values.any() else np.full(len(values), 1 / len(values))

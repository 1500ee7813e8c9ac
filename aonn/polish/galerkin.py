"""The correction at fixed parameters: Newton's method on the optimality system's moments."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.networks.ansatz import leibniz_transposed
from aonn.networks.correction import Correction
from aonn.networks.model import Model
from aonn.networks.sample import CHUNK, spans
from aonn.optimizers.residuals import slope
from aonn.problem.graph import Program
from aonn.problem.jets import jet_symbol
from aonn.problem.quadrature import Lattice
from aonn.problem.sampling import named

_NEWTON_STEPS = 8
_SHORTENINGS = (1.0, 0.5, 0.25, 0.125)
_TOLERANCE = 0.1
# Polynomials on the bounding box are nearly dependent on a domain that does not fill it.
_RIDGE = 1e-6
_WEIGHT = "_weight"

_Values = dict[str, Tensor]


class Slice(NamedTuple):
    """The coefficients (components, M), and two measures that carry the problem's weight hint.

    `mass` (M, M) holds the functions' mean products. `effect` is the control's root-mean-square
    change. Stacked, each has one more axis in front.
    """

    coefficients: Tensor
    mass: Tensor
    effect: Tensor


class Galerkin:
    """The state and adjoint equations, with the recovered control in place of the control.

    `blocks` maps a row and a component to the index among the `slopes` of each channel in use.
    """

    def __init__(self, model: Model, correction: Correction, lattice: Lattice) -> None:
        self.model, self.correction, self._lattice = model, correction, lattice
        system = model.problem.system
        recovered = dict(zip(system.control, system.recovered(), strict=True))
        rows = [row.xreplace(recovered) for row in (*system.state, *system.adjoint)]
        slopes: list[sympy.Expr] = []
        self.blocks: dict[tuple[int, int], dict[int, int]] = {}
        for r, row in enumerate(rows):
            for name, (k, channel) in correction.symbols.items():
                if row.has(jet_symbol(name)):
                    self.blocks.setdefault((r, k), {})[channel] = len(slopes)
                    slopes.append(slope(row, name))
        self.rows, self.slopes = Program(rows), Program(slopes)
        self.control = Program(system.recovered())
        self._weight = Program([model.problem.hints.weight])

    def solve(self, mu: np.ndarray) -> Iterator[Slice]:
        """The slices at the parameters (m, D). The networks pass over several at once."""
        model, needed = self.model, self.rows.names | self.control.names
        for group in spans(0, len(mu), max(12 * CHUNK // self._lattice.count, 1)):
            points, _, owner = self._lattice(mu[group])
            if not len(owner):
                yield from (self.blank() for _ in mu[group])
                continue
            sample = model.sample(points)
            values = named(model.problem, sample.points) | model.jets(sample, needed)
            values[_WEIGHT] = self._weight(values)[0]
            polynomials, stop = self.correction.polynomials(sample.points), 0
            for count in owner.bincount(minlength=group.stop - group.start).tolist():
                part = slice(stop, stop := stop + count)
                if count == 0:
                    yield self.blank()
                    continue
                maps = self.correction.channel_maps(sample.points[:, part.start])
                start = {name: column[part] for name, column in values.items()}
                shape = sample.shapes[:1, :, part]
                yield _Equations(self, start, shape, polynomials[:, part], maps).solve()

    def blank(self) -> Slice:
        """No correction, as for a domain so thin that it holds no point of the lattice."""
        components, modes = len(self.correction.labels), len(self.correction.degrees)
        return Slice(*map(self.model.like.new_zeros, ((components, modes), (modes, modes), ())))


class _Equations:
    """One slice: the networks' jets at the `start`, and the functions, on its lattice."""

    def __init__(
        self, system: Galerkin, start: _Values, shape: Tensor, polynomials: Tensor, maps: Tensor
    ) -> None:
        self._system, self._channels = system, system.model.problem.system.channels
        self._start, self._shape, self._polynomials, self._maps = start, shape, polynomials, maps
        self._functions = polynomials * shape[0, 0]

    def solve(self) -> Slice:
        """Each step must shorten the next one, so a failure ends no worse than it began."""
        weighted = self._functions * self._start[_WEIGHT]
        mass = weighted @ weighted.T / weighted.shape[1]

        def sizes(step: Tensor) -> Tensor:
            return (step @ mass * step).sum(1).abs().sqrt()

        coefficients, values, units = self._system.blank().coefficients, self._start, None
        moments = self._moments(values)
        for _ in range(_NEWTON_STEPS):
            factors = torch.linalg.lu_factor_ex(self._matrix(values))[:2]
            step = torch.linalg.lu_solve(*factors, moments).view_as(coefficients)
            units = sizes(step) + 1e-300 if units is None else units
            for share in _SHORTENINGS:
                trial = coefficients - share * step
                values = self._values(trial)
                moments = self._moments(values)
                following = torch.linalg.lu_solve(*factors, moments).view_as(trial)
                remaining = (sizes(following) / units).norm()
                if remaining < (sizes(step) / units).norm():
                    break
            else:
                values = self._values(coefficients)
                break
            coefficients = trial
            if remaining < _TOLERANCE:
                coefficients = trial - following
                break
        change = self._system.control(values) - self._system.control(self._start)
        effect = (self._start[_WEIGHT] * change).square().sum(0).mean().sqrt()
        return Slice(coefficients, mass, effect)

    def _values(self, coefficients: Tensor) -> _Values:
        plain = (coefficients @ self._maps).transpose(0, 1) @ self._polynomials
        return self._system.correction.added(self._start, self._shape, plain)

    def _moments(self, values: _Values) -> Tensor:
        return (self._system.rows(values) @ self._functions.T).view(-1, 1)

    def _matrix(self, values: _Values) -> Tensor:
        slopes = self._system.slopes(values)
        count, modes = len(self._system.correction.labels), len(self._functions)
        matrix = slopes.new_zeros((count, modes, count, modes))
        derivatives = self._maps[1:] @ self._polynomials
        for (r, k), entries in self._system.blocks.items():
            seed = torch.zeros_like(self._shape)
            seed[0, list(entries)] = slopes[list(entries.values())]
            first, *others = leibniz_transposed(self._shape, seed, self._channels)[0]
            trials = self._polynomials * first
            if any(entries):
                for derivative, factor in zip(derivatives, others, strict=True):
                    trials.addcmul_(derivative, factor)
            matrix[r, :, k] = self._functions @ trials.T
        matrix = matrix.view(count * modes, -1)
        matrix.diagonal().mul_(1 + _RIDGE)
        return matrix

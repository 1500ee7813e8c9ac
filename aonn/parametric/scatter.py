"""For many parameters: snapshots scattered over their box, with radial functions between them."""

import math

import numpy as np
import torch

from aonn.parametric.interpolant import AMPLITUDES, CENTRES, Interpolant
from aonn.parametric.interpolation import Interpolation, Solver
from aonn.parametric.radial import Data, Fit, interpolate, spread
from aonn.problem.sampling.parameters import from_unit, scattered, to_unit

_CANDIDATES = 8192
_GROWTH = 0.8  # Each batch adds this share of the snapshots so far.
_TUNED_UP_TO = 400  # Snapshots. With more, each trial of a kernel or a scale takes too long.
_RESCALING, _WORTHWHILE = 1.6, 0.95


class ScatteredInterpolation(Interpolation):
    """Each parameter has a scale, which is large if it matters much.

    They start from those of an `earlier` interpolation, if that has any.
    """

    def __init__(self, solver: Solver, seed: int, earlier: Interpolation | None = None) -> None:
        super().__init__(solver)
        count = len(self.problem.parameters)
        centred = to_unit(self.problem, scattered(self.problem, _CANDIDATES, seed)) - 0.5
        # Interpolation is worst near the faces, so the places lie closer there, as Chebyshev's do.
        self._candidates = (1 + np.sin(np.pi * centred)) / 2
        self._places, self._snapshots = to_unit(self.problem, solver.mu), solver.known
        self._scales, self._error = np.ones(count), math.inf
        if isinstance(earlier, ScatteredInterpolation):
            self._scales = earlier._scales
        self._fit = self._fitted(None)

    @property
    def error(self) -> float:
        return self._error

    def _gaps(self, count: int) -> np.ndarray:
        free, taken = self._candidates * self._scales, self._places * self._scales
        return self._candidates[spread(free, taken, self._fit.misses.cpu().numpy(), count)]

    def suspects(self, count: int) -> np.ndarray:
        return from_unit(self.problem, self._gaps(count))

    def grow(self, room: int, tolerance: float) -> bool:
        count = min(math.ceil(_GROWTH * len(self._places)), room)
        if count < 1 or self._error <= tolerance:
            return False
        places = self._gaps(count)
        mu = from_unit(self.problem, places)
        self._snapshots = self._snapshots.followed_by(self._solve(mu, self.predicted(mu)))
        self._places = np.concatenate([self._places, places])
        self._error = float(self._snapshots.relative_change[-count:].max())
        self._fit = self._fitted(None if len(self._places) <= _TUNED_UP_TO else self._fit.choice)
        return True

    def _fitted(self, choice: int | None) -> Fit:
        snapshots, unknowns = self._snapshots, self._snapshots.masses.shape[1]
        trends, sizes = self._trends(from_unit(self.problem, self._places), snapshots)
        values = snapshots.coefficients.flatten(2) / sizes[:, :, None]
        price = (sum(snapshots.prices()) * sizes[:, :unknowns]).square()

        def data(scales: np.ndarray) -> Data:
            inputs = torch.from_numpy((2 * self._places - 1) * scales).to(values)
            return Data(inputs, values, snapshots.masses.flatten(2), price)

        fit = interpolate(data(self._scales), choice)
        tuned = 3 * len(self._scales) <= len(self._places) <= _TUNED_UP_TO
        for axis in range(len(self._scales)) if tuned else ():
            for factor in (_RESCALING, 1 / _RESCALING):
                scales = np.where(np.arange(len(self._scales)) == axis, factor, 1) * self._scales
                trial = interpolate(data(scales), fit.choice)
                if trial.score < _WORTHWHILE * fit.score:
                    self._scales, fit = scales, trial
                    break
        pairs = zip(self._scales.tolist(), self.problem.parameters, strict=True)
        inputs = tuple(scale * p.normalised() for scale, p in pairs)
        learnt = {CENTRES: data(self._scales).inputs, AMPLITUDES: fit.amplitudes}
        self.interpolant = Interpolant(self.problem, trends, inputs, fit.kernel, learnt)
        return fit

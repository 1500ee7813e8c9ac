"""For many parameters: slices scattered over their box, with radial functions between them."""

import math

import numpy as np
import torch

from aonn.parametric.interpolation import Atlas, Interpolant, control_units, prices
from aonn.parametric.radial import Data, Fit, interpolate, spread
from aonn.problem.sampling.parameters import from_unit, scattered, to_unit
from aonn.splines.galerkin.slices import Slices
from aonn.splines.refinement import Ladder, Rung

_CANDIDATES = 8192
_GROWTH = 0.8  # Each batch adds this share of the slices so far.
_TUNED_UP_TO = 400  # Slices. With more, each trial of a kernel or a scale takes too long.
_RESCALING, _WORTHWHILE = 1.6, 0.95


class ScatterAtlas(Atlas):
    """Each parameter has a scale, which is large if it matters much."""

    def __init__(self, ladder: Ladder, rung: Rung, seed: int, rough: Atlas | None = None) -> None:
        super().__init__(ladder, rung, rough)
        count = len(self.problem.parameters)
        centred = to_unit(self.problem, scattered(self.problem, _CANDIDATES, seed)) - 0.5
        # Interpolation is worst near the faces, so the slices lie closer there, as Chebyshev's do.
        self._candidates = (1 + np.sin(np.pi * centred)) / 2
        self._places, self._slices = to_unit(self.problem, ladder.mu), rung.slices
        self._scales, self._error = np.ones(count), math.inf
        if isinstance(rough, ScatterAtlas):
            self._scales = rough._scales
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
        self._slices = Slices.joined([self._slices, self._solve(from_unit(self.problem, places))])
        self._places = np.concatenate([self._places, places])
        self._error = float((self._slices.change / control_units(self._slices.norm))[-count:].max())
        self._fit = self._fitted(None if len(self._places) <= _TUNED_UP_TO else self._fit.choice)
        return True

    def _fitted(self, choice: int | None) -> Fit:
        slices, unknowns = self._slices, self._slices.masses.shape[1]
        trends, sizes = self._detrended(from_unit(self.problem, self._places), slices)
        values = slices.coefficients.flatten(2) / sizes[:, :, None]
        price = (sum(prices(slices)) * sizes[:, :unknowns]).square()

        def data(scales: np.ndarray) -> Data:
            inputs = torch.from_numpy((2 * self._places - 1) * scales).to(values)
            return Data(inputs, values, slices.masses.flatten(2), price)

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
        correction = self._correction(trends, inputs, fit.kernel)
        self.interpolant = Interpolant(correction, data(self._scales).inputs, fit.amplitudes)
        return fit

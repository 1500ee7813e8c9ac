"""A spline that is positive inside a smooth closed curve, so that the curve can bound a region."""

import numpy as np
import torch
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from aonn.geometry.loops import cross, turning
from aonn.geometry.solids.base import lattice
from aonn.symbolic.spline import Spline

ACCURACY = 2e-5  # Of the curve's extent: how far the spline's zeros may be from it.
_CELLS = 64, 128, 256, 512  # Across the curve, tried in turn.
_MARGIN = 8  # Cells around it.
_SATURATION = 3  # Cells. Further from the curve the spline levels off, well before any kink.


def level_inside(line: np.ndarray) -> Spline | None:
    """For the vertices (n, 2) of a fine line along the curve. None if it has too fine details.

    Close to the curve the spline is the signed distance. It is constant along its own border.
    """
    lower, widths = line.min(0), np.ptp(line, axis=0)
    tangents = np.roll(line, -1, 0) - np.roll(line, 1, 0)
    tangents *= turning(line) / np.linalg.norm(tangents, axis=1, keepdims=True)
    tree = KDTree(line)
    for cells in _CELLS:
        steps = np.arange(-_MARGIN, cells + _MARGIN + 1) / cells
        axes = [low + width * steps for low, width in zip(lower, widths, strict=True)]
        x = lattice(axes)
        nearest = tree.query(x)[1]
        scale = _SATURATION * widths.max() / cells
        values = scale * np.tanh(cross(tangents[nearest], x - line[nearest]) / scale)
        along_first = make_interp_spline(axes[0], values.reshape(len(steps), -1))
        along_both = make_interp_spline(axes[1], along_first.c.T)
        coefficients = np.pad(along_both.c.T[1:-1, 1:-1], 1, constant_values=-scale)
        spline = Spline([along_first.t, along_both.t], coefficients)
        if spline.at(*torch.from_numpy(line.T)).abs().max() <= ACCURACY * widths.max():
            return spline
    return None

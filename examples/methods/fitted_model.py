"""A NumPy model, fitted to labelled solves: aonn reproduce --methods aonn fitted_model.py

It takes any steady problem that has parameters, and one control in the whole domain.
"""

import numpy as np
from scipy.interpolate import RBFInterpolator, RegularGridInterpolator
from scipy.ndimage import distance_transform_edt

TRIAL, MOST = 4, 2000  # Solves.


def train(bench, seed, seconds):
    trial = bench.dataset(TRIAL, seed + 1, accuracy=1e-3)
    affordable = int(TRIAL * (0.8 * seconds / trial.seconds - 1))
    least = 2 * trial.mu.shape[1] + 2
    data = bench.dataset(min(max(affordable, least), MOST), seed, accuracy=1e-3)

    # The points are a grid. Those outside the domain take the value of the nearest one inside.
    axes = [np.unique(column) for column in data.x.T]
    images = data.control.reshape(len(data), *map(len, axes), -1)
    filled = []
    for image in images:
        outside = np.isnan(image[..., 0])
        nearest = distance_transform_edt(outside, return_distances=False, return_indices=True)
        filled.append(image[tuple(nearest)])

    centre, spread = data.mu.mean(0), data.mu.std(0)
    model = RBFInterpolator((data.mu - centre) / spread, np.array(filled))

    def predict(x, mu):
        (image,) = model((mu[None] - centre) / spread)
        return RegularGridInterpolator(axes, image, bounds_error=False, fill_value=None)(x)

    return predict

"""The collocation method Radau IIA on one step from 0 to 1 (Hairer and Wanner, 1996).

A state is the polynomial through its value at 0 and those at the stages, of which the last is at 1.
Its equation holds at the stages. An adjoint is the polynomial through its values at the stages.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi


class Mode(NamedTuple):
    """An eigenvalue of the stages' `slopes`, with its `left` and its `right` vector.

    One of a conjugate pair stands for both, and its right vector is doubled for that.
    """

    value: complex
    left: np.ndarray
    right: np.ndarray


class Radau(NamedTuple):
    """Attributes:
    places, weights: (s,), of the stages.
    slopes: (s, 1 + s), from the values at 0 and at the stages to the derivatives at the stages.
    continuous, broken: (1 + s, 1 + s), from the powers of the time to the weights of those values,
        for a state and for an adjoint.
    """

    places: np.ndarray
    weights: np.ndarray
    slopes: np.ndarray
    continuous: np.ndarray
    broken: np.ndarray
    modes: list[Mode]


def _lagrange(places: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.vander(places, increasing=True))


def _modes(matrix: np.ndarray) -> list[Mode]:
    values, vectors = np.linalg.eig(matrix)
    every = zip(values, np.linalg.inv(vectors), vectors.T, strict=True)
    return [
        Mode(value, left, 2 * right) if value.imag else Mode(value.real, left.real, right.real)
        for value, left, right in every
        if value.imag >= 0
    ]


@functools.cache
def radau(stages: int) -> Radau:
    places = np.append((roots_jacobi(stages - 1, 1, 0)[0] + 1) / 2, 1)
    continuous, broken = _lagrange(np.append(0, places)), _lagrange(places)
    exponents = np.arange(1, stages + 1)
    slopes = exponents * np.vander(places, increasing=True) @ continuous[1:]
    padded = np.pad(broken, ((0, 1), (1, 0)))
    return Radau(places, 1 / exponents @ broken, slopes, continuous, padded, _modes(slopes[:, 1:]))

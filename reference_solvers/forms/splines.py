"""A statement's measured data, which comes as tensor-product splines, on a mesh."""

import base64
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from reference_solvers.forms.quadrature import Quadrature


def spline_function(stored: Mapping[str, Any], arguments: Sequence[Any], mesh: Any) -> Any:
    """The function that forms see in place of the spline at `arguments`, which are UFL."""
    points = Quadrature(mesh)
    values = spline_values(stored, points.sample(list(arguments)))
    function = points.function(values[:, None], ())
    # Boundary data is evaluated at nodes, which rounding may put just outside the mesh.
    function.set_allow_extrapolation(True)
    return function


def _numbers(text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<f8").astype(np.float64)


def spline_values(stored: Mapping[str, Any], points: np.ndarray) -> np.ndarray:
    """(n,) values at points (n, d). Beyond its knots the spline keeps the value at their end."""
    coefficients = _numbers(stored["coefficients"]).reshape(stored["shape"])
    axes = []
    for x, text, count in zip(points.T, stored["knots"], stored["shape"], strict=True):
        knots = _numbers(text)
        degree = len(knots) - count - 1
        basis = BSpline.design_matrix(np.clip(x, knots[degree], knots[count]), knots, degree)
        indices, weights = basis.indices.reshape(len(x), -1), basis.data.reshape(len(x), -1)
        axes.append(list(zip(indices.T, weights.T, strict=True)))
    total = np.zeros(len(points))
    for factors in itertools.product(*axes):
        index, weight = zip(*factors, strict=True)
        total += coefficients[index] * np.prod(weight, axis=0)
    return total

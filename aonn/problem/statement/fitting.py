"""From values at points to a cubic spline: through them on a grid, and fitted otherwise."""

import functools
import math
from types import MappingProxyType

import numpy as np
from scipy import sparse
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.linalg import solveh_banded

from aonn.symbolic.spline import Spline

# Cubics have the two continuous derivatives that coefficients and boundary data need.
_DEGREE = 3
# Between neighbouring steps that differ by more, an interpolating spline magnifies noise.
_MOST_UNEVEN_STEPS = 5
# How far the spline reaches beyond the outermost points, in steps of the grid (enough for values
# at cell centres, or at inner nodes only) or in mean distances between scattered points.
_GRID_MARGIN = 1.01
_SCATTERED_MARGIN = 3
# On a line, the gap that random points leave at an end is often several mean distances.
_LEAST_SCATTERED_MARGIN = 0.02
# By dimension, cells along an axis. The most keep the fit within about a second and 200 MB.
MOST_CELLS = MappingProxyType({1: 100_000, 2: 160, 3: 18})
_FEWEST_CELLS = MappingProxyType({1: 64, 2: 48, 3: 12})
_CELLS_PER_POINT = 1.5
# The weight of the bending energy: it bridges gaps, and hardly moves the spline at the points.
_STIFFNESS = 1e-3
# A far smaller weight on slopes, which settles the fit where all points lie in one plane.
_TENSION = 1e-9
_POINTS_AT_ONCE = 20_000


def grid_spline(points: np.ndarray, values: np.ndarray) -> Spline | None:
    """The not-a-knot spline through `values` (n,) at `points` (n, d), which come in any order.

    None unless the points form a whole grid with no sudden change of step.
    """
    axes, places = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
    shape = tuple(map(len, axes))
    if math.prod(shape) != len(values) or not all(map(_is_even, axes)):
        return None
    coefficients = np.full(shape, np.nan)
    coefficients[places] = values
    if np.isnan(coefficients).any():
        return None
    knots = []
    for axis, x in enumerate(axes):
        degree = min(_DEGREE, len(x) - 1)
        low, high = x[0] - _GRID_MARGIN * (x[1] - x[0]), x[-1] + _GRID_MARGIN * (x[-1] - x[-2])
        knots.append(np.concatenate([[low] * (degree + 1), x[2:-2], [high] * (degree + 1)]))
        along = make_interp_spline(x, coefficients, degree, knots[-1], axis=axis)
        coefficients = np.moveaxis(along.c, 0, axis)
    return Spline(knots, coefficients)


def _is_even(axis: np.ndarray) -> bool:
    changes = np.diff(np.log(np.diff(axis)))
    return bool((np.abs(changes) <= np.log(_MOST_UNEVEN_STEPS)).all())


def fitted_spline(points: np.ndarray, values: np.ndarray, cells: int | None = None) -> Spline:
    """The least-squares spline with `cells` equal cells along each axis, and a little stiffness.

    It minimises the squared misfit plus a thin plate's bending energy. Each axis is measured by
    the extent of the points along it, so the fit is the same in any units.
    """
    count, dimension = points.shape
    across = count ** (1 / dimension)
    if cells is None:
        wanted = round(_CELLS_PER_POINT * across)
        cells = min(max(wanted, _FEWEST_CELLS[dimension]), MOST_CELLS[dimension])
    margin = np.ptp(points, axis=0) * max(_SCATTERED_MARGIN / across, _LEAST_SCATTERED_MARGIN)
    lower, upper = points.min(0) - margin, points.max(0) + margin
    unit_knots = np.arange(-_DEGREE, cells + _DEGREE + 1) / cells
    size, mean = cells + _DEGREE, values.mean()

    matrix, right = _energy(size, dimension), np.zeros(size**dimension)
    for start in range(0, count, _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        unit = (points[part] - lower) / (upper - lower)
        design = NdBSpline.design_matrix(unit, (unit_knots,) * dimension, _DEGREE)
        design.resize(len(unit), len(right))  # SciPy stops at the last spline that has a point.
        matrix = matrix + design.T @ design
        right += design.T @ (values[part] - mean)
    # B-splines sum to one, so the mean goes straight into the coefficients.
    coefficients = mean + _solve_banded(matrix, right)
    knots = [a + (b - a) * unit_knots for a, b in zip(lower, upper, strict=True)]
    return Spline(knots, coefficients.reshape([size] * dimension))


def _energy(size: int, dimension: int) -> sparse.csr_array:
    """The quadratic form of bending and tension, from differences of the coefficients."""

    def squared_differences(*axes: int) -> sparse.csr_array:
        factors = [sparse.eye_array(size, format="csr") for _ in range(dimension)]
        for axis in axes:
            factors[axis] = factors[axis][1:] - factors[axis][:-1]
        differences = functools.reduce(functools.partial(sparse.kron, format="csr"), factors)
        return differences.T @ differences

    axes = range(dimension)
    bending = sum(squared_differences(i, j) for i in axes for j in axes)
    return _STIFFNESS * bending + _TENSION * sum(map(squared_differences, axes))


def _solve_banded(matrix: sparse.csr_array, right: np.ndarray) -> np.ndarray:
    lower = sparse.tril(matrix, format="coo")
    offsets = lower.row - lower.col
    band = np.zeros((offsets.max() + 1, len(right)), order="F")
    band[offsets, lower.col] = lower.data
    return solveh_banded(band, right, overwrite_ab=True, lower=True, check_finite=False)

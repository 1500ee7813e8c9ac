"""Measured values as an expression of a statement."""

import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import sympy
import torch
from numpy.typing import ArrayLike

from aonn import limits
from aonn.errors import AonnError, AonnWarning, brief
from aonn.geometry.domains import Domain, Span, require_domain
from aonn.geometry.parts import AXIS, BOUNDARY, LINE, REGION, Part
from aonn.problem.statement.fitting import MOST_CELLS, fitted_spline, grid_spline
from aonn.symbolic.calculus import dot
from aonn.symbolic.expressions import TIME, Expressions
from aonn.symbolic.spline import Spline, SplineValue
from aonn.tables.arrays import check_row_order, point_array, real_array
from aonn.tables.blocks import read_blocks
from aonn.tables.columns import Columns

# A fit that misses the values by more than this share of their standard deviation is reported.
_NOTABLE_MISFIT = 0.05
_POINTS_TO_COMPARE = 20_000
_FLAT = 1e-5  # Of their extent. Points that are no thicker lie in a plane, up to their six digits.


def Measured(
    domain: Domain | Span | Part,
    points: ArrayLike | str | os.PathLike[str],
    values: ArrayLike | str,
    *,
    cells: int | None = None,
) -> sympy.Expr:
    """Values at points as a smooth function of x: a target, a source, a coefficient or a bound.

    It is a cubic spline, which passes through values on a grid and is fitted to scattered ones.
    It is saved with the solution, so the arrays or the file are not needed again.

    Args:
        domain: Gives the coordinates. The points must span it, up to about their own spacing.
            For readings on a side or on a line, give that part. The coordinate that is constant
            on the side of a box may then be left out. On a span or a part of one, t is the last
            coordinate, and on `span.time` the only one.
        points: An array (n, d), a table with the columns x1, x2, ..., or the path of a points
            file. Or a tuple with one array for each coordinate: either the axes of a grid, with
            `values[i, j]` at `(points[0][i], points[1][j])`, or arrays shaped like `values`.
        values: One real number for each point, or the name of their column in the table or file.
        cells: Smooths noise, by a least-squares fit with this many cells along each axis.

    Returns:
        A scalar expression in the coordinates. For a vector, make one for each component.

    Raises:
        AonnError: if the file cannot be read, the shapes do not match, a number is not finite,
            or there are more than two million values.

    Warns:
        AonnWarning: if `cells` is not given and the fit cannot follow the values.
    """
    if not isinstance(domain, Part | Span):
        require_domain(domain, "the first argument of Measured")
    axes, where, measured = _readings(domain, points, values)
    _check_finite(where, measured)
    if isinstance(domain, Part) and domain.kind in (BOUNDARY, LINE) and {*domain.x} <= {*axes}:
        d = domain.dimension
        along, places = _within_plane(axes[:d], where[:, :d], has_time=len(axes) > d)
        axes, where = (*along, *axes[d:]), np.hstack([places, where[:, d:]])
    if len(axes) not in MOST_CELLS:
        raise AonnError("Measured takes three coordinates at most; give it a side, or span.time")
    _check_spread(axes, where)
    cells, most = limits.plain_scalar(cells), MOST_CELLS[len(axes)]
    if cells is not None and not (type(cells) is int and 1 <= cells <= most):
        raise AonnError(f"cells must be a whole number from 1 to {most}, not {brief(cells)}")
    spline = grid_spline(where, measured) if cells is None else None
    if spline is None:
        spline = fitted_spline(where, measured, cells)
        if cells is None:
            _report_misfit(spline, where, measured)
    return SplineValue(spline, *axes)


def _readings(
    domain: Domain | Span | Part, points: Any, values: Any
) -> tuple[Expressions, np.ndarray, np.ndarray]:
    """The coordinates that are given, the points (n, k) in those, and the values (n,)."""

    def read(axes: Expressions) -> tuple[Expressions, np.ndarray, np.ndarray]:
        names = [x.name for x in axes]
        if isinstance(points, (str, os.PathLike)):
            return axes, *_from_file(Path(points), names, values)
        return axes, *_from_arrays(points, names, values)

    first, *others = _coordinates(domain)
    try:
        return read(first)
    except AonnError:
        for axes in others:
            with suppress(AonnError):
                return read(axes)
        raise


def _coordinates(domain: Domain | Span | Part) -> list[Expressions]:
    """The sets of coordinates in which readings on it may be given, the fullest first."""
    kind, across = (domain.kind, domain.across) if isinstance(domain, Part) else (REGION, None)
    in_space = [() if kind == AXIS else domain.x]
    if across is not None:
        in_space.append(tuple(x for k, x in enumerate(domain.x) if k != across))
    lasts = domain.timed and kind in (REGION, BOUNDARY, LINE, AXIS)
    choices = [(*axes, TIME) for axes in in_space if lasts] + in_space * (
        kind != REGION or not lasts
    )
    return [axes for axes in choices if axes]


def _within_plane(
    axes: Expressions, points: np.ndarray, *, has_time: bool
) -> tuple[Expressions, np.ndarray]:
    """Coordinates along the line or plane in which the `points` lie, if they lie in one."""
    if (len(axes) == 1 and not has_time) or len(points) < len(axes):
        return axes, points
    extents = np.ptp(points, axis=0)
    if extents.min() <= _FLAT * extents.max():
        kept = np.delete(np.arange(len(axes)), extents.argmin())
        return tuple(axes[k] for k in kept), points[:, kept]
    _, spreads, directions = np.linalg.svd(points - points.mean(0), full_matrices=False)
    if spreads[-1] > _FLAT * spreads[0]:
        return axes, points
    return tuple(dot(row.tolist(), axes) for row in directions[:-1]), points @ directions[:-1].T


def _from_file(path: Path, coordinates: list[str], column: Any) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(column, str):
        raise AonnError(f"with a file, values must be the name of a column, not {brief(column)}")
    blocks, count = [], 0
    for block in read_blocks(path, Columns(coordinates, required=[column])):
        blocks.append(np.column_stack([block[name] for name in (*coordinates, column)]))
        count += len(blocks[-1])
        _check_count(count)
    table = np.concatenate(blocks, dtype=np.float64)
    return table[:, :-1], table[:, -1]


def _from_arrays(points: Any, coordinates: list[str], values: Any) -> tuple[np.ndarray, np.ndarray]:
    dimension = len(coordinates)
    if isinstance(values, str):
        table = point_array(points, Columns(coordinates, required=[values]), "points")
        _check_count(len(table))
        return table[:, :-1].astype(np.float64), table[:, -1].astype(np.float64)
    check_row_order(points, values)
    measured = real_array(values, "values")
    _check_count(measured.size)
    if isinstance(points, (tuple, list)) and len(points) == dimension:
        arrays = [real_array(entry, "points") for entry in points]
        shapes = [array.shape for array in arrays]
        if shapes == [(length,) for length in measured.shape]:
            arrays = list(np.meshgrid(*arrays, indexing="ij"))
        elif set(shapes) != {measured.shape}:
            raise AonnError(
                f"values of shape {measured.shape} do not fit coordinates of shapes "
                f"{', '.join(map(str, shapes))}; on a grid, values[i, j] belongs to x1[i], x2[j]"
            )
        where = np.column_stack([array.ravel() for array in arrays])
    else:
        where = point_array(points, Columns(coordinates), "points")
        if measured.shape not in ((len(where),), (len(where), 1)):
            raise AonnError(
                f"values has shape {measured.shape}; give one number for each of the "
                f"{len(where)} points, and make one Measured for each component of a vector"
            )
    return where.astype(np.float64), measured.astype(np.float64).ravel()


def _check_count(count: int) -> None:
    if count > limits.MEASURED_VALUES:
        raise AonnError(f"Measured takes at most {limits.MEASURED_VALUES:,} values; thin them out")


def _check_finite(points: np.ndarray, values: np.ndarray) -> None:
    missing = ~(np.isfinite(points).all(1) & np.isfinite(values))
    if missing.any():
        raise AonnError(
            f"{missing.sum()} of {len(values)} measurements are missing or not finite, the first "
            f"at index {missing.argmax()}; leave them out, and give the others as points (n, d)"
        )


def _check_spread(axes: Expressions, points: np.ndarray) -> None:
    for axis, x in zip(axes, points.T, strict=True):
        if not len(x) or x.min() == x.max():
            fault = f"the measurements need points at two or more values of {axis}"
            remedy = "; for readings on a side, give Measured that side, as in domain.bottom"
            raise AonnError(fault + remedy * (len(axes) > 1))


def _report_misfit(spline: Spline, points: np.ndarray, values: np.ndarray) -> None:
    chosen = slice(None, None, 1 + len(values) // _POINTS_TO_COMPARE)
    fitted = spline.at(*torch.from_numpy(points[chosen].T)).numpy()
    misfit = np.sqrt(np.mean((fitted - values[chosen]) ** 2))
    if np.ptp(values) > 0 and misfit > _NOTABLE_MISFIT * values.std():
        message = (
            f"the fit misses the measured values by {misfit:.2g} (root mean square): they are "
            "noisy, or finer than it resolves; pass cells= to smooth them, or give them on a grid"
        )
        warnings.warn(message, AonnWarning, stacklevel=3)

"""Chosen values of a problem's parameters, as arrays (m, D), and trends through data at them."""

import itertools
import math

import numpy as np
import sympy
from scipy.stats import qmc

from aonn.problem.statement.statement import Statement

_BLUR = 0.15  # The radius within which a blend is flat, where a parameter's range is 2.
_SMALLEST_SIZE = 1e-30  # Against the largest. What is smaller counts as zero, and shows no trend.


def from_unit(problem: Statement, unit: np.ndarray) -> np.ndarray:
    """Map [0, 1]^D onto the parameter box, each parameter by its own scale."""
    mu = np.empty_like(unit, dtype=np.float64)
    for k, (p, share) in enumerate(zip(problem.parameters, unit.T, strict=True)):
        value = p.low * (p.high / p.low) ** share if p.log else p.low + (p.high - p.low) * share
        mu[:, k] = np.where(share == 1, p.high, value.clip(p.low, p.high))
    return mu


def to_unit(problem: Statement, mu: np.ndarray) -> np.ndarray:
    """The inverse of `from_unit`."""
    unit = np.empty_like(mu, dtype=np.float64)
    for k, (p, value) in enumerate(zip(problem.parameters, mu.T, strict=True)):
        scale = np.log if p.log else np.asarray
        unit[:, k] = (scale(value) - scale(p.low)) / (scale(p.high) - scale(p.low))
    return unit


def nearest(problem: Statement, wanted: np.ndarray, known: np.ndarray) -> list[int]:
    """For each row of `wanted`, the index of the nearest row of `known`."""
    gaps = to_unit(problem, wanted)[:, None] - to_unit(problem, known)
    return np.square(gaps).sum(2).argmin(1).tolist()


def corners(problem: Statement, most: int, seed: int = 0) -> np.ndarray:
    """All corners of the box, or the lowest, the highest and random others, `most` in all."""
    count = len(problem.parameters)
    if 2**count <= most:
        unit = np.array(list(itertools.product((0, 1), repeat=count))).reshape(2**count, count)
    else:
        drawn = np.random.default_rng(seed).integers(0, 2, (4 * most, count)).tolist()
        distinct = dict.fromkeys(map(tuple, [[0] * count, [1] * count, *drawn]))
        unit = np.array(list(distinct)[:most]).reshape(-1, count)
    return from_unit(problem, unit)


def scattered(problem: Statement, count: int, seed: int) -> np.ndarray:
    """Well spread values inside the box. There are none if there is no parameter."""
    if not problem.parameters or count < 1:
        return np.empty((0, len(problem.parameters)))
    engine = qmc.Sobol(len(problem.parameters), rng=seed)
    return from_unit(problem, engine.random_base2(math.ceil(math.log2(count)))[:count])


def blend(problem: Statement, mu: np.ndarray, values: np.ndarray) -> sympy.Expr:
    """A smooth function that is near `values` (m,) at `mu`, and between them (Shepard, 1968)."""
    places = 2 * to_unit(problem, mu) - 1
    coordinates = [p.normalised() for p in problem.parameters]
    total = weights = sympy.S.Zero
    for place, value in zip(places.tolist(), values.tolist(), strict=True):
        squares = ((z - c) ** 2 for z, c in zip(coordinates, place, strict=True))
        weight = sympy.Add(_BLUR**2, *squares) ** -2
        total, weights = total + value * weight, weights + weight
    return total / weights


def power_law(problem: Statement, mu: np.ndarray, sizes: np.ndarray) -> sympy.Expr:
    """A product of powers of the logarithmic parameters that follows `sizes` (m,) at `mu`.

    It is 1 at the middle of their ranges.
    """
    logarithmic = [k for k, p in enumerate(problem.parameters) if p.log]
    kept = np.isfinite(sizes) & (sizes > _SMALLEST_SIZE * np.nanmax(sizes, initial=0))
    if not logarithmic or kept.sum() <= len(logarithmic) + 1:
        return sympy.S.One
    logarithms = np.log(mu[kept][:, logarithmic])
    exponents = np.linalg.lstsq(logarithms - logarithms.mean(0), np.log(sizes[kept]), rcond=None)[0]
    parameters = [problem.parameters[k] for k in logarithmic]
    terms = [
        float(exponent) * (sympy.log(p) - math.log(p.low * p.high) / 2)
        for p, exponent in zip(parameters, exponents, strict=True)
    ]
    return sympy.exp(sympy.Add(*terms), evaluate=False)

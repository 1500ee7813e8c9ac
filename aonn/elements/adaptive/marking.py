"""How often to bisect a cell: for its share of the error, and for the data's narrow features."""

import itertools
from typing import NamedTuple

import numpy as np
import sympy
import torch

from aonn.elements.mesh.mesh import Mesh
from aonn.problem.problem import Problem
from aonn.problem.sampling.features import Features
from aonn.problem.sampling.parameters import to_unit
from aonn.problem.statement.statement import named
from aonn.symbolic.enclosure import enclose
from aonn.symbolic.fronts import NOTABLE
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import jumps_in

_RATE = 3.5  # The power of a cell's size by which its error is taken to fall, at most.
_SINGULAR_RATE = 1.0  # The same at a singular vertex.
_OUTSTANDING = 8  # There a cell's squared error is so many times that of the next ring's cells.
# Of a cell's size before errors are measured again: anywhere, and towards a singular vertex.
_MOST_HALVINGS, _MOST_GRADINGS = 2, 5
_MOST_GAIN = 20  # The factor by which one refinement tries to lower the error.
_AIM = 0.8  # Of the target, so that the next measurement is likely to pass.
_THRESHOLDS = 2.0 ** -np.arange(0, 60, 0.25)
_LATTICE = 4  # Points along each side of a cell's box. The quadrature's lie closer together.
_REACH = 3  # Of a feature, in its widths. A cell that is no wider has points on it.


class Wish(NamedTuple):
    """(items,) twice: `times` to bisect each cell, and times to bisect it `towards` a vertex."""

    times: np.ndarray
    towards: np.ndarray

    def joined(self, other: "Wish") -> "Wish":
        return Wish(*np.maximum(self, other))

    def reduced(self) -> "Wish":
        return Wish(*(np.array(self) - 1).clip(0))


def bisections(mesh: Mesh, indicators: np.ndarray, target: float, order: int) -> Wish:
    """The fewest that should bring the root of the `indicators`' sum to the `target`.

    They leave all cells with about equal shares of the error. A cell at a singular vertex gains
    little from each, so it gets many, which go to the vertex alone.
    """
    d, counts = mesh.dimensions, [len(own) for own in mesh.factors]
    parts = np.split(indicators, np.cumsum(counts)[:-1])
    singular = np.concatenate([*map(_at_singular_vertices, mesh.factors, parts)])
    # In powers of two, what one bisection takes off a square, and what it adds to the cells.
    gains = 2 * np.where(singular, _SINGULAR_RATE, min(_RATE, order + 1)) / d
    costs = np.where(singular, 0, 1)
    aim = max(_AIM * target, np.sqrt(indicators.sum()) / _MOST_GAIN)
    worth = indicators * np.repeat(
        counts, counts
    )  # One of few steps costs more than one of many cells.
    logarithms = np.log2(np.maximum(worth / worth.max(), _THRESHOLDS[-1]))
    for threshold in np.log2(_THRESHOLDS):
        wanted = np.ceil((logarithms - threshold) / (gains + costs)).clip(0)
        if (indicators * 2 ** (-gains * wanted)).sum() <= aim**2:
            break
    times = wanted.clip(max=np.where(singular, 1, _MOST_HALVINGS * d))
    return Wish(times.astype(int), (singular * wanted.clip(max=_MOST_GRADINGS * d)).astype(int))


def _at_singular_vertices(mesh: Mesh, indicators: np.ndarray) -> np.ndarray:
    """(cells,): those at a coarse vertex whose errors are far above those of the cells around."""
    at_vertex, around = mesh.at_coarse_vertex, np.zeros(mesh.cells.max() + 1)
    np.maximum.at(around, mesh.cells[~at_vertex], indicators[~at_vertex, None])
    nearby = around[mesh.cells].max(1)
    return np.asarray(at_vertex & (nearby > 0) & (indicators > _OUTSTANDING * nearby))


def blind_cells(problem: Problem, mesh: Mesh, mu: np.ndarray) -> np.ndarray:
    """(cells,): which may hide a narrow feature of the data at `mu` (D,) between their points."""
    if not problem.features.in_space(mu).narrow:
        return np.zeros(len(mesh), dtype=bool)
    return np.asarray(blind_boxes(problem, *boxes_of(problem, mesh, mu), mu).any(0))


def boxes_of(problem: Problem, mesh: Mesh, mu: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    """(d, cells) twice: the lowest and the highest corner of each cell's."""
    nodes = torch.from_numpy(mesh.nodes(to_unit(problem, mu[None]))[0])
    return nodes.amin(1).T, nodes.amax(1).T


def blind_boxes(
    problem: Problem, low: torch.Tensor, high: torch.Tensor, mu: np.ndarray
) -> np.ndarray:
    """(d, boxes): along which axes each is too wide for a narrow feature that it may hide.

    On such a box, interval arithmetic allows values far from those of a lattice of points.
    """
    origin, sides = low.amin(1, keepdim=True), (high.amax(1) - low.amin(1))[:, None]
    ends = (((end - origin) / sides).numpy() for end in (low, high))
    suspects = _near_features(problem.features.in_space(mu), problem.domain.space.dimension, *ends)

    def at(x: torch.Tensor) -> dict[str, torch.Tensor]:
        return named(problem, [*x, *(torch.full_like(x[0], value) for value in mu)])

    functions = (f for f in problem.features.functions if f.has(*problem.domain.x))
    program = Program(f for f in functions if not _has_followed_jumps(problem, f))
    if not program.outputs:
        return np.zeros_like(suspects)
    least, most = enclose(program, at(low), at(high))
    below, above = torch.full_like(least, torch.inf), torch.full_like(least, torch.inf)
    for shares in itertools.product(np.linspace(0, 1, _LATTICE), repeat=len(low)):
        values = program(at(torch.lerp(low, high, low.new_tensor(shares)[:, None])))
        below, above = below.minimum(values - least), above.minimum(most - values)
    heights = most.amax(1, keepdim=True) - least.amin(1, keepdim=True)
    return (below.maximum(above) > NOTABLE * heights).any(0).numpy() & suspects


def _has_followed_jumps(problem: Problem, function: sympy.Expr) -> bool:
    """The mesh follows jumps by itself, unless they move through it in time."""
    space, levels = problem.domain.space.x, jumps_in(function)
    times = problem.domain.x[len(space) :]
    return bool(levels) and not any(own.has(*space) and own.has(*times) for own in levels)


def _near_features(
    features: Features, in_space: int, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """(d, boxes): along which axes boxes of the unit cube may reach a feature, and miss it.

    The first so many axes are `in_space`. A ridge along one of those counts for them all.
    """
    narrowest = np.full((len(low), 1), np.inf)
    for _, axis, width in features.ridges:
        own = slice(in_space) if axis < in_space else slice(in_space, None)
        narrowest[own] = narrowest[own].clip(max=width)
    near = high - low > _REACH * narrowest
    for row, details, start, stop in zip(near, features.details, low, high, strict=True):
        for place, width in details:
            reach = _REACH * width
            row |= (start < place + reach) & (stop > place - reach) & (stop - start > reach)
    return near

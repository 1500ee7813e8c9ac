"""How often to bisect each cell: for its share of the error, and for narrow features of the data."""

import itertools

import numpy as np
import torch

from aonn.elements.mesh.mesh import Mesh
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import to_unit
from aonn.problem.statement.statement import named
from aonn.symbolic.enclosure import enclose
from aonn.symbolic.fronts import NOTABLE
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import jumps_in

_RATE = 3.5  # The power of a cell's size by which its error is taken to fall, at most.
_MOST_HALVINGS = 2  # Of a cell's size, before errors are measured again.
_MOST_GAIN = 12  # The factor by which one refinement tries to lower the error.
_AIM = 0.8  # Of the target, so that the next measurement is likely to pass.
_THRESHOLDS = 2.0 ** -np.arange(0, 60, 0.25)
_LATTICE = 4  # Points along each side of a cell's box. The quadrature's lie closer together.


def bisections(indicators: np.ndarray, target: float, dimension: int, order: int) -> np.ndarray:
    """(cells,): the fewest that should bring the root of the `indicators`' sum to the `target`.

    They leave all cells with about equal shares of the error.
    """
    aim = max(_AIM * target, np.sqrt(indicators.sum()) / _MOST_GAIN)
    gain = 2 * min(_RATE, order + 1) / dimension  # In powers of two, of a square, by one bisection.
    logarithms = np.log2(np.maximum(indicators / indicators.max(), _THRESHOLDS[-1]))
    for threshold in np.log2(_THRESHOLDS):
        wanted = np.ceil((logarithms - threshold) / (gain + 1)).clip(0)
        if (indicators * 2 ** (-gain * wanted)).sum() <= aim**2:
            break
    return wanted.clip(max=_MOST_HALVINGS * dimension).astype(int)


def blind_cells(problem: Problem, mesh: Mesh, mu: np.ndarray) -> np.ndarray:
    """(cells,): which may hide a narrow feature of the data at `mu` (D,) between their points.

    On such a cell's box, interval arithmetic allows values far from those of a lattice of points.
    """
    features = problem.features.in_space(mu)
    if not features.narrow:
        return np.zeros(len(mesh), dtype=bool)
    nodes = torch.from_numpy(mesh.nodes(to_unit(problem, mu[None]))[0])
    low, high = nodes.amin(1).T, nodes.amax(1).T
    narrowest = min(own.width for own in itertools.chain(*features.details, features.ridges))
    is_large = ((high - low).T / (high.amax(1) - low.amin(1))).amax(1) > narrowest

    def at(x: torch.Tensor) -> dict[str, torch.Tensor]:
        return named(problem, [*x, *(torch.full_like(x[0], value) for value in mu)])

    # The mesh follows jumps by itself.
    functions = (f for f in problem.features.functions if f.has(*problem.domain.x))
    program = Program(f for f in functions if not jumps_in(f))
    if not program.outputs:
        return np.zeros(len(mesh), dtype=bool)
    least, most = enclose(program, at(low), at(high))
    below, above = torch.full_like(least, torch.inf), torch.full_like(least, torch.inf)
    for shares in itertools.product(np.linspace(0, 1, _LATTICE), repeat=mesh.dimension):
        values = program(at(torch.lerp(low, high, low.new_tensor(shares)[:, None])))
        below, above = below.minimum(values - least), above.minimum(most - values)
    heights = most.amax(1, keepdim=True) - least.amin(1, keepdim=True)
    return ((below.maximum(above) > NOTABLE * heights).any(0) & is_large).numpy()

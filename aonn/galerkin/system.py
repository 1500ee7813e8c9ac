"""The optimality system with the control eliminated, compiled for the Galerkin solver."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.networks.correction import terms_of
from aonn.optimizers.residuals import Hoister, slope
from aonn.problem import jets
from aonn.problem.graph import Program
from aonn.problem.interfaces import interfaces
from aonn.problem.sampling import Membership, at_origin, named
from aonn.problem.statement import Problem
from aonn.problem.symbols import labels_of

# Factors on alpha and on all second derivatives. Larger ones make an easier problem to start from.
PRICE, DIFFUSION = sympy.symbols("_price _diffusion", real=True)


class System:
    """Row k is the equation of the unknown `labels[k]`: the states' components, then the adjoints'.

    `blocks` maps a row and an unknown to the index among the `slopes` of each channel in use.
    Whatever holds no unknown is evaluated once for each point, by `data`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, system = problem, problem.system
        self.channels, domain = system.channels, problem.domain
        self.labels = labels_of([*problem.states, *problem.adjoints])
        self.terms = terms_of(problem)
        self.symbols = jets.symbol_places(self.labels, self.channels.names())
        self.inside = Membership(problem)
        self._box = Program([*domain.lower, *domain.upper])
        self.interfaces = Program(interfaces(problem))
        self.shape = domain.length_factor()

        hoist = Hoister([*domain.x, *problem.parameters])
        priced = replace(system, alpha=tuple(PRICE * alpha for alpha in system.alpha))
        control = [hoist(u) for u in priced.recovered()]
        stated = sympy.Tuple(*map(hoist, (*system.state, *system.adjoint)))
        second = [s for s in jets.jets_in(stated, self.labels) if jets.derivative_order(s) == 2]
        table = dict(zip(system.control, control, strict=True)) | {s: DIFFUSION * s for s in second}
        rows = list(stated.xreplace(table))

        slopes: list[sympy.Expr] = []
        self.blocks: dict[tuple[int, int], dict[int, int]] = {}
        for r, row in enumerate(rows):
            for symbol in jets.jets_in(row, self.labels):
                k, channel = self.symbols[symbol.name]
                self.blocks.setdefault((r, k), {})[channel] = len(slopes)
                slopes.append(slope(row, symbol.name))
        self.rows, self.slopes, self.control = Program(rows), Program(slopes), Program(control)
        self.data_names = [symbol.name for symbol in hoist.parts.values()]
        self.data = Program(hoist.parts)

    def corners(self, mu: np.ndarray) -> np.ndarray:
        """(2, d, m): the lower and the upper corner of the bounding box, at parameters (m, D)."""
        values = self._box(named(self.problem, at_origin(self.problem, mu)))
        return values.numpy().reshape(2, -1, len(mu))

    def in_space(self, unit: Tensor, mu: np.ndarray) -> Tensor:
        """From points (d, n) of the unit cube to points (d + D, m * n), at parameters (m, D)."""
        lower, upper = torch.from_numpy(self.corners(mu))[..., None]
        points = at_origin(self.problem, mu)[:, :, None].repeat(1, 1, unit.shape[1])
        points[: len(unit)] = lower + (upper - lower) * unit[:, None]
        return points.flatten(1)

    @cached_property
    def shape_program(self) -> Program:
        return Program([self.shape])

    @cached_property
    def used(self) -> set[str]:
        """The jets that the equations hold, the values, and the gradients of constrained fields."""
        constrained = {k for _, k, _ in self.constraints}
        first = [(k, 1 + axis) for k in constrained for axis in range(self.channels.dimension)]
        gradients = {name for name, place in self.symbols.items() if place in first}
        return self.rows.names | self.control.names | set(self.labels) | gradients

    @cached_property
    def floating(self) -> list[int]:
        """The unknowns that occur through their derivatives only, as a pressure does."""
        by_value = {k for (_, k), entries in self.blocks.items() if 0 in entries}
        free = [k for k in range(len(self.labels)) if not self.terms[k].shaped]
        return [k for k in free if k not in by_value]

    @cached_property
    def constraints(self) -> list[tuple[int, int, int]]:
        """(row, unknown, axis) for the derivatives in each equation such as div v = 0."""
        return [
            (r, k, channel - 1)
            for (r, k), entries in self.blocks.items()
            if (r, r) not in self.blocks and self.terms[k].shaped
            for channel in entries
            if 1 <= channel <= self.channels.dimension
        ]

"""The optimality system with the control eliminated, compiled for the Galerkin solver."""

from dataclasses import replace
from functools import cached_property

import sympy

from aonn.networks.correction import terms_of
from aonn.optimizers.residuals import Hoister, slope
from aonn.problem import jets
from aonn.problem.graph import Program
from aonn.problem.optimality import labels_of
from aonn.problem.sampling import Membership
from aonn.problem.statement import Problem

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
        self.box = Program([*domain.lower, *domain.upper])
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
        self.data_expressions = list(hoist.parts)
        self.data_names = [symbol.name for symbol in hoist.parts.values()]
        self.data = Program(self.data_expressions)

    @cached_property
    def shape_program(self) -> Program:
        return Program([self.shape])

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

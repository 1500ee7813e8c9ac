"""States and adjoints as functions of x and mu, with their derivatives.

The networks are one such approximation, and the lift of the Dirichlet data is the simplest. The
spline solver corrects any of them, and gives another.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from aonn.problem.problem import Problem
from aonn.problem.reported import reported
from aonn.problem.sampling.points import named
from aonn.runtime.chunks import CHUNK, spans
from aonn.runtime.devices import chunk_factor
from aonn.symbolic.forward import program_jets
from aonn.symbolic.graph import Program
from aonn.symbolic.jets import symbol_places

Values = dict[str, Tensor]


class Traced(NamedTuple):
    """Asks for operations that autograd and `torch.export` follow, with these `weights`.

    If the parameters are `shared`, all points have those of the first.
    """

    weights: Mapping[str, Tensor]
    shared: bool = False


def expression_jets(problem: Problem, program: Program, points: Tensor) -> Tensor:
    """(expressions, channels, n): each expression with its spatial derivatives."""
    channels = problem.system.channels
    result = points.new_empty((len(program.outputs), len(channels.names()), points.shape[1]))
    size = 8 * CHUNK * chunk_factor(points.device)
    for part in spans(0, points.shape[1], size) if program.outputs else ():
        result[..., part] = program_jets(program, named(problem, points[:, part]), channels)
    return result


class Approximation(ABC):
    """`weights` are the tensors that it is made of. Points are (d + D, n)."""

    problem: Problem
    weights: Values

    @property
    def like(self) -> Tensor:
        """A tensor with its device and dtype."""
        return next(iter(self.weights.values()))

    @abstractmethod
    def jets(self, points: Tensor, needed: set[str]) -> Values:
        """At least the `needed` jet symbols of the unknowns, each (n,), at float64 CPU points."""

    @abstractmethod
    def values(self, points: Tensor, names: Collection[str], traced: Traced | None) -> Values:
        """The named unknowns, each (components, n), at points of its own device and dtype.

        Unless they are to be `traced`, they are computed in the fastest way.
        """

    @cached_property
    def _controls(self) -> dict[str, Program]:
        return {c.name: Program(reported(self.problem, c)) for c in self.problem.controls}

    def fields(self, points: Tensor, names: Collection[str], traced: Traced | None) -> Values:
        """The same with controls among the names. Each is recovered, and is zero off its part."""
        controls = {name: self._controls[name] for name in names if name in self._controls}
        used = set().union(*(program.names for program in controls.values()))
        unknowns = [f for f in self.problem.unknowns if f.name in names or used & set(f.labels)]
        fields = self.values(points, [f.name for f in unknowns], traced)
        symbols = named(self.problem, points)
        for field in unknowns:
            symbols.update(zip(field.labels, fields[field.name], strict=True))
        fields |= {name: program(symbols) for name, program in controls.items()}
        return {name: fields[name] for name in names}


class Lift(Approximation):
    """The formulas that extend the Dirichlet and initial data into the domain, and else zero."""

    def __init__(self, problem: Problem, like: Tensor) -> None:
        self.problem, self.weights, self._like = problem, {}, like
        self._formulas = {f.name: Program(f.lift) for f in problem.unknowns if f.lift}

    @property
    def like(self) -> Tensor:
        return self._like

    def nonzero_jets(self, points: Tensor) -> Values:
        """(components, channels, n), by the name of each field whose lift is not zero."""
        formulas = self._formulas.items()
        return {k: expression_jets(self.problem, f, points).to(self.like) for k, f in formulas}

    def jets(self, points: Tensor, needed: set[str]) -> Values:
        lifts, zero = self.nonzero_jets(points), self.like.new_zeros(points.shape[1])
        channels = self.problem.system.channels.names()
        return {
            name: lifts[unknown.name][place] if unknown.name in lifts else zero
            for unknown in self.problem.unknowns
            for name, place in symbol_places(unknown.labels, channels).items()
        }

    def values(self, points: Tensor, names: Collection[str], traced: Traced | None) -> Values:
        symbols, zero = named(self.problem, points), torch.zeros_like(points[0])
        return {
            f.name: self._formulas[f.name](symbols) if f.lift else zero.expand(f.components, -1)
            for f in self.problem.unknowns
            if f.name in names
        }

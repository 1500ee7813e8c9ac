"""What all methods share: networks, points, residuals and the fit of a sub-problem."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import sympy
import torch
from torch import Tensor

from aonn import distributed
from aonn.methods import batches
from aonn.methods.batches import Batch
from aonn.methods.boundary import fit_boundary
from aonn.methods.scaling import Scaling
from aonn.methods.settings import Settings
from aonn.networks.ansatz import FieldNetwork
from aonn.networks.basis import plain_basis, tuned_basis
from aonn.networks.model import Model, boundary_field
from aonn.networks.sample import CHUNK, Sample, spans
from aonn.optimizers import Optimizer
from aonn.optimizers.least_squares import LeastSquares
from aonn.optimizers.residuals import Hoister, Residuals
from aonn.problem import jets
from aonn.problem.graph import Program
from aonn.problem.sampling import interior_points, named
from aonn.problem.statement import Problem
from aonn.problem.symbols import Field, labels_of

FRESH_POINTS = 4096
_TARGET = "_target"
_FACTOR = sympy.Symbol("_factor", real=True)


class Losses(NamedTuple):
    """Root mean squares of the residuals of the three optimality conditions."""

    state: float
    adjoint: float
    variational: float


@dataclass
class Subproblem:
    """A loss, the networks that are trained on it, their optimiser and their current batch."""

    name: str
    residuals: Residuals
    optimizer: Optimizer
    batch: Batch | None = None

    @property
    def fields(self) -> list[str]:
        return [network.name for network in self.residuals.networks]


class Method(ABC):
    """Construction is cheap and symbolic. `prepare` makes the weights and draws the points.

    The first `settings.points` points of `sample` are trained on, and the rest never are.
    `values` holds what is known at all of them by symbol, and `memory` what else a checkpoint
    needs. `events` lists what went wrong and was recovered from.
    """

    sample: Sample
    values: dict[str, Tensor]

    def __init__(
        self, problem: Problem, settings: Settings, scaling: Scaling | None = None
    ) -> None:
        self.problem, self.system, self.settings = problem, problem.system, settings
        self.scaling = scaling or Scaling(problem, settings)
        basis = plain_basis(problem)
        if settings.tuned:
            basis = tuned_basis(problem, by_axis=settings.own_scales)
        self.model = Model(problem, replace(basis, trends=tuple(self.scaling.trends.items())))
        self.hoist = Hoister([*problem.domain.x, *problem.parameters])
        self.subproblems: dict[str, Subproblem] = {}
        self.memory: dict[str, Tensor | float] = {}
        self.events: list[str] = []
        self.iterations = settings.iterations
        self.boundary_misfit = 0.0

        self.weight = self.scaling.weight
        self.state_rows = self._weighted(self.system.state, problem.states)
        self.adjoint_rows = self._weighted(self.system.adjoint, problem.adjoints)
        self.recovered = [self.hoist(u) for u in self.system.recovered()]
        sizes = self.scaling.field_sizes
        for field in (*problem.states, *problem.adjoints):
            width = settings.free_width if field.boundary is None else settings.width
            self.add_network(field, width, sizes[field.name])
        self.add_network(problem.control, settings.control_width, sizes[problem.control.name])
        for state in problem.states:
            if state.extended:
                self.add_network(boundary_field(state), settings.width, 1.0, order=2)

    @abstractmethod
    def iterate(self, iteration: int) -> Losses:
        """One outer iteration, counted from zero."""

    @abstractmethod
    def trained_each_iteration(self) -> list[Subproblem]:
        """The sub-problems that make up the cost of an iteration."""

    def finish(self) -> None:  # noqa: B027
        """Whatever follows the last iteration."""

    def divergence(self) -> str | None:
        """Why the iteration is seen to diverge, if it is."""
        return None

    def sweeps(self, iteration: int) -> int:
        """How many cheap follow-up steps an iteration takes."""
        return 0

    def batch_size(self, iteration: int) -> int:
        return batches.batch_size(self.settings, batches.ramp(iteration, self.iterations))

    def operations(self, iteration: int) -> float:
        """The arithmetic of one iteration, by a fixed model of cost."""
        points, epochs = self.batch_size(iteration), self.settings.epochs_at(iteration)
        return sum(
            epochs * s.optimizer.step_operations(s.residuals, points)
            + self.sweeps(iteration) * s.optimizer.follow_operations(s.residuals, points)
            for s in self.trained_each_iteration()
        )

    def total_operations(self) -> float:
        return sum(map(self.operations, range(self.iterations)))

    def _weighted(self, rows: Sequence[sympy.Expr], fields: Sequence[Field]) -> list[sympy.Expr]:
        factors = self.scaling.row_factors(rows, fields) if self.settings.tuned else [1] * len(rows)
        pairs = zip(factors, rows, strict=True)
        return [self.hoist(self.weight * factor) * self.hoist(row) for factor, row in pairs]

    def add_network(
        self,
        field: Field,
        width: int,
        size: float,
        *,
        order: int | None = None,
        blocks: int | None = None,
    ) -> None:
        if order is None:
            rows = sympy.Tuple(*self.system.state, *self.system.adjoint, *self.system.coupling)
            order = max(map(jets.derivative_order, jets.jets_in(rows, field.labels)), default=0)
        self.model.networks[field.name] = FieldNetwork.build(
            field,
            self.model.basis,
            self.system.channels,
            width=width,
            blocks=blocks or self.settings.blocks,
            scale=size if self.settings.tuned else 1.0,
            order=order,
        )

    def subproblem(
        self, name: str, rows: Sequence[sympy.Expr], fields: Sequence[Field]
    ) -> Subproblem:
        networks = [self.model.networks[field.name] for field in fields]
        residuals = Residuals([_FACTOR * row for row in rows], networks)
        self.subproblems[name] = Subproblem(name, residuals, self.settings.new_optimizer())
        return self.subproblems[name]

    def prepare(self, seed: int, like: Tensor) -> None:
        """Draw weights and points from `seed`, on the device and with the dtype of `like`."""
        problem, settings, model = self.problem, self.settings, self.model
        generator = torch.Generator("cpu").manual_seed(seed)
        frequency = settings.frequency if settings.tuned else None
        for name, network in model.networks.items():
            model.weights[name] = network.net.initial_weights(generator, frequency).to(like)
        misfits = [fit_boundary(model, s, settings, seed) for s in problem.states if s.extended]
        self.boundary_misfit = max(misfits, default=0.0)
        count = settings.points + FRESH_POINTS
        points = interior_points(
            problem, count, seed, tuned=settings.tuned, on_faces=settings.on_faces
        )
        self.sample = model.sample(points)
        self._positions = batches.curve_positions(self.sample.points)
        program = Program(self.hoist.parts)
        data = [program(named(problem, points[:, part])) for part in spans(0, count, 8 * CHUNK)]
        names = [symbol.name for symbol in self.hoist.parts.values()]
        self.values = dict(zip(names, torch.cat(data, 1).to(like), strict=True))
        self.values |= named(problem, self.sample.points)

    def adopt(self, trained: Model) -> None:
        """After `prepare`, go on from the networks of an earlier round, which may be shallower."""
        for name in self.model.networks.keys() & trained.networks.keys():
            if not name.startswith("boundary_"):
                net, initial = self.model.networks[name].net, self.model.weights[name]
                known = trained.networks[name].net, trained.weights[name]
                self.model.weights[name] = net.adopted(initial, *known)

    def add_control_fit(self) -> None:
        """Declare the fit of the control network to the control that `show_control` is given."""
        targets = sympy.symbols(f"{_TARGET}:{self.problem.control.components}", real=True)
        weight = self.hoist(self.weight)
        misfit = [weight * (u - t) for u, t in zip(self.system.control, targets, strict=True)]
        self.subproblem("control", misfit, [self.problem.control])

    def show_control(self, control: Tensor) -> None:
        """Make these values (components, n) the control that the residuals see."""
        self.values.update(zip(self.problem.control.labels, control, strict=True))
        self.values.update((f"{_TARGET}{k}", values) for k, values in enumerate(control))

    def recovered_control(self) -> Tensor:
        return self.evaluate(Program(self.recovered), slice(None))

    def fit_control(self, steps: int, size: int) -> None:
        fit = self.subproblems["control"]
        # Many steps on one batch would fit its gaps, so only the whole sample is kept throughout.
        stride = steps if size >= self.settings.points else fit.optimizer.typical_steps
        for done in range(0, steps, stride):
            self.fit(fit, min(stride, steps - done), self.draw(fit, size, done))

    def fit_control_at_end(self) -> None:
        settings = self.settings
        size = batches.batch_size(settings, 1.0)
        if steps := settings.steps(settings.control_epochs, 40):
            weights = sum(self.subproblems["control"].residuals.sizes)
            self.fit_control(steps, min(size, 8 * weights) if settings.tuned else size)

    def _known(self, part: slice | Tensor, needed: set[str]) -> tuple[Sample, dict[str, Tensor]]:
        """`part` of the sample, and the `needed` symbols there: from `values`, else a network."""
        sample = self.sample[part]
        known = {name: self.values[name][part] for name in needed & self.values.keys()}
        return sample, self.model.jets(sample, needed - known.keys()) | known

    def evaluate(self, program: Program, part: slice) -> Tensor:
        """(expressions, n) on `part` of the sample, in chunks."""
        pieces = spans(*part.indices(len(self.sample))[:2], 8 * CHUNK)
        chunks = (self._known(piece, program.names) for piece in pieces)
        return torch.cat([program(known, sample.points[0]) for sample, known in chunks], 1)

    def objective(self, subproblem: Subproblem, batch: Batch) -> tuple[LeastSquares, Tensor]:
        """The loss of `subproblem` on `batch`, and the weights that it would start from."""
        residuals, names = subproblem.residuals, subproblem.fields
        # AONN keeps the control's values under the same names as its network provides.
        needed = residuals.names.difference(*(network.symbols for network in residuals.networks))
        sample, known = self._known(batch.points, needed)
        weights = torch.cat([self.model.weights[name] for name in names])
        return LeastSquares(residuals, sample, known | {_FACTOR.name: batch.factors}), weights

    def draw(self, subproblem: Subproblem, size: int, number: int) -> Batch:
        """The batch of a given `number`, by the residuals as they are now."""
        candidates = batches.window(self.settings, size, number)
        count = candidates.stop - candidates.start
        everything = Batch(candidates, self.model.like.new_ones(count))
        if size > 0.7 * count:
            return everything
        objective, weights = self.objective(subproblem, everything)
        sizes = torch.zeros_like(everything.factors)
        sizes[slice(*distributed.share(count))] = objective.rows(weights).square().sum(0).sqrt()
        return batches.select(candidates, distributed.total(sizes), self._positions, size, number)

    def fit(self, subproblem: Subproblem, steps: int | None, batch: Batch | None = None) -> float:
        """Take `steps` steps, or one cheap follow-up if None, on `batch` or else the last one."""
        subproblem.batch = batch or subproblem.batch
        assert subproblem.batch is not None
        objective, start = self.objective(subproblem, subproblem.batch)
        if steps is None:
            outcome = subproblem.optimizer.follow(objective, start)
        else:
            outcome = subproblem.optimizer.minimise(objective, start, steps)
        pieces = outcome.weights.split(subproblem.residuals.sizes)
        self.model.weights.update(zip(subproblem.fields, pieces, strict=True))
        if outcome.event:
            self.events.append(f"{subproblem.name}: {outcome.event}")
        return outcome.loss

    @cached_property
    def _conditions(self) -> tuple[Program, list[int]]:
        """The three groups of residuals, then what each is measured against."""
        problem, control = self.problem, self.system.control
        states, adjoints = labels_of(problem.states), labels_of(problem.adjoints)
        groups = [
            self.state_rows,
            self.adjoint_rows,
            [u - best for u, best in zip(control, self.recovered, strict=True)],
            [_principal(row, states) for row in self.state_rows],
            [_principal(row, adjoints) for row in self.adjoint_rows],
            self.recovered,
        ]
        return Program([row for group in groups for row in group]), [len(g) for g in groups]

    def measure(self, part: slice) -> tuple[Losses, Losses]:
        """The losses on `part` of the sample, and the sizes of the terms that they balance."""
        program, counts = self._conditions
        squares = self.evaluate(program, part).square().mean(1).split(counts)
        sizes = [math.sqrt(float(group.sum())) for group in squares]
        return Losses(*sizes[:3]), Losses(*sizes[3:])


def _principal(row: sympy.Expr, labels: list[str]) -> sympy.Expr:
    """The terms of `row` with second derivatives of the named components."""
    second = [s for s in jets.jets_in(row, labels) if jets.derivative_order(s) == 2]
    return sympy.Add(*(row.diff(s) * s for s in second))

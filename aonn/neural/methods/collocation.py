"""The points of one place of the optimality system, and what is known at them."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import sympy
import torch
from torch import Tensor

from aonn.neural.methods import batches
from aonn.neural.methods.batches import Batch
from aonn.neural.methods.scaling import Scaling
from aonn.neural.methods.settings import Settings
from aonn.neural.networks.model import Model
from aonn.neural.networks.sample import Sample
from aonn.neural.optimizers.least_squares import LeastSquares
from aonn.neural.optimizers.residuals import Residuals
from aonn.problem.optimality.system import PATCH, PENALTY, WEIGHT, Conditions, Place
from aonn.problem.sampling.holes import points_near_holes
from aonn.problem.sampling.instants import Sections
from aonn.problem.sampling.points import interior_points, named
from aonn.problem.statement.symbols import Field, labels_of
from aonn.runtime import distributed
from aonn.runtime.chunks import CHUNK, spans
from aonn.symbolic.graph import Program
from aonn.symbolic.hoisting import Hoister

FRESH_POINTS = 4096
SURFACE_SHARE = 1 / 4  # A surface has this many points for each one inside.
_SECTION_SHARE = 1 / 24  # Likewise, of whole instants.
_WHOLE = 0.7  # A batch of this share of its candidates takes them all.
_FACTOR = sympy.Symbol("_factor", real=True)
_TARGET = "_target"

RowsOf = Callable[[Conditions], Iterable[sympy.Expr]]


class Collocation:
    """The first `trained` points of `sample` are trained on, and the rest never are.

    `values` holds what is known at all of them, by symbol. On an interface, points come in pairs.
    The `controls` are its own, and then its guests. `factors` on the residuals make their mean
    square that over the place, where the points are spread unevenly.
    """

    sample: Sample
    values: dict[str, Tensor]
    factors: Tensor

    def __init__(self, place: Place, model: Model, settings: Settings, scaling: Scaling) -> None:
        self.place, self._model, self._settings = place, model, settings
        problem = self._problem = model.problem
        self.hoist = Hoister([*problem.domain.x, *problem.parameters])
        self.controls = (*place.controls, *(problem.schedules if place.patches[0].guests else ()))
        self.sides = place.surface.sides if place.surface else 1
        self._share = 1 if place.surface is None else SURFACE_SHARE
        if isinstance(place.surface, Sections):
            self._share = _SECTION_SHARE
        self.trained = self.count(settings.points)
        self._penalty = scaling.penalty
        self._on_both_sides: set[str] = set()
        self.weight = self.factor(scaling.weight)
        self._factors = [
            [self.factor(scaling.weight * f) for f in scaling.factors(place, adjoint=adjoint)]
            for adjoint in (False, True)
        ]

    def count(self, inside: int) -> int:
        """Its points, for so many in the interior."""
        return self.sides * max(math.ceil(self._share * inside), distributed.ranks())

    def factor(self, expression: sympy.Expr) -> sympy.Expr:
        """A known factor on rows. All sides of one residual must have the same."""
        hoisted = self.hoist(expression)
        if self.sides > 1 and hoisted.has(*self.hoist.parts.values()):
            self._on_both_sides.add(hoisted.name)
        return hoisted

    def known(self, expression: sympy.Expr) -> sympy.Expr:
        return self.hoist(expression.xreplace({PENALTY: self._penalty}))

    def rows(self, of: RowsOf) -> list[sympy.Expr]:
        return self.place.rows(of)

    def state_rows(self, conditions: Conditions) -> list[sympy.Expr]:
        pairs = zip(self._factors[0], conditions.state, strict=True)
        return [factor * self.known(row) for factor, row in pairs]

    def adjoint_rows(self, conditions: Conditions) -> list[sympy.Expr]:
        pairs = zip(self._factors[1], conditions.adjoint, strict=True)
        return [factor * self.known(row) for factor, row in pairs]

    @cached_property
    def recovery(self) -> Program:
        """The `controls` that are optimal for the adjoint."""
        return Program(self.rows(lambda c: map(self.known, c.optimal().values())))

    def control_misfit(self, conditions: Conditions) -> list[sympy.Expr]:
        """The control networks' distance from the control that `show_control` is given."""
        targets = sympy.symbols(f"{_TARGET}:{len(conditions.control)}", real=True)
        terms = zip(conditions.support, conditions.control, targets, strict=True)
        return [self.weight * self.known(support) * (u - t) for support, u, t in terms]

    def residuals(self, of: RowsOf, fields: Sequence[Field]) -> Residuals:
        networks = [self._model.networks[field.name] for field in fields]
        return Residuals([_FACTOR * row for row in self.rows(of)], networks, self.sides)

    def prepare(self, seed: int) -> None:
        """Draw the points. All rows must have been declared."""
        problem, settings, like = self._problem, self._settings, self._model.like
        count = self.trained + self.count(FRESH_POINTS)
        tuned, on_faces = settings.tuned, settings.on_faces
        self.values, self.factors = {}, like.new_ones(count)
        if self.place.surface is None and settings.near_holes and problem.domain.space.holes:
            points, weights = points_near_holes(
                problem, count, seed, settings.near_holes, tuned=tuned, on_faces=on_faces
            )
            self.factors = weights.sqrt().to(like)
        elif self.place.surface is None:
            points = interior_points(problem, count, seed, tuned=tuned, on_faces=on_faces)
        else:
            surface, groups = self.place.surface, count // self.sides
            if isinstance(surface, Sections):
                points, patches, weights = surface.weighted_sample(
                    groups, seed, tuned=tuned, on_faces=on_faces
                )
                self.values[WEIGHT.name] = weights.to(like)
            else:
                points, patches = surface.sample(groups, seed, tuned=tuned, on_faces=on_faces)
            self.values[PATCH.name] = patches.to(like)
        self.sample = self._model.sample(points)
        if self.place.surface is None:
            self._positions = batches.curve_positions(self.sample.points)
        program = Program(self.hoist.parts)
        data = [program(named(problem, points[:, part])) for part in spans(0, count, 8 * CHUNK)]
        names = [symbol.name for symbol in self.hoist.parts.values()]
        self.values |= dict(zip(names, torch.cat(data, 1).to(like), strict=True))
        self.values |= named(problem, self.sample.points)
        for name in self._on_both_sides:
            means = self.values[name].view(-1, self.sides).log().mean(1).exp()
            self.values[name] = means.repeat_interleave(self.sides)

    def show_control(self, control: Tensor) -> None:
        """Make these values (components, n) the control that the residuals see."""
        self.values.update(zip(labels_of(self.controls), control, strict=True))
        self.values.update((f"{_TARGET}{k}", values) for k, values in enumerate(control))

    def _at(self, part: slice | Tensor, needed: set[str]) -> tuple[Sample, dict[str, Tensor]]:
        """`part` of the sample, and the `needed` symbols there: from `values`, else a network."""
        sample = self.sample[part]
        known = {name: self.values[name][part] for name in needed & self.values.keys()}
        return sample, self._model.sample_jets(sample, needed - known.keys()) | known

    def evaluate(self, program: Program, part: slice = slice(None)) -> Tensor:
        """(expressions, n) on `part` of the sample, in chunks."""
        pieces = spans(*part.indices(len(self.sample))[:2], 8 * CHUNK)
        chunks = (self._at(piece, program.names) for piece in pieces)
        return torch.cat([program(known, sample.points[0]) for sample, known in chunks], 1)

    def objective(self, residuals: Residuals, batch: Batch) -> LeastSquares:
        # AONN keeps the control's values under the same names as its network provides.
        needed = residuals.names.difference(*(network.symbols for network in residuals.networks))
        sample, known = self._at(batch.points, needed)
        factors = batch.factors * self.factors[batch.points]
        return LeastSquares(residuals, sample, known | {_FACTOR.name: factors})

    def draw(self, residuals: Residuals, weights: Tensor, size: int, number: int) -> Batch:
        """The batch of a given `number`, for `size` points inside, by the residuals as they are."""
        if self.place.surface is not None:
            wanted = self.count(size) // self.sides
            pairs = batches.window(self.trained // self.sides, wanted, number)
            stretch = slice(self.sides * pairs.start, self.sides * pairs.stop)
            return Batch(stretch, weights.new_ones(stretch.stop - stretch.start))
        candidates = batches.window(self.trained, self._settings.candidates * size, number)
        count = candidates.stop - candidates.start
        everything = Batch(candidates, weights.new_ones(count))
        if size > _WHOLE * count:
            return everything
        rows = self.objective(residuals, everything).rows(weights)
        sizes = torch.zeros_like(everything.factors)
        sizes[slice(*distributed.share(count))] = rows.square().sum(0).sqrt()
        return batches.select(candidates, distributed.total(sizes), self._positions, size, number)

"""What all methods share: a model, points on each place, and losses over them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import sympy
from torch import Tensor

from aonn.neural.methods import batches
from aonn.neural.methods.boundary import fit_boundary
from aonn.neural.methods.collocation import Collocation
from aonn.neural.methods.losses import Gauge, Losses
from aonn.neural.methods.models import build_model, draw_weights
from aonn.neural.methods.scaling import Scaling
from aonn.neural.methods.schedule import Schedule
from aonn.neural.methods.settings import Settings
from aonn.neural.methods.subproblem import Block, Subproblem
from aonn.problem.optimality.system import Conditions
from aonn.problem.problem import Problem
from aonn.problem.statement.interfaces import kinks
from aonn.problem.statement.symbols import Field, guesses_of, symbols_of

_CONTROL_STEPS = 80  # In steps of Gauss-Newton.
_GUESS_STEPS = 10  # Likewise. A guess is rough.
_POINTS_PER_WEIGHT = 2, 8  # In the first and the last batch for the control's network.

Rows = Callable[[Collocation, Conditions], Iterable[sympy.Expr]]
Memory = dict[str, Tensor | float]


class Method(ABC):
    """Construction is cheap and symbolic. `prepare` makes the weights and draws the points.

    `places` starts with the interior. The `controlled` ones have controls of their own, and on
    the `driven` ones any control acts. `events` lists what went wrong and was recovered from.
    """

    schedule: Schedule
    eliminates_control = False

    def __init__(
        self, problem: Problem, settings: Settings, scaling: Scaling | None = None
    ) -> None:
        self.problem, self.settings = problem, settings
        self.scaling = scaling or Scaling(problem, settings)
        self.model = build_model(problem, settings, self.scaling)
        # Where only the splines have a kink, the networks' fluxes match of themselves.
        places = [p for p in problem.system.places if p.name != "interface" or kinks(problem)]
        places += filter(None, [problem.system.sections])
        self.places = [Collocation(place, self.model, settings, self.scaling) for place in places]
        self.controlled = [place for place in self.places if place.place.controls]
        self.driven = [place for place in self.places if place.controls]
        self.gauge = Gauge(problem, self.places, recovering=self.eliminates_control)
        self.subproblems: dict[str, Subproblem] = {}
        self.events: list[str] = []
        self.boundary_misfit = 0.0
        self.declare()

    @abstractmethod
    def declare(self) -> None:
        """Its losses, and its `schedule`."""

    @abstractmethod
    def iterate(self, iteration: int) -> Losses:
        """One outer iteration, counted from zero."""

    def finish(self) -> None:  # noqa: B027
        """Whatever follows the last iteration."""

    def divergence(self) -> str | None:
        """Why the iteration is seen to diverge, if it is."""
        return None

    def remember(self) -> Memory:
        """What a checkpoint needs beside the weights and the optimisers."""
        return {}

    def recall(self, memory: Mapping[str, Tensor | float]) -> None:  # noqa: B027
        """The inverse of `remember`."""

    def subproblem(self, name: str, rows: Rows, fields: Sequence[Field]) -> Subproblem:
        """Declare a loss: these `rows` on every place, as a function of these fields' networks."""
        blocks = [Block(p, p.residuals(partial(rows, p), fields)) for p in self.places]
        blocks = [block for block in blocks if block.residuals.directions]
        optimizer = self.settings.new_optimizer()
        self.subproblems[name] = Subproblem(name, self.model, blocks, optimizer, self.events)
        return self.subproblems[name]

    def prepare(self, seed: int, like: Tensor) -> None:
        """Draw weights and points from `seed`, on the device and with the dtype of `like`."""
        fitted = self.problem.controls if "control" in self.subproblems else ()
        draw_weights(self.model, self.settings, seed, like, fitted)
        extended = [state for state in self.problem.states if state.extended]
        misfits = [fit_boundary(self.model, state, self.settings, seed) for state in extended]
        self.boundary_misfit = max(misfits, default=0.0)
        guessing = self._guess_fit()
        for place in self.places:
            place.prepare(seed)
        if guessing:
            guessing.fit(self.settings.steps(None, _GUESS_STEPS), self.schedule.batch_size(0), 0)

    def _guess_fit(self) -> Subproblem | None:
        """The fit of the networks to the statement's guesses, if it has any."""
        fields = [field for field in self.problem.fields if field.guess]
        guesses, states = guesses_of(fields), symbols_of(self.problem.states)

        def misfits(place: Collocation, conditions: Conditions) -> list[sympy.Expr]:
            here = [*(() if place.place.surface else states), *conditions.control]
            return [own - place.known(guesses[own.name]) for own in here if own.name in guesses]

        if not fields:
            return None
        self.subproblem("guess", misfits, fields)
        return self.subproblems.pop("guess")

    def add_control_fit(self) -> None:
        """Declare the fit of the controls' networks to the values that their places are shown."""
        self.subproblem("control", Collocation.control_misfit, self.problem.controls)

    def fit_control(self, steps: int, size: int, first_size: int | None = None) -> None:
        """On batches that grow from `first_size`, if that is given, to `size`."""
        fit = self.subproblems["control"]
        # Many steps on one batch would fit its gaps, so only the whole sample is kept throughout.
        stride = steps if size >= self.settings.points else fit.optimizer.typical_steps
        first = min(first_size or size, size)
        for done in range(0, steps, stride):
            growth = batches.ramp(done // stride, -(-steps // stride))
            fit.fit(min(stride, steps - done), round(first * (size / first) ** growth), done)

    def fit_control_at_end(self) -> None:
        settings = self.settings
        steps = settings.steps(settings.control_epochs, _CONTROL_STEPS)
        size = batches.batch_size(settings, 1.0)
        first, enough = (k * sum(self.subproblems["control"].sizes) for k in _POINTS_PER_WEIGHT)
        if steps and settings.tuned:
            self.fit_control(steps, min(size, enough), first)
        elif steps:
            self.fit_control(steps, size)

"""AONN: fit the state, fit the adjoint, step the control (Algorithm 1 of the paper).

The control is kept as its values at the points. The `proximal` update is Nesterov's accelerated
proximal gradient method, with the Tikhonov and L1 terms implicit. The `projected` update is the
paper's: a projected step along the gradient, or the subgradient.
"""

import math

import sympy
import torch
from torch import Tensor

from aonn.distributed import json_from_leader
from aonn.methods import batches
from aonn.methods.base import Losses, Method, Subproblem
from aonn.methods.scaling import Scaling
from aonn.methods.settings import Settings
from aonn.networks.model import Model
from aonn.problem.graph import Program
from aonn.problem.statement import Problem

_STEP = sympy.Symbol("_step", positive=True)
_SETBACKS_TO_SHORTEN, _SETBACKS_TO_DIVERGE = 6, 12


class AONN(Method):
    def __init__(
        self, problem: Problem, settings: Settings, scaling: Scaling | None = None
    ) -> None:
        super().__init__(problem, settings, scaling)
        self._state = self.subproblem("state", self.state_rows, problem.states)
        self._adjoint = self.subproblem("adjoint", self.adjoint_rows, problem.adjoints)
        self.add_control_fit()
        if settings.update == "proximal":
            stepped = self.system.implicit_step(_STEP)
        else:
            stepped = self.system.explicit_step(_STEP, subgradient=True)
        self._stepped = Program(map(self.hoist, stepped))
        # Each decade of accuracy takes about 2 sqrt(condition number) steps of the control.
        needed = 10 * math.sqrt(self.scaling.condition_number()) / self.iterations
        self._least_sweeps = json_from_leader(int(min(needed, 2 * settings.sweeps)))

    def trained_each_iteration(self) -> list[Subproblem]:
        fitted = [self.subproblems["control"]] if self.settings.control_fit == "each" else []
        return [self._state, self._adjoint, *fitted]

    def sweeps(self, iteration: int) -> int:
        ramp = batches.ramp(iteration, self.iterations)
        return max(self._least_sweeps, round(self.settings.sweeps * ramp**4))

    def prepare(self, seed: int, like: Tensor) -> None:
        super().prepare(seed, like)
        self._alpha = alpha = Program(self.system.alpha)(self.values).amin(0)
        if self.settings.step is None:
            curvature = self.scaling.curvature(self.sample.points).maximum(alpha / 100)
            explicit = self.settings.update == "projected"
            self._first_step = 1 / (curvature + alpha if explicit else curvature)
        else:
            self._first_step = torch.full_like(alpha, self.settings.step)
        self.memory = {**self._restart(), "shortening": 1.0}
        self._show("control")

    def adopt(self, trained: Model) -> None:
        super().adopt(trained)
        control = self.recovered_control()
        self.memory.update(control=control, lookahead=control)
        self._show("control")

    def _restart(self) -> dict[str, Tensor | float]:
        """The memory of an iteration that starts from the admissible control nearest to zero."""
        nearest = self.system.admissible.project([sympy.S.Zero] * len(self.system.control))
        control = Program(nearest)(self.values)
        counts = {"steps": 0.0, "setbacks": 0.0, "least": math.inf}
        return {"control": control, "lookahead": control, **counts}

    def _recall(self, name: str) -> Tensor:
        value = self.memory[name]
        assert isinstance(value, Tensor)
        return value

    def _show(self, name: str) -> None:
        """Make the control of this name in memory the one that the residuals see."""
        self.show_control(self._recall(name))

    def iterate(self, iteration: int) -> Losses:
        settings, size = self.settings, self.batch_size(iteration)
        epochs = settings.epochs_at(iteration)
        self._show("lookahead")
        state = self.fit(self._state, epochs, self.draw(self._state, size, 2 * iteration))
        adjoint = self.fit(self._adjoint, epochs, self.draw(self._adjoint, size, 2 * iteration + 1))
        variational = self._step_control(iteration)
        for _ in range(self.sweeps(iteration)):
            self._show("lookahead")
            state, adjoint = self.fit(self._state, None), self.fit(self._adjoint, None)
            variational = self._step_control(iteration)
        if settings.control_fit == "each":
            self._show("control")
            self.fit_control(epochs, size)
            name = self.problem.control.name
            fitted = self.model.networks[name].jets(self.model.weights[name], self.sample)[:, 0]
            self.memory["control"] = self.memory["lookahead"] = fitted
        for subproblem in self.subproblems.values():
            subproblem.optimizer.new_subproblem()
        return Losses(state, adjoint, variational)

    def _step_control(self, iteration: int) -> float:
        """Step, look ahead, and return the variational loss |u - step(u)|."""
        memory, settings = self.memory, self.settings
        step = self._first_step * float(memory["shortening"]) * settings.decay**iteration
        self.values[_STEP.name] = step
        control = self.evaluate(self._stepped, slice(None))
        variational = _rms(control - self._recall("lookahead"))
        change = control - self._recall("control")
        memory["steps"] = steps = float(memory["steps"]) + 1
        memory.update(control=control, lookahead=control)
        exploding = self._count_setbacks(variational, _rms(control))
        if settings.step is None and (exploding or memory["setbacks"] >= _SETBACKS_TO_SHORTEN):
            memory.update(self._restart(), shortening=float(memory["shortening"]) / 3)
            self.events.append("control: the step was too long, and was shortened")
        elif settings.update == "proximal":
            root = torch.sqrt(1 + 1 / (step * self._alpha))
            momentum = ((root - 1) / (root + 1)).clamp(max=(steps - 1) / (steps + 2))
            memory["lookahead"] = control + momentum * change
        return variational

    def _count_setbacks(self, length: float, size: float) -> bool:
        """A setback is a long step that is no shorter than the shortest so far.

        Returns whether this one is so much longer that the iteration explodes.
        """
        memory, least = self.memory, float(self.memory["least"])
        typical = self.scaling.field_sizes[self.problem.control.name]
        long = max(size, typical / 20) / 8
        if self.settings.update == "projected" and self.system.sparse:
            long = max(size, typical / 3) / 2  # A subgradient step chatters about zero by design.
        exploding = length > max(long, 5 * least, typical / 4)
        # While the control grows from zero, its first steps are all long.
        setback = exploding or (length > max(long, 0.8 * least) and memory["steps"] > 4)
        memory["setbacks"] = max(float(memory["setbacks"]) + (1 if setback else -0.5), 0.0)
        memory["least"] = least if setback else min(least, length)
        return exploding

    def divergence(self) -> str | None:
        if self.memory["setbacks"] >= _SETBACKS_TO_DIVERGE:
            return "the control swings about and does not settle"
        return None

    def finish(self) -> None:
        settings, size = self.settings, self.batch_size(self.iterations - 1)
        self._show("control")
        if settings.control_fit == "end":
            self.fit_control_at_end()
        for subproblem in (self._state, self._adjoint) if settings.post_epochs else ():
            self.fit(subproblem, settings.post_epochs, self.draw(subproblem, size, 0))


def _rms(values: Tensor) -> float:
    return json_from_leader(math.sqrt(float(values.square().sum(0).mean())))

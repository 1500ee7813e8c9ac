"""AONN: fit the state, fit the adjoint, step the control (Algorithm 1 of the paper)."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from aonn.neural.methods.base import Memory, Method
from aonn.neural.methods.collocation import Collocation
from aonn.neural.methods.descent import Descent
from aonn.neural.methods.losses import Losses
from aonn.neural.methods.schedule import Schedule
from aonn.runtime.distributed import json_from_leader

# Each decade of accuracy takes about 2 sqrt(condition number) steps of the control. This is five.
_STEPS_PER_ROOT = 10


class AONN(Method):
    def declare(self) -> None:
        problem, settings = self.problem, self.settings
        self._state = self.subproblem("state", Collocation.state_rows, problem.states)
        self._adjoint = self.subproblem("adjoint", Collocation.adjoint_rows, problem.multipliers)
        self.add_control_fit()
        self._descent = Descent(self.driven, settings, self.scaling, self.events)
        fitted = [self.subproblems["control"]] if settings.control_fit == "each" else []
        needed = _STEPS_PER_ROOT * math.sqrt(self.scaling.condition_number()) / settings.iterations
        least = json_from_leader(int(min(needed, 2 * settings.sweeps)))
        trained = [self._state, self._adjoint, *fitted]
        sweeps = least, settings.sweeps
        self.schedule = Schedule(settings, trained, settings.iterations, sweeps=sweeps)

    def prepare(self, seed: int, like: Tensor) -> None:
        super().prepare(seed, like)
        self._descent.prepare()
        if any(control.guess for control in self.problem.controls):
            self._descent.move_to(list(map(self._network_control, self.driven)))
        self._descent.show(lookahead=False)

    def remember(self) -> Memory:
        return self._descent.remember()

    def recall(self, memory: Mapping[str, Tensor | float]) -> None:
        self._descent.recall(memory)

    def iterate(self, iteration: int) -> Losses:
        size, epochs = self.schedule.batch_size(iteration), self.settings.epochs_at(iteration)
        self._descent.show(lookahead=True)
        state = self._state.fit(epochs, size, 2 * iteration)
        adjoint = self._adjoint.fit(epochs, size, 2 * iteration + 1)
        variational = self._descent.step(iteration)
        for _ in range(self.schedule.sweeps_at(iteration)):
            self._descent.show(lookahead=True)
            state, adjoint = self._state.follow(), self._adjoint.follow()
            variational = self._descent.step(iteration)
        if self.settings.control_fit == "each":
            self._descent.show(lookahead=False)
            self.fit_control(epochs, size)
            self._descent.move_to(list(map(self._network_control, self.driven)))
        for subproblem in self.subproblems.values():
            subproblem.optimizer.new_subproblem()
        return Losses(state, adjoint, variational)

    def _network_control(self, place: Collocation) -> Tensor:
        networks, weights = self.model.networks, self.model.weights
        names = [control.name for control in place.controls]
        return torch.cat([networks[k].jets(weights[k], place.sample)[:, 0] for k in names])

    def divergence(self) -> str | None:
        return "the control swings about and does not settle" if self._descent.diverges else None

    def finish(self) -> None:
        settings, size = self.settings, self.schedule.batch_size(self.schedule.iterations - 1)
        self._descent.show(lookahead=False)
        if settings.control_fit == "end":
            self.fit_control_at_end()
        for subproblem in (self._state, self._adjoint) if settings.post_epochs else ():
            subproblem.fit(settings.post_epochs, size, 0)

"""The values and derivatives of fields that are given as functions in torch."""

from collections.abc import Callable, Collection, Mapping

import torch
from torch import Tensor

from aonn.errors import AonnError, brief
from aonn.problem.problem import Problem
from aonn.problem.statement.symbols import Field
from aonn.symbolic import jets

Function = Callable[[Tensor, Tensor], Tensor]  # From x (n, d) and mu (n, D).


class Derivatives:
    """Of the `functions`, by the names of their fields, at `x` and `mu`. Each is taken once."""

    def __init__(
        self, problem: Problem, functions: Mapping[str, Function], x: Tensor, mu: Tensor
    ) -> None:
        self._problem, self._functions, self._mu = problem, functions, mu
        self._x = x if x.requires_grad else x.detach().requires_grad_()
        self._values: dict[str, Tensor] = {}
        self._gradients: dict[tuple[str, str], Tensor] = {}

    @torch.enable_grad()
    def named(self, names: Collection[str]) -> dict[str, Tensor]:
        """Those of the `names` that are jet symbols of a field, each as (n,)."""
        found: dict[str, Tensor] = {}
        entries = [(name, *jets.split(jets.jet_symbol(name))) for name in sorted(names)]
        for field in self._problem.fields:
            own = [entry for entry in entries if entry[1] in field.labels]
            if own and field.labels[0] not in self._values:
                self._values.update(zip(field.labels, self._called(field), strict=True))
            found |= {name: self._jet(label, axes) for name, label, axes in own}
        return found

    def _called(self, field: Field) -> Tensor:
        """(components, n)."""
        function, count = self._functions.get(field.name), len(self._x)
        if not callable(function):
            wanted = ", ".join(own.name for own in self._problem.fields)
            raise AonnError(f"{field.name} needs a function of (x, mu); the fields are {wanted}")
        values = function(self._x, self._mu)
        shapes = [(count, field.components), *[(count,)] * (field.components == 1)]
        if not isinstance(values, Tensor) or values.shape not in shapes:
            raise AonnError(
                f"the function for {field.name} must give a torch tensor of shape {shapes[-1]}, "
                f"not {brief(values)}"
            )
        return values.reshape(count, field.components).T

    def _jet(self, label: str, axes: str) -> Tensor:
        if axes == "L":
            space = jets.AXES[: self._problem.domain.space.dimension]
            return torch.stack([self._jet(label, 2 * axis) for axis in space]).sum(0)
        if not axes:
            return self._values[label]
        lower = label, axes[:-1]
        if lower not in self._gradients:
            self._gradients[lower] = self._gradient(self._jet(*lower))
        return self._gradients[lower][:, jets.AXES.index(axes[-1])]

    def _gradient(self, values: Tensor) -> Tensor:
        if not values.requires_grad:
            return torch.zeros_like(self._x)
        total = values.sum()
        return torch.autograd.grad(total, self._x, create_graph=True, materialize_grads=True)[0]

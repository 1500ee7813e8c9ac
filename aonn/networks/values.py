"""The values of a model's fields, without derivatives."""

import torch
from torch import Tensor

from aonn.networks.model import Model, boundary_field
from aonn.problem.graph import Program
from aonn.problem.sampling import named

CONTROLS = ("recovered", "network")


class FieldValues:
    """Evaluates the fields of a model, without derivatives.

    If `traced`, it uses only operations that autograd follows. Otherwise it is faster.
    """

    def __init__(self, model: Model, *, traced: bool) -> None:
        problem = self._problem = model.problem
        self._networks, self._correction, self._traced = model.networks, model.correction, traced
        self._basis = model.basis
        self._features = len(model.basis.features)
        self._lifts = {
            s.name: Program(s.boundary) for s in problem.states if s.boundary and not s.extended
        }
        self._extended = {s.name: boundary_field(s).name for s in problem.states if s.extended}
        self._recovered = Program(problem.system.recovered())
        fields = (*problem.states, *problem.adjoints)
        self._silent = {field.name for field in fields if model.silent}
        self._for_control = [f.name for f in fields if self._recovered.names & set(f.labels)]

    def __call__(
        self, weights: dict[str, Tensor], points: Tensor, names: list[str], control: str
    ) -> dict[str, Tensor]:
        """The named fields, each (components, n), at `points` (d + D, n)."""
        values = named(self._problem, points)
        table = self._basis.program(values)
        features, shapes = table[: self._features], table[self._features :]
        recover = control == "recovered" and self._problem.control.name in names
        wanted = [n for n in names if not (recover and n == self._problem.control.name)]
        needed = dict.fromkeys([*wanted, *(self._for_control if recover else ())])
        trends = self._basis.trend_values(values)
        fields, polish = {}, {}
        if self._correction and needed.keys() - {self._problem.control.name}:
            polish = self._correction.values(weights, points, traced=self._traced)

        def network(name: str) -> Tensor:
            own = self._networks[name]
            if name in self._silent:
                return points.new_zeros((own.field.components, points.shape[1]))
            outputs = own.values(weights[name], features, shapes, traced=self._traced)
            return outputs * trends[name] if name in trends else outputs

        for name in needed:
            field, labels = network(name), self._networks[name].field.labels
            if labels[0] in polish:
                field = field + torch.stack([polish[label] for label in labels])
            if name in self._lifts:
                field = field + self._lifts[name](values)
            elif boundary := self._extended.get(name):
                field = field + network(boundary)
            fields[name] = field
            values.update(zip(labels, field, strict=True))
        if recover:
            fields[self._problem.control.name] = self._recovered(values)
        return {name: fields[name] for name in names}

"""The values of a model's fields, without derivatives."""

import torch
from torch import Tensor

from aonn.neural.networks.model import Model, boundary_field
from aonn.problem.reported import reported, supports
from aonn.problem.sampling.points import named
from aonn.symbolic.graph import Program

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
        self._lifts = {f.name: Program(f.lift) for f in problem.unknowns if f.lift}
        self._extended = {s.name: boundary_field(s).name for s in problem.states if s.extended}
        self._recovered = {c.name: Program(reported(problem, c)) for c in problem.controls}
        self._supports = supports(problem)
        fields = problem.unknowns
        self._silent = {field.name for field in fields if model.silent}
        used = set().union(*(program.names for program in self._recovered.values()))
        self._for_control = [f.name for f in fields if used & set(f.labels)]

    def __call__(
        self, weights: dict[str, Tensor], points: Tensor, names: list[str], control: str
    ) -> dict[str, Tensor]:
        """The named fields, each (components, n), at `points` (d + D, n).

        A control is zero off its part.
        """
        values = named(self._problem, points)
        table = self._basis.program(values)
        features, shapes = table[: self._features], table[self._features :]
        recover = [n for n in names if control == "recovered" and n in self._recovered]
        wanted = [n for n in names if n not in recover]
        needed = dict.fromkeys([*wanted, *(self._for_control if recover else ())])
        trends = self._basis.trend_values(values)
        fields, polish = {}, {}
        if self._correction and needed.keys() - self._recovered.keys():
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
            elif name in self._supports:
                field = field * self._supports[name](values)
            fields[name] = field
            values.update(zip(labels, field, strict=True))
        fields |= {name: self._recovered[name](values) for name in recover}
        return {name: fields[name] for name in names}

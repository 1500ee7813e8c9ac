"""Trained fields as differentiable functions of x and mu."""

import torch
from torch import Tensor

from aonn.errors import AonnError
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
        self._basis = model.basis.program
        self._features = len(model.basis.features)
        self._lifts = {
            s.name: Program(s.boundary) for s in problem.states if s.boundary and not s.extended
        }
        self._extended = {s.name: boundary_field(s).name for s in problem.states if s.extended}
        self._recovered = Program(problem.system.recovered())
        fields = (*problem.states, *problem.adjoints)
        self._for_control = [f.name for f in fields if self._recovered.names & set(f.labels)]

    def __call__(
        self, weights: dict[str, Tensor], points: Tensor, names: list[str], control: str
    ) -> dict[str, Tensor]:
        """The named fields, each (components, n), at `points` (d + D, n)."""
        values = named(self._problem, points)
        table = self._basis(values)
        features, shapes = table[: self._features], table[self._features :]
        recover = control == "recovered" and self._problem.control.name in names
        wanted = [n for n in names if not (recover and n == self._problem.control.name)]
        needed = dict.fromkeys([*wanted, *(self._for_control if recover else ())])
        fields, polish = {}, {}
        if self._correction and needed.keys() - {self._problem.control.name}:
            terms = shapes[0] * self._correction.values(weights, points, traced=self._traced)
            polish = dict(zip(self._correction.labels, terms, strict=True))

        def network(name: str) -> Tensor:
            return self._networks[name].values(weights[name], features, shapes, traced=self._traced)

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


class ControlModule(torch.nn.Module):
    """u(x, mu), for x (n, d) and mu (D,) or (n, D). It gives (n,) or (n, components).

    The weights are buffers, so `.to()` moves them and no optimiser changes them. Neither the
    domain nor the parameters' ranges are checked.
    """

    def __init__(self, model: Model, control: str) -> None:
        super().__init__()
        self._values = FieldValues(model, traced=True)
        self._problem, self._control = model.problem, control
        self._names = list(model.weights)
        for k, weights in enumerate(model.weights.values()):
            self.register_buffer(f"weights{k}", weights.clone())

    def forward(self, x: Tensor, mu: Tensor | None = None) -> Tensor:
        problem, weights = self._problem, dict(zip(self._names, self.buffers(), strict=True))
        like, d, D = weights[self._names[0]], problem.domain.dimension, len(problem.parameters)
        x = torch.as_tensor(x, dtype=like.dtype, device=like.device)
        mu = torch.atleast_2d(
            torch.as_tensor(() if mu is None else mu, dtype=x.dtype, device=x.device)
        )
        if x.ndim != 2 or x.shape[1] != d or mu.shape not in ((1, D), (len(x), D)):
            raise AonnError(
                f"x must be (n, {d}) and mu ({D},) or (n, {D}), "
                f"not {tuple(x.shape)} and {tuple(mu.shape)}"
            )
        points = torch.cat([x, mu.expand(len(x), D)], 1).T
        name = problem.control.name
        return self._values(weights, points, [name], self._control)[name].T.squeeze(1)

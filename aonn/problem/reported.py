"""Each control as a function of a point and of the fields there, wherever that point is."""

import functools
from collections.abc import Hashable, Mapping

import sympy
import torch
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.geometry.parts import Part
from aonn.geometry.solids.base import INSIDE, ON_SURFACE
from aonn.problem.problem import Problem
from aonn.problem.sampling.membership import ROUNDING, slack_of
from aonn.problem.sampling.solids import Solids
from aonn.problem.statement.symbols import Field, symbols_of
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator, loosened


def supports(problem: Problem) -> dict[str, Program]:
    """For each control that has a part of its own, 1 at the points of that part.

    The part is closed, and a point may miss it by rounding.
    """
    if not problem.accepted:
        return {name: _Support(problem, part) for name, part in problem.supports.items()}
    own = (control for control in problem.controls if control.name in problem.supports)
    tests = {c.name: sympy.Or(*(test for _, test in _pieces(problem, c))) for c in own}
    return {name: Program([indicator(test)]) for name, test in tests.items()}


class _Support(Program):
    """For a problem without a system. The domain's solids say where its faces and groups are."""

    def __init__(self, problem: Problem, part: Part) -> None:
        self._problem, self._solids, self._on_boundary = problem, Solids(problem), part.on_boundary
        self._keys: dict[Boolean, set[Hashable]] = {}
        for key, holds in part.pieces:
            self._keys.setdefault(holds, set()).add(key)
        slack = functools.partial(slack_of, problem)
        super().__init__(indicator(loosened(holds, slack)) for holds in self._keys)

    def __call__(self, values: Mapping[str, Tensor], like: Tensor | None = None) -> Tensor:
        symbols = (*self._problem.domain.x, *self._problem.parameters)
        points = torch.stack(torch.broadcast_tensors(*(values[s.name] for s in symbols)))
        holds = self._holds(values, points, ON_SURFACE)
        if self._on_boundary:
            for row, keys in zip(holds, self._keys.values(), strict=True):
                row &= self._solids.near(points, ROUNDING, keys)
        elif self._solids.regions(self.names):
            # Where two regions meet, a point also belongs to the outside of either.
            inner = self._solids.ask(points, lambda solid, x: solid.side(x, ROUNDING) == INSIDE)
            holds |= inner & self._holds(values, points, INSIDE)
        return holds.any(0, keepdim=True).to(points.dtype)

    def _holds(self, values: Mapping[str, Tensor], points: Tensor, least_side: int) -> Tensor:
        """A loosened condition asks for >= 0, so outside its region a group counts as -1."""
        x = points[: self._problem.domain.space.dimension].detach().cpu().double().numpy().T
        groups = {
            name: 2 * torch.from_numpy(region.side(x, ROUNDING) >= least_side).to(points) - 1
            for name, region in self._solids.regions(self.names).items()
        }
        return super().__call__({**values, **groups}, points[0]) > 0


def reported(problem: Problem, control: Field) -> Expressions:
    """The control's components, which are zero off its part."""
    pieces = _pieces(problem, control)
    return tuple(
        sympy.Piecewise(*((formulas[k], test) for formulas, test in pieces), (0, True))
        for k in range(control.components)
    )


def _pieces(problem: Problem, control: Field) -> list[tuple[list[sympy.Expr], Boolean]]:
    slack = functools.partial(slack_of, problem)
    place = next(place for place in problem.system.places if control in place.controls)
    own = [symbols_of(place.controls).index(u) for u in control.symbols]
    if place.surface is None or control.uniform:
        # The system's own formulas end exactly at the region's edge.
        region = problem.region_of(control)
        formulas = [place.patches[0].recovered()[k].xreplace({region: sympy.true}) for k in own]
        return [(formulas, loosened(region, slack))]
    pieces = []
    for conditions, (face, holds, _) in zip(place.patches, place.surface.patches, strict=True):
        if conditions.support[own[0]]:
            levels = (face.level, -face.level, *face.limits)
            tests = (loosened(test, slack) for test in (holds, *(level >= 0 for level in levels)))
            pieces.append(([conditions.reported()[k] for k in own], sympy.And(*tests)))
    return pieces

"""All that a mesh must follow, as a function of the parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy.core.relational import Relational

from aonn.elements.mesh.coarse import INSIDE
from aonn.elements.meshing.library import Unfollowed
from aonn.elements.meshing.scenes import levels, shapes
from aonn.elements.meshing.scenes.bodies import NOTHING, Body
from aonn.elements.meshing.scenes.cuts import Cut
from aonn.elements.meshing.scenes.setting import Formulas, Setting, values_at
from aonn.elements.meshing.scenes.surfaces import Surface
from aonn.geometry.domains import Domain
from aonn.problem.statement.statement import Statement
from aonn.symbolic.expressions import COORDINATES
from aonn.symbolic.size import parts_of


@dataclass(frozen=True, eq=False)
class Scene:
    """The `stated` domain as a body in one `setting`, and each cut as a body with its faces."""

    stated: Domain
    setting: Setting
    domain: Body
    cuts: list[tuple[Body, tuple[int, ...]]]

    @cached_property
    def surfaces(self) -> list[Surface]:
        """The domain's come first."""
        return [*self.domain.surfaces, *(own for body, _ in self.cuts for own in body.surfaces)]

    @cached_property
    def faces(self) -> np.ndarray:
        """For each of the domain's surfaces, its index in the faces of the stated domain."""
        numbers = {key: number for number, key in enumerate(self.stated.face_keys)}
        return np.array(
            [numbers.get(k, INSIDE) for k in shapes.face_keys(self.stated, self.domain)]
        )

    @cached_property
    def on_boundary(self) -> np.ndarray:
        """The numbers of the domain's surfaces, and of those on which parts of its boundary end."""
        sizes = [len(body.surfaces) for body in (self.domain, *(body for body, _ in self.cuts))]
        return np.flatnonzero(np.repeat([True, *(bool(faces) for _, faces in self.cuts)], sizes))

    @cached_property
    def kinds(self) -> tuple[type, ...]:
        """Scenes must agree in these for their surfaces to correspond."""
        return tuple(map(type, self.surfaces))


class Geometry:
    """Gives the `Scene` at each place. Only the parameters along its `axes` change that."""

    def __init__(self, problem: Statement, cuts: Sequence[Cut]) -> None:
        self.problem, self._cuts = problem, cuts
        self._box = Formulas([*problem.domain.lower, *problem.domain.upper])
        self._domain = shapes.of_domain(problem.domain)
        self._recipes = [levels.where(cut.condition) for cut in cuts]
        names = self._domain.names.union(*(recipe.names for recipe in self._recipes))
        self.axes = [axis for axis, p in enumerate(problem.parameters) if p.name in names]

    def at(self, place: np.ndarray) -> Scene:
        values = values_at(self.problem, place)
        lower, upper = self._box(values).reshape(2, -1)
        setting = Setting(values, lower, upper, float((upper - lower).max()))
        pairs = zip(self._recipes, self._cuts, strict=True)
        cuts = [(_if_followed(recipe, setting), cut.faces) for recipe, cut in pairs]
        return Scene(self.problem.domain, setting, self._domain(setting), cuts)

    @cached_property
    def _switches(self) -> Formulas:
        rows = (
            row for shape in self.problem.domain.primitives for row in shape.definition().values()
        )
        stated = [own for row in rows for own in row if not own.is_Number]
        found = _switches(sympy.Tuple(*stated, *(cut.condition for cut in self._cuts)))
        return Formulas(level for level in found if not level.has(*COORDINATES))

    def branches(self, place: np.ndarray) -> tuple[bool, ...]:
        """Which way each Abs, Max or condition in the parameters goes. Motion bends at a change."""
        return tuple(self._switches(values_at(self.problem, place)) > 0)


def _switches(expression: sympy.Basic) -> Iterator[sympy.Expr]:
    for part in parts_of(expression):
        if isinstance(part, Relational):
            yield part.lhs - part.rhs
        elif isinstance(part, sympy.Abs | sympy.sign | sympy.Heaviside):
            yield part.args[0]
        elif isinstance(part, sympy.Max | sympy.Min):
            yield from (a - b for k, a in enumerate(part.args) for b in part.args[:k])


def _if_followed(recipe: levels.Recipe, setting: Setting) -> Body:
    try:
        return recipe(setting)
    except Unfollowed:
        return NOTHING

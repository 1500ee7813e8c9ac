"""All that a mesh must follow, as a function of the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aonn.elements.meshing import levels, shapes
from aonn.elements.meshing.bodies import NOTHING, Body
from aonn.elements.meshing.cuts import Cut
from aonn.elements.meshing.setting import Formulas, Setting, values_at
from aonn.elements.meshing.surfaces import Surface
from aonn.problem.statement.statement import Statement


@dataclass(frozen=True, eq=False)
class Scene:
    """The `domain` in one `setting`, and each of the `cuts` as a body with its faces.

    faces: for each of the domain's surfaces, its index in the faces of the stated domain.
    """

    setting: Setting
    domain: Body
    faces: np.ndarray
    cuts: list[tuple[Body, tuple[int, ...]]]

    @cached_property
    def surfaces(self) -> list[Surface]:
        """The domain's come first."""
        return [*self.domain.surfaces, *(own for body, _ in self.cuts for own in body.surfaces)]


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
        setting = Setting(values, *self._box(values).reshape(2, -1))
        domain = self._domain(setting)
        pairs = zip(self._recipes, self._cuts, strict=True)
        cuts = [(_if_followed(recipe, setting), cut.faces) for recipe, cut in pairs]
        return Scene(setting, domain, np.arange(len(domain.surfaces)), cuts)


def _if_followed(recipe: levels.Recipe, setting: Setting) -> Body:
    try:
        return recipe(setting)
    except levels.Unfollowed:
        return NOTHING

"""What the figures of one test are drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aonn.handing_over import WithNetworks
from aonn.harness.scoring.studies import Study
from aonn.harness.scoring.trained import Scored, has_control_network
from aonn.harness.scoring.truth import Truth
from aonn.reference.solutions.distance import ROLES
from aonn.solution.fields import Fields
from aonn.solution.grid import grid_axes, on_grid

PIXELS = 200
CONTROL_TITLES = {"control": "recovered", "network": "network"}

Images = dict[str, np.ndarray]


class NothingToDrawError(Exception):
    """The sweep lacks the run that a figure shows."""


@dataclass(frozen=True)
class Scene:
    """`runs` holds the first finished seed of each method, by title. `study` is AONN's."""

    truth: Truth
    runs: dict[str, Scored]
    study: Study

    def solution(self, title: str) -> WithNetworks:
        self.present(title)
        solution = self.runs[title].run.solution
        assert solution is not None
        return solution

    def present(self, *titles: str) -> list[str]:
        """Those of `titles`, or of all methods, that have a run. There is at least one."""
        found = [title for title in titles or self.runs if title in self.runs]
        if not found:
            wanted = " or ".join(titles) or "any method"
            raise NothingToDrawError(f"there is no finished run of {wanted}")
        return found

    def _axes(self, mu: Sequence[float]) -> list[np.ndarray]:
        return grid_axes(self.truth.benchmark.problem, mu, PIXELS)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        across, up = self._axes(self.truth.parameters[0])
        return across[0], across[-1], up[0], up[-1]

    def images(self, title: str, mu: Sequence[float]) -> Images:
        """A method's fields, each (components, x1, x2) and NaN outside the domain."""
        solution, axes = self.solution(title), self._axes(mu)
        images = _as_images(on_grid(solution, axes, mu))
        if has_control_network(solution):
            network = on_grid(solution, axes, mu, control="network")
            images["network"] = _as_images(network)["control"]
        return images

    def true_images(self, mu: Sequence[float]) -> Images:
        images = _as_images(on_grid(self.truth.solution_at(tuple(mu)), self._axes(mu), mu))
        return {**images, "network": images["control"]}


def _as_images(fields: Fields) -> Images:
    return {role: getattr(fields, role).T.reshape(-1, PIXELS, PIXELS) for role in ROLES}

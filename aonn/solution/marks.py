"""What a picture shows on top of the fields: sensors, sources, and where inequalities bind."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

_DOTS = 4000  # Of an active set. More would only make the file large.
_STYLES = {
    "sensor": {"marker": "o", "markerfacecolor": "white", "color": "black", "markersize": 6},
    "source": {"marker": "*", "markerfacecolor": "white", "color": "black", "markersize": 11},
    "constraint binds": {"marker": ".", "color": "red", "markersize": 4},
    "control at a bound": {"marker": ".", "color": "red", "markersize": 1},
}


class Marks(NamedTuple):
    """Points (d, n). `at_bounds` has some for each component of the controls that is a field."""

    sensors: np.ndarray
    sources: np.ndarray
    binding: np.ndarray
    at_bounds: list[np.ndarray]

    def draw(
        self, axes: list[np.ndarray], states: Sequence[Axes], controls: Sequence[Axes]
    ) -> None:
        """In 3D all points are shown, as if they lay in the slice."""
        for panel in states:
            _draw(
                panel,
                {"constraint binds": self.binding, "sensor": self.sensors, "source": self.sources},
            )
        for panel, points in zip(controls, self.at_bounds, strict=False):
            _draw(panel, {"control at a bound": points} if len(axes) < 3 else {})


def _draw(panel: Axes, groups: dict[str, np.ndarray]) -> None:
    for label, points in groups.items():
        if points.size:
            x, *others = points[:, :: 1 + points.shape[1] // _DOTS]
            y = others[0] if others else np.interp(x, *panel.lines[0].get_data())
            panel.plot(x, y, linestyle="none", label=label, rasterized=True, **_STYLES[label])
    if any(points.size for points in groups.values()):
        panel.legend(
            fontsize="x-small",
            ncols=3,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.25),
            frameon=False,
        )

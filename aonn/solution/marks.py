"""What a picture shows on top of the fields: sensors, sources, and where inequalities bind."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

_DOTS = 4000  # Of an active set. More would only make the file large.
_MANY, _SMALL = 30, 2.5  # More marks than the first number get the second size.
_STYLES: dict[str, dict[str, Any]] = {
    "sensor": {"marker": "o", "markerfacecolor": "white", "color": "black", "markersize": 6},
    "source": {"marker": "*", "markerfacecolor": "white", "color": "black", "markersize": 11},
    "constraint binds": {"marker": ".", "color": "red", "markersize": 4},
    "control at a bound": {"marker": ".", "color": "orange", "markersize": 4},
}


class Marks(NamedTuple):
    """Points (d, n). `at_bounds` has some for each component of the controls that is a field."""

    sensors: np.ndarray
    sources: np.ndarray
    binding: np.ndarray
    at_bounds: list[np.ndarray]

    def draw(self, figure: Figure, states: Sequence[Axes], controls: Sequence[Axes]) -> None:
        """In 3D the sensors, sources and contacts are shown as if they lay in the slice."""
        groups = {"constraint binds": self.binding, "sensor": self.sensors, "source": self.sources}
        drawn = [(panel, *group) for panel in states for group in groups.items()]
        if len(self.sensors) < 3:
            pairs = zip(controls, self.at_bounds, strict=False)
            drawn += [(panel, "control at a bound", points) for panel, points in pairs]
        shown = {
            label: _draw(panel, label, points) for panel, label, points in drawn if points.size
        }
        if shown:
            figure.legend(shown.values(), shown, loc="outside lower center", ncols=len(shown))


def _draw(panel: Axes, label: str, points: np.ndarray) -> Line2D:
    x, *others = points[:, :: 1 + points.shape[1] // _DOTS]
    curve = np.transpose(panel.lines[0].get_xydata()) if panel.lines else None
    y = others[0] if others or curve is None else np.interp(x, curve[0], curve[1])
    style: dict[str, Any] = _STYLES[label] | ({"markersize": _SMALL} if len(x) > _MANY else {})
    return panel.plot(x, y, linestyle="none", rasterized=True, **style)[0]

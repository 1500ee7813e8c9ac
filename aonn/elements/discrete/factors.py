"""Newton's matrix, factorised: the block of the fields, and its border."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aonn.elements.discrete.border import Border
from aonn.elements.discrete.equations import Equations
from aonn.elements.discrete.limits import Rows, applied

_RESPONSE_BYTES = 2e8  # Of those to single forces that are kept.


class Pressed(NamedTuple):
    """At k points: the `compliance` (k, k) to forces, and from those to the `step` (size,)."""

    compliance: np.ndarray
    step: Callable[[np.ndarray], np.ndarray]


class Factors:
    """Of Newton's matrix for the `equations`, at `vectors` (1, size).

    Attributes:
        magnitudes: Those of its terms.
        border: Its dense part, if it has one.
        size: In bytes.
        lacks_adjoints: Whether the steps of `pressed` do.
        rounding: Any relative error of those, beyond that of double precision.
    """

    def __init__(self, equations: Equations, vectors: np.ndarray) -> None:
        block, border = equations.hessian(vectors)
        self.magnitudes = block.magnitudes()
        self._inverse = block.inverse(
            bordered=bool(len(border)), pressed=bool(equations.system.limits)
        )
        self.lacks_adjoints = hasattr(self._inverse, "pressed") and not len(border)
        self.rounding: float = getattr(self._inverse, "rounding", 0.0)
        self._responses, self._length = dict[bytes, np.ndarray](), equations.system.space.size
        of_fields = self._inverse.solve
        self.border = Border(equations, vectors, border, of_fields) if len(border) else None
        self.size = self._inverse.size + border.nbytes

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """For `loads` (m, size). Entries that are not free are ignored, and come out as zero."""
        of_fields = self._inverse.solve
        return self.border.solve(loads, of_fields) if self.border else of_fields(loads)

    def pressed(self, rows: list[Rows]) -> Pressed:
        """For forces along some sparse `rows`."""
        if self.lacks_adjoints:
            return self._inverse.pressed(rows)
        responses = np.vstack([self._responses_to(*own) for own in rows])
        return Pressed(applied(rows, responses), lambda forces: forces @ responses)

    def _responses_to(self, entries: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """(k, size): the solutions for k sparse loads. They are kept, as loads tend to recur."""
        keys = [a.tobytes() + b.tobytes() for a, b in zip(entries, factors, strict=True)]
        if len(self._responses) * self._length * 8 > _RESPONSE_BYTES:
            self._responses = {}
        known = self._responses  # Another thread may replace it.
        if new := [k for k, key in enumerate(keys) if key not in known]:
            loads = np.zeros((len(new), self._length))
            np.add.at(loads, (np.arange(len(new))[:, None], entries[new]), factors[new])
            known.update(zip((keys[k] for k in new), self.solve(loads), strict=True))
        return np.array([known[key] for key in keys])

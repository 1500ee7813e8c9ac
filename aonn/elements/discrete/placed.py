"""An integrand with its points, its geometry and its data at some parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch

from aonn.elements.forms.integrand import Integrand, Values
from aonn.elements.forms.layout import Jet

AnyQuadrature = Any  # A `Quadrature`, `Points`, or either of them at some instants.
AnyGeometry = Any  # Whichever that makes.


def as_tensors(arrays: Mapping[str, np.ndarray]) -> Values:
    return {name: torch.from_numpy(array) for name, array in arrays.items()}


class Hessian(NamedTuple):
    """The block of the `fields`, as its system collects it, and the `border`'s rows (k, size)."""

    fields: Any
    border: np.ndarray


class Placed(NamedTuple):
    """Vectors are (m, size)."""

    integrand: Integrand
    quadrature: AnyQuadrature
    geometry: AnyGeometry
    data: Values

    def gather(self, values: np.ndarray, total: np.ndarray, joined: np.ufunc = np.add) -> None:
        """Join `values` at its points to the `total` of each of the mesh's items, for m = 1."""
        own = np.broadcast_to(values, (1, *self.quadrature.shape))[0]
        self.quadrature.gather(self.geometry, own, total, joined)

    def taken(self, rows: np.ndarray) -> Placed:
        """At some of the parameters, by their indices."""
        index = torch.from_numpy(rows)
        data = {k: v[index] if v.ndim and len(v) > 1 else v for k, v in self.data.items()}
        return self._replace(geometry=self.geometry.taken(rows), data=data)

    def entry(self, jet: Jet) -> int | None:
        """That of a vector, for a jet of the border."""
        place = self.integrand.layout.in_border(jet)
        return None if place is None else self.quadrature.space.border.start + place

    def jets(self, vectors: np.ndarray, wanted: Mapping[str, Jet]) -> dict[str, np.ndarray]:
        entries = {name: self.entry(jet) for name, jet in wanted.items()}
        fields = {name: jet for name, jet in wanted.items() if entries[name] is None}
        border = {name: vectors[:, k, None, None] for name, k in entries.items() if k is not None}
        return self.quadrature.jets(self.geometry, vectors, fields) | border

    def values(self, vectors: np.ndarray, *, for_control: bool = False) -> Values:
        """With the controls, and with all jets unless it is only `for_control`."""
        wanted = self.integrand.control_jets if for_control else self.integrand.jets
        return self.integrand.with_control(self.data | as_tensors(self.jets(vectors, wanted)))

    def slopes(self, values: Values) -> dict[Jet, np.ndarray]:
        found = (slope.numpy() for slope in self.integrand.gradient(values))
        return dict(zip(self.integrand.tested.values(), found, strict=True))

    def integral(self, factor: np.ndarray) -> np.ndarray:
        """(m,), or (1,) if it is the same at all parameters."""
        weighted = self.geometry.weights * factor
        return np.broadcast_to(weighted, (len(weighted), *self.quadrature.shape)).sum((1, 2))

    def add_loads(self, factors: Mapping[Jet, np.ndarray], total: np.ndarray) -> None:
        """Add to `total` (m, size) the integrals of the `factors` times the basis's jets."""
        fields = {}
        for jet, factor in factors.items():
            if (entry := self.entry(jet)) is None:
                fields[jet] = factor
            else:
                total[:, entry] += self.integral(factor)
        self.quadrature.add_loads(self.geometry, fields, total)

    def add_residual(self, values: Values, total: np.ndarray) -> None:
        self.add_loads(self.slopes(values), total)

    def add_hessian(self, factors: Mapping[tuple[Jet, Jet], np.ndarray], total: Hessian) -> None:
        """At one parameter. Each pair of jets stands for both of its orders."""
        fields, rows = {}, dict[int, dict[Jet, np.ndarray]]()
        for pair, factor in factors.items():
            places = [self.integrand.layout.in_border(jet) for jet in pair]
            if places == [None, None]:
                fields[pair] = factor
            for place, other in zip(places, reversed(pair), strict=True):
                if place is not None:
                    rows.setdefault(place, {})[other] = factor
        self.quadrature.add_matrices(self.geometry, fields, total.fields)
        for place, own in rows.items():
            self.add_loads(own, total.border[place : place + 1])

    def control(self, values: Values, count: int) -> list[np.ndarray]:
        """Each component (count, n * q), times the roots of the weights."""
        if not self.integrand.controls:
            return []
        roots, shape = np.sqrt(self.geometry.weights), (count, *self.quadrature.shape)
        own = (roots * u.numpy() for u in self.integrand.shown(values).values())
        return [np.broadcast_to(u, shape).reshape(count, -1) for u in own]

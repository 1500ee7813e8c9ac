"""What a run gives: its networks, and the polish on top of them or of their lift."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import torch

from aonn import storage
from aonn.neural import format1
from aonn.neural.networks.model import Model
from aonn.parametric.interpolant import AMPLITUDES, CENTRES
from aonn.problem.problem import Problem
from aonn.solution.approximation import Approximation, Lift
from aonn.splines.correction import Corrected


@dataclass(frozen=True)
class Result:
    """The networks are kept even where the `polish` does without them."""

    networks: Model
    polish: Corrected | format1.PolynomialCorrected | None = None

    @property
    def approximation(self) -> Approximation:
        return self.polish or self.networks

    @property
    def alone(self) -> bool:
        """Whether the polish stands on the lift."""
        return self.polish is not None and isinstance(self.polish.base, Lift)

    def on(self, networks: Model) -> Result:
        """The same with these `networks`, which are its own in another precision."""
        base = networks.lift if self.alone else networks
        return Result(networks, self.polish and replace(self.polish, base=base))

    def to_archive(self) -> tuple[storage.Manifest, storage.Arrays]:
        polish = {"silent": self.alone, "polish": self.polish and self.polish.to_dict()}
        weights = self.approximation.weights
        arrays = {f"weights/{name}": own.cpu().numpy() for name, own in weights.items()}
        return self.networks.to_dict() | polish, arrays

    @classmethod
    def from_archive(
        cls, problem: Problem, stored: dict[str, Any], arrays: storage.Arrays, device: torch.device
    ) -> Result:
        stored = format1.MODEL | stored
        weights = {
            name.removeprefix("weights/"): torch.from_numpy(array).to(device)
            for name, array in arrays.items()
        }
        networks, polish = Model.from_dict(problem, stored, weights), stored["polish"]
        if not polish:
            return cls(networks)
        base = networks.lift if stored["silent"] else networks
        own = {name: weights[name] for name in (CENTRES, AMPLITUDES)}
        if "degrees" in polish:
            shape = networks.basis.shapes[0]
            return cls(networks, format1.PolynomialCorrected.from_dict(base, polish, own, shape))
        return cls(networks, Corrected.from_dict(base, polish, own))

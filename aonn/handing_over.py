"""When a call of a neural method goes over to elements, and what it then returns."""

from __future__ import annotations

from typing import Any

import torch

from aonn import storage
from aonn.elements import solving as elements
from aonn.elements.solution import ElementSolution
from aonn.errors import AonnError
from aonn.neural.solution import NeuralSolution
from aonn.neural.training.loop import Run
from aonn.solution.base import Evaluator
from aonn.solution.checked import CheckedSolution

KINDS = "neural", "elements"  # Of stored solutions that a method has made.
CANNOT_TAKE = "networks and splines cannot take this statement"
TOO_LARGE = "its networks would not fit into the memory"


def may_hand_over(run: Run) -> bool:
    return run.settings.may_drop and elements.has_mesher(run.problem)


def reason_after(run: Run, trained: NeuralSolution) -> str | None:
    """Why a finished run should go over to elements. One without a polish is left as it is."""
    if trained.status == "converged" or not (run.settings.polish_points and may_hand_over(run)):
        return None
    if trained.status == "diverged":
        return "the training diverged"
    reached = trained.record["estimate"]["relative"]
    if reached is not None and reached <= run.settings.target:
        return None  # Only its residuals were too large.
    return f"the polish missed its target of {run.settings.target:g}"


def elements_run(run: Run) -> elements.Run:
    accuracy = run.settings.accuracy or min(run.settings.target, elements.Settings().accuracy)
    return elements.Run(
        run.problem, elements.Settings(accuracy=max(accuracy, elements.FINEST)), run.seed
    )


def handed_over(
    run: Run, reason: str, solved: ElementSolution, trained: NeuralSolution | None
) -> CheckedSolution:
    """The better of the two. Its record keeps all that the networks' has."""
    trained = None if trained and trained.status == "diverged" else trained
    if trained and _error(solved) >= _error(trained):
        return trained
    said = f"{run.method} went over to elements, as {reason}"
    record = (trained.record if trained else {}) | solved.record | run.identity()
    record["seconds"] += trained.record["seconds"] if trained else 0
    record |= {"handed_over": reason, "warnings": [said, *solved.record["warnings"]]}
    if trained is None:
        return ElementSolution(solved.expansions, record)
    return HandedOver(solved, record, trained)


def _error(solution: CheckedSolution) -> float:
    error = solution.record["estimate"]["relative"]
    return float("inf") if error is None else error


class HandedOver(ElementSolution):
    """A solution by elements, beside the networks that were trained before it."""

    def __init__(
        self, solved: ElementSolution, record: dict[str, Any], trained: NeuralSolution
    ) -> None:
        super().__init__(solved.expansions, record)
        self._trained, self.model = trained.unpolished(), trained.model

    def unpolished(self) -> NeuralSolution:
        """What the networks give by themselves."""
        return self._trained

    def evaluator(self, control: str) -> Evaluator:
        if control != "network":
            return super().evaluator(control)
        names = [field.name for field in self.problem.controls]
        networks = self._trained.evaluator("network")
        return lambda x, mu: (
            self._values(x, mu) | {k: v for k, v in networks(x, mu).items() if k in names}
        )

    def control_module(
        self, control: str = "recovered", name: str | None = None
    ) -> torch.nn.Module:
        if control == "network":
            return self._trained.control_module(control, name)
        return super().control_module(control, name)

    def _archive(self) -> tuple[storage.Manifest, storage.Arrays]:
        manifest, arrays = super()._archive()
        stated, weights = self._trained.networks_archive()
        networks = {"model": stated, "record": self._trained.record}
        return manifest | {"networks": networks}, arrays | {
            f"networks/{k}": v for k, v in weights.items()
        }


WithNetworks = NeuralSolution | HandedOver


def finished(run: Run, trained: NeuralSolution) -> WithNetworks:
    """As `aonn.solve` would end the run, unless it has diverged. For callers that train it."""
    reason = None if trained.status == "diverged" else reason_after(run, trained)
    if reason is None:
        return trained
    try:
        solved = elements.solve_resumably(elements_run(run), None, None, progress=False)
    except AonnError:
        return trained  # Elements decline the statement.
    better = handed_over(run, reason, solved, trained)
    assert isinstance(better, WithNetworks)
    return better


def from_archive(
    manifest: storage.Manifest, arrays: storage.Arrays, device: str
) -> CheckedSolution:
    """A solution of one of the `KINDS`."""
    if manifest["kind"] == "neural":
        return NeuralSolution.from_archive(manifest, arrays, device)
    solved = ElementSolution.from_archive(manifest, arrays)
    if "networks" not in manifest:
        return solved
    weights = storage.under("networks", arrays)
    trained = NeuralSolution.from_archive(manifest | manifest["networks"], weights, device)
    return HandedOver(solved, solved.record, trained)

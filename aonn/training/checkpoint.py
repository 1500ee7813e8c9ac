"""A run between two iterations: all that it takes to continue as if it had never stopped."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from aonn import storage
from aonn.errors import AonnError
from aonn.methods.base import Method
from aonn.problem.serialise import same_signature


def _memories(method: Method) -> dict[str, dict[str, Any]]:
    optimizers = {f"optimizer.{s.name}": s.optimizer.memory for s in method.subproblems.values()}
    return {"weights": method.model.weights, "method": method.memory, **optimizers}


def check_identity(stored: dict[str, Any], wanted: dict[str, Any], what: str) -> None:
    """Refuse to take `what` for the run that is `wanted` if anything defining differs."""
    same = same_signature(stored["signature"], wanted["signature"])
    if not same or stored["hints"] != wanted["hints"]:
        raise AonnError(f"{what} belongs to another problem; choose another directory")
    before, now = (
        {**run["settings"], **{k: run[k] for k in ("method", "seed")}} for run in (stored, wanted)
    )
    changed = [f"{k} was {before[k]}, not {now[k]}" for k in now if before.get(k, now[k]) != now[k]]
    if changed:
        raise AonnError(f"{what} has other settings ({'; '.join(changed)}); repeat them to resume")


@dataclass(frozen=True)
class Checkpoint:
    """`memories` holds references, which is safe as no tensor in them is changed in place."""

    identity: dict[str, Any]
    history: list[dict[str, float]]
    events: list[str]
    memories: dict[str, dict[str, Tensor | float]]

    @classmethod
    def take(
        cls, identity: dict[str, Any], method: Method, history: list[dict[str, float]]
    ) -> Checkpoint:
        memories = {group: dict(memory) for group, memory in _memories(method).items()}
        return cls(identity, list(history), list(method.events), memories)

    def restore(self, method: Method) -> None:
        like = method.model.like
        for group, memory in _memories(method).items():
            memory.clear()
            for name, value in self.memories.get(group, {}).items():
                memory[name] = value.to(like, copy=True) if isinstance(value, Tensor) else value
        method.events[:] = self.events

    def write(self, path: Path) -> None:
        arrays = {
            f"{group}/{name}": value.cpu().numpy() if isinstance(value, Tensor) else np.array(value)
            for group, memory in self.memories.items()
            for name, value in memory.items()
        }
        manifest = {"identity": self.identity, "history": self.history, "events": self.events}
        storage.write_archive(path, {"kind": "checkpoint", **manifest}, arrays, compress=False)

    @classmethod
    def read(cls, path: Path, identity: dict[str, Any]) -> Checkpoint:
        manifest, arrays = storage.read_archive(path)
        with storage.reading(path):
            check_identity(manifest["identity"], identity, f"the checkpoint {path}")
            memories: dict[str, dict[str, Tensor | float]] = {}
            for key, array in arrays.items():
                group, name = key.split("/")
                value = torch.from_numpy(array) if array.ndim else float(array)
                memories.setdefault(group, {})[name] = value
            return cls(identity, manifest["history"], manifest["events"], memories)

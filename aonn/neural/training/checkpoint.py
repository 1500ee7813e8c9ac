"""A run between two iterations: all that it takes to continue as if it had never stopped."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from aonn import storage
from aonn.errors import AonnError
from aonn.neural import format1
from aonn.neural.methods.base import Method
from aonn.neural.result import Result
from aonn.neural.training.rounds import Plan, Round, round_from
from aonn.problem.problem import Problem
from aonn.problem.serialise import same_signature

_MODEL = "model."


def _memories(method: Method) -> dict[str, dict[str, Any]]:
    optimizers = {f"optimizer.{s.name}": s.optimizer.memory for s in method.subproblems.values()}
    return {"weights": method.model.weights, **optimizers}


def stored_settings(identity: dict[str, Any]) -> dict[str, Any]:
    """A setting that a run lacks has the value that continues it as it began."""
    return format1.SETTINGS | {"near_holes": 0.0} | identity["settings"]


def check_identity(stored: dict[str, Any], wanted: dict[str, Any], what: str) -> None:
    """Refuse to take `what` for the run that is `wanted` if anything defining differs."""
    same = same_signature(stored["signature"], wanted["signature"])
    if not same or stored["hints"] != wanted["hints"]:
        raise AonnError(f"{what} belongs to another problem; choose another directory")
    before, now = (
        stored_settings(run) | {k: run[k] for k in ("method", "preset", "seed") if k in run}
        for run in (stored, wanted)
    )
    changed = [f"{k} was {before[k]}, not {now[k]}" for k in now if before.get(k, now[k]) != now[k]]
    if changed:
        raise AonnError(f"{what} has other settings ({'; '.join(changed)}); repeat them to resume")


@dataclass
class Checkpoint:
    """After the `rounds`, the `plan` is under way. `memories` is its method's, once it has begun.

    `models` holds the "trained" networks of the rounds before, and the "best" polished result.
    Tensors are shared with the run, which is safe as none of them is changed in place.
    """

    identity: dict[str, Any]
    history: list[dict[str, float]] = field(default_factory=list)
    events: list[str] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)
    plan: Plan | None = None
    memories: dict[str, dict[str, Tensor | float]] = field(default_factory=dict)
    models: dict[str, Result] = field(default_factory=dict)
    seconds: float = 0.0

    def taken(self, method: Method | None, seconds: float) -> Checkpoint:
        """A copy that the run leaves alone, with the memory of the `method` that is training."""
        memories = {} if method is None else {"method": method.remember(), **_memories(method)}
        return replace(
            self,
            history=list(self.history),
            events=self.events + (method.events if method else []),
            rounds=list(self.rounds),
            memories={group: dict(memory) for group, memory in memories.items()},
            models=dict(self.models),
            seconds=seconds,
        )

    def restore(self, method: Method) -> None:
        def placed(group: str) -> dict[str, Tensor | float]:
            return {
                name: value.to(like, copy=True) if isinstance(value, Tensor) else value
                for name, value in self.memories.get(group, {}).items()
            }

        like = method.model.like
        method.recall(placed("method"))
        for group, memory in _memories(method).items():
            memory.clear()
            memory.update(placed(group))

    def write(self, path: Path) -> None:
        arrays = {
            f"{group}/{name}": value.cpu().numpy() if isinstance(value, Tensor) else np.array(value)
            for group, memory in self.memories.items()
            for name, value in memory.items()
        }
        models = {}
        for role, model in self.models.items():
            models[role], own = model.to_archive()
            arrays |= {f"{_MODEL}{role}/{name}": array for name, array in own.items()}
        rounds = [asdict(own.plan) | {"outcome": own.outcome()} for own in self.rounds]
        rounds += [asdict(self.plan) | {"outcome": {}}] if self.plan else []
        manifest = {
            "kind": "checkpoint",
            "identity": self.identity,
            "history": self.history,
            "events": self.events,
            "rounds": rounds,
            "models": models,
            "seconds": self.seconds,
        }
        storage.write_archive(path, manifest, arrays, compress=False)

    @classmethod
    def read(
        cls, path: Path, identity: dict[str, Any], problem: Problem, device: torch.device
    ) -> Checkpoint:
        manifest, arrays = storage.read_archive(path)
        with storage.reading(path):
            manifest = format1.upgraded_checkpoint(manifest)
            check_identity(manifest["identity"], identity, f"the checkpoint {path}")
            groups: dict[str, storage.Arrays] = {}
            for key, array in arrays.items():
                group, name = key.split("/", 1)
                groups.setdefault(group, {})[name] = array
            models = {
                role: Result.from_archive(problem, stored, groups.pop(_MODEL + role), device)
                for role, stored in manifest["models"].items()
            }
            memories: dict[str, dict[str, Tensor | float]] = {
                group: {k: torch.from_numpy(v) if v.ndim else float(v) for k, v in held.items()}
                for group, held in groups.items()
            }
            outcomes = [stored.pop("outcome") for stored in manifest["rounds"]]
            plans = list(map(Plan.from_record, manifest["rounds"]))
            rounds = list(map(round_from, plans[:-1], outcomes))
            history, events, seconds = (manifest[k] for k in ("history", "events", "seconds"))
            plan = plans[-1] if plans else None
            return cls(identity, history, events, rounds, plan, memories, models, seconds)

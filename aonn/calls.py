"""A call of `solve` and its directory: what may be replaced, what is resumed, and what is saved."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from aonn import handing_over, storage
from aonn.elements import solving as elements
from aonn.elements.solution import ElementSolution
from aonn.errors import AonnError
from aonn.neural.training.checkpoint import check_identity
from aonn.runtime import distributed
from aonn.runtime.parallel import Workers
from aonn.solution.base import refuse_overwrite
from aonn.solution.checked import CheckedSolution

_BEGUN = "checkpoint of elements"  # It holds only the run's identity. The solves lie beside it.

Identity = Callable[[], dict[str, Any]]


@dataclass(frozen=True)
class Call:
    """Where and how a run is carried out."""

    out: Path | None
    resume: bool
    overwrite: bool
    progress: bool
    workers: Workers | None

    @property
    def checkpoint(self) -> Path | None:
        return self.out and self.out / storage.CHECKPOINT_FILE

    def resumed_identity(self) -> dict[str, Any] | None:
        """What defines the run that is to be resumed, finished or not."""
        names = storage.CHECKPOINT_FILE, storage.SOLUTION_FILE
        for path in (self.out / name for name in names if self.out and self.resume):
            if path.is_file():
                manifest = storage.read_archive(path)[0]
                with storage.reading(path):
                    identity = manifest.get("identity") or manifest["record"]
                    return identity if "settings" in identity else None
        return None

    def carried_out(
        self, identity: Identity, device: torch.device, work: Callable[[], CheckedSolution]
    ) -> CheckedSolution:
        """The result of the `work`, saved. A resumed run that has finished needs none."""
        if (out := self.out) is None:
            return work()
        is_begun, leader = (out / storage.CHECKPOINT_FILE).exists(), distributed.rank() == 0
        if self.resume and not is_begun and (finished := _finished(out, identity(), device)):
            return finished
        if not self.overwrite and not (self.resume and is_begun):
            refuse_overwrite(out)
            if is_begun:
                raise AonnError(
                    f"{out} holds an unfinished run; pass --resume, or --overwrite to start again"
                )
        if self.overwrite and leader:
            _remove_checkpoint(out)
        distributed.total(torch.zeros(1, device=device))  # All ranks go on from the same files.
        solution = work()
        if leader:
            if solution.status != "diverged":
                solution.save(out, overwrite=self.overwrite or self.resume)
            _remove_checkpoint(out)
        return solution

    def by_elements(self, run: elements.Run, identity: Identity) -> ElementSolution:
        """If there is no checkpoint yet, one with the call's `identity` marks the run as begun."""
        leader = distributed.rank() == 0
        checkpoint, progress = self.checkpoint if leader else None, self.progress and leader
        if checkpoint is None:
            return elements.solve_resumably(run, self.workers, None, progress=progress)
        if checkpoint.exists():
            stored = storage.read_archive(checkpoint)[0]
            with storage.reading(checkpoint):
                check_identity(stored["identity"], identity(), f"the checkpoint {checkpoint}")
        else:
            manifest = {"kind": _BEGUN, "identity": identity()}
            storage.write_archive(checkpoint, manifest, {}, compress=False)
        folder = checkpoint.with_name(storage.SNAPSHOTS_FOLDER)
        try:
            return elements.solve_resumably(run, self.workers, folder, progress=progress)
        except AonnError:
            if not folder.exists() and self.holds_elements():
                checkpoint.unlink()  # There is nothing to resume.
            raise

    def holds_elements(self) -> bool:
        """Whether its checkpoint is that of a run with no networks."""
        if self.checkpoint is None or not self.checkpoint.is_file():
            return False
        return storage.read_archive(self.checkpoint)[0].get("kind") == _BEGUN


def _remove_checkpoint(out: Path) -> None:
    if (checkpoint := out / storage.CHECKPOINT_FILE).exists():
        checkpoint.unlink()
    shutil.rmtree(out / storage.SNAPSHOTS_FOLDER, ignore_errors=True)


def _finished(out: Path, identity: dict[str, Any], device: torch.device) -> CheckedSolution | None:
    """The solution of this very run, if `out` holds one of any run."""
    if not (path := out / storage.SOLUTION_FILE).exists():
        return None
    manifest, arrays = storage.read_archive(path)
    with storage.reading(path):
        if manifest["kind"] not in handing_over.KINDS or manifest.get("mu") is not None:
            return None
        check_identity(manifest["record"], identity, f"the solution in {out}")
        return handing_over.from_archive(manifest, arrays, device.type)

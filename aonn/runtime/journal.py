"""The solves of a run, kept on disk so that a resumed run need not repeat them.

Splines and elements are deterministic. So they resume by starting again, and finding each solve
here under a digest of all that it depends on.
"""

import hashlib
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from aonn import storage
from aonn.errors import AonnError

WRITE_SECONDS = 20.0
_LOCK = threading.Lock()  # A journal holds none, so that it can be sent to another process.


def _digest(parts: Sequence[object]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        array = part.cpu().numpy() if isinstance(part, Tensor) else part
        digest.update(array.tobytes() if isinstance(array, np.ndarray) else repr(array).encode())
    return digest.hexdigest()[:24]


class Journal:
    """Without a `folder` it keeps nothing. `latest` says what is being solved, for progress.

    `on_write` is called before solves are written, to save what they were computed from.
    """

    def __init__(
        self, folder: Path | None = None, on_write: Callable[[], None] | None = None
    ) -> None:
        self._folder, self._on_write, self.latest = folder, on_write, ""
        self._stage = ""
        self._began = self._written = time.perf_counter()
        self._stored: dict[str, list[np.ndarray]] = {}
        self._pending: dict[str, Sequence[Tensor]] = {}

    def begin(self, *context: object) -> None:
        """Start a stage, whose solves depend on the `context` beside their own arguments."""
        if time.perf_counter() - self._began >= WRITE_SECONDS:
            self.write()  # A short stage is not worth a file.
        self.latest, self._stored, self._pending = "", {}, {}
        self._began = self._written = time.perf_counter()
        if self._folder is None:
            return
        self._stage = _digest(context)
        for path in self._folder.glob(f"{self._stage}-*.npz"):
            with suppress(AonnError):  # What a damaged file held is solved again.
                for name, array in storage.read_archive(path)[1].items():
                    self._stored.setdefault(name.partition("/")[0], []).append(array)

    def solved(
        self, arguments: Sequence[object], solve: Callable[[], Sequence[Tensor]], like: Tensor
    ) -> Sequence[Tensor]:
        """What `solve` gives, or gave for the same `arguments`."""
        if self._folder is None:
            return solve()
        if (key := _digest(arguments)) in self._stored:
            return [torch.from_numpy(own.copy()).to(like.device) for own in self._stored[key]]
        found = solve()
        with _LOCK:
            self._pending[key] = [own.clone() for own in found]
            if time.perf_counter() - self._written >= WRITE_SECONDS:
                self.write()
        return found

    def write(self) -> None:
        if self._folder and self._pending:
            if self._on_write:
                self._on_write()
            arrays = {
                f"{key}/{k}": own.cpu().numpy()
                for key, tensors in self._pending.items()
                for k, own in enumerate(tensors)
            }
            path = self._folder / f"{self._stage}-{uuid.uuid4().hex[:8]}.npz"
            storage.write_archive(path, {"kind": "solves"}, arrays, compress=False)
        self._pending, self._written = {}, time.perf_counter()

    def end(self) -> None:
        """Forget the stage, as its outcome is saved elsewhere."""
        self._pending, self._stored = {}, {}
        for path in self._folder.glob(f"{self._stage}-*.npz") if self._folder else ():
            path.unlink()

    def remove(self) -> None:
        self._pending = {}
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

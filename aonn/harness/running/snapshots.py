"""The weights at some iterations of a run, from which its error history is scored afterwards.

Keeping weights, not errors, keeps the ground truth out of the process that trains, and lets a
change to the scoring take effect without training again.
"""

from collections.abc import Iterator
from pathlib import Path

import torch

from aonn import storage
from aonn.handing_over import WithNetworks
from aonn.neural.result import Result
from aonn.neural.solution import NeuralSolution

FILE = "snapshots.npz"
MOST = 24


class Snapshots:
    """An observer for `train`. It thins out evenly what it holds, whatever the run's length."""

    def __init__(self) -> None:
        self._stride = 1
        self._weights: dict[int, storage.Arrays] = {}

    def __call__(self, solution: NeuralSolution) -> None:
        iteration = len(solution.record["history"])
        if (iteration - 1) % self._stride == 0:
            weights = solution.model.weights
            self._weights[iteration] = {name: w.cpu().numpy() for name, w in weights.items()}
        if len(self._weights) > MOST:
            self._stride *= 2
            self._weights = {k: w for k, w in self._weights.items() if (k - 1) % self._stride == 0}

    def write(self, path: Path) -> None:
        arrays = {f"{k}/{name}": w for k, held in self._weights.items() for name, w in held.items()}
        manifest = {"kind": "snapshots", "stride": self._stride}
        storage.write_archive(path, manifest, arrays, compress=False)

    def read(self, path: Path) -> None:
        manifest, arrays = storage.read_archive(path)
        with storage.reading(path):
            self._stride = int(manifest["stride"])
            for key, array in arrays.items():
                iteration, name = key.split("/", 1)
                self._weights.setdefault(int(iteration), {})[name] = array

    def replay(self, final: WithNetworks) -> Iterator[tuple[int, NeuralSolution]]:
        """Each iteration and the solution as it then was, valid until the next is asked for."""
        model = final.model.snapshot()
        earlier, like = NeuralSolution(Result(model), {}), model.like
        for iteration, held in sorted(self._weights.items()):
            model.weights.update({name: torch.from_numpy(w).to(like) for name, w in held.items()})
            yield iteration, earlier

"""Single cells on demand, for the gate and the benchmarks."""

import shutil
from pathlib import Path

from aonn.harness.running.plan import plan_cells
from aonn.harness.running.runs import Trained, train_cells
from aonn.harness.scoring.summary import Row, rows_of
from aonn.harness.scoring.trained import score_run
from aonn.harness.scoring.truth import Truth
from aonn.runtime.devices import choose_device
from aonn.suite.benchmarks import get_benchmark


class Bench:
    """Trains in this process, and keeps and reuses runs under `out` as `aonn reproduce` does."""

    def __init__(self, out: Path) -> None:
        self.out = out
        self._truths: dict[str, Truth] = {}

    def truth(self, test: str) -> Truth:
        if test not in self._truths:
            self._truths[test] = Truth(get_benchmark(test), self.out)
        return self._truths[test]

    def train(
        self, test: str, method: str, preset: str, seed: int, *, reuse: bool = True
    ) -> Trained:
        (cell,) = plan_cells([test], {method: [seed]}, preset)
        if not reuse:
            shutil.rmtree(cell.folder(self.out, choose_device("auto").type), ignore_errors=True)
        return train_cells([cell], self.out, None)[0]

    def row(self, run: Trained) -> Row:
        truth = self.truth(run.cell.benchmark.name)
        return rows_of([score_run(run, truth)], truth)[0]

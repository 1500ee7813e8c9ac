"""Single cells on demand, for the gate and the benchmarks."""

from pathlib import Path

from aonn.harness.running.plan import Cell, Subject
from aonn.harness.running.runs import Trained, train_cells
from aonn.harness.scoring.scores import score_run
from aonn.harness.scoring.summary import Row, rows_of
from aonn.harness.scoring.truth import Truth
from aonn.suite import get_problem


class Bench:
    """Trains in this process, and keeps and reuses runs under `out` as `aonn reproduce` does."""

    def __init__(self, out: Path) -> None:
        self._out = out
        self._truths: dict[str, Truth] = {}

    def truth(self, test: str) -> Truth:
        if test not in self._truths:
            self._truths[test] = Truth(Subject(test, get_problem(test)), self._out)
        return self._truths[test]

    def train(
        self, test: str, method: str, preset: str, seed: int, *, reuse: bool = True
    ) -> Trained:
        subject = self.truth(test).subject
        cell = Cell(subject, subject.plan(method, preset, seed, {}))
        return train_cells([cell], self._out, None, reuse=reuse)[0]

    def row(self, run: Trained) -> Row:
        truth = self.truth(run.cell.subject.name)
        return rows_of([score_run(run, truth)], truth)[0]

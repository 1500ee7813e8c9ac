"""The gate's runs: recording limits, and checking against them with as few seeds as will do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from aonn.choices import ELEMENTS, METHODS
from aonn.elements.solving import Settings
from aonn.errors import AonnError
from aonn.harness.gate.limits import Limits, faults_of, limits_from
from aonn.harness.running.entrants import plan_entrants, require_method, run_entrants
from aonn.harness.running.plan import plan_cells
from aonn.harness.running.runs import Say, train_cells
from aonn.harness.scoring.comparison import as_summary_row, compare
from aonn.harness.scoring.summary import Row, rows_of
from aonn.harness.scoring.trained import score_run
from aonn.harness.scoring.truth import Truth
from aonn.runtime.parallel import Workers
from aonn.suite.benchmarks import get_benchmark

SEEDS = 5  # That are recorded, and that a check takes at most.


class Verdict(NamedTuple):
    """It has passed if there are no `breaches`. `rows` has one for each seed that was run."""

    breaches: list[str]
    rows: list[Row]


@dataclass(frozen=True)
class Gate:
    """It keeps its runs under `out`, and reuses them as `aonn reproduce` does."""

    out: Path
    workers: Workers | None = None
    say: Say = lambda line: None
    _truths: dict[str, Truth] = field(default_factory=dict)

    def _truth(self, test: str) -> Truth:
        if test not in self._truths:
            self._truths[test] = Truth(get_benchmark(test), self.out)
        if missing := self._truths[test].missing:
            raise AonnError(f"{test} has no ground truth here: {missing}")
        return self._truths[test]

    def rows(
        self, test: str, method: str, preset: str, changes: Mapping[str, Any], seeds: Sequence[int]
    ) -> dict[int, Row]:
        """By seed. The classical methods take only the first, as it hardly matters to them."""
        truth, chosen = self._truth(test), {require_method(method): seeds}
        if method in METHODS:
            cells = plan_cells([truth.benchmark], chosen, preset, changes)
            runs = train_cells(cells, self.out, self.workers, say=self.say)
            rows = {run.cell.run.seed: rows_of([score_run(run, truth)], truth)[0] for run in runs}
            truth.release()
            return rows
        # Without an accuracy, elements get as far as the machine's speed lets them.
        fixed = {"accuracy": Settings().accuracy} if method == ELEMENTS else {}
        entrants = plan_entrants([truth.benchmark], chosen, preset, fixed | dict(changes))
        truths = {truth.benchmark: truth}
        results = run_entrants(
            entrants, truths, [], self.out, self.workers, self.say, excess_cost=False
        )
        return {
            entrant.seed: as_summary_row(compare([result])[0])
            | {"failure": None if result.answers else result.remark}
            for entrant, result in zip(entrants, results, strict=True)
        }

    def record(
        self, test: str, method: str, preset: str, changes: Mapping[str, Any], seeds: Sequence[int]
    ) -> Limits:
        rows, version = self.rows(test, method, preset, changes, seeds), self._truth(test).version
        cell = {"test": test, "method": method, "preset": preset, "changes": dict(changes)}
        return limits_from(rows, version=version, **cell)

    def check(self, cell: Limits, seeds: Sequence[int] | None = None) -> Verdict:
        """With the given `seeds`, or else with those that were recorded: one, then two more, ..."""
        if (version := self._truth(cell.test).version) != cell.version:
            raise AonnError(
                f"the limits of {cell} are for version {cell.version} of the test, which now has "
                f"version {version}; record them again"
            )
        waiting, rows = list(seeds or cell.seeds[:SEEDS]), list[Row]()
        while True:
            count = 2 if rows else 1
            now, waiting = waiting[:count], waiting[count:]
            rows += self.rows(cell.test, cell.method, cell.preset, cell.changes, now).values()
            if faults := [fault for row in rows for fault in faults_of(row)]:
                return Verdict(faults, rows)
            if not (exceeded := cell.exceeded(rows, early=bool(waiting))) or not waiting:
                return Verdict(exceeded, rows)

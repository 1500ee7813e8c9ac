"""Measure the gated cells with several seeds, and write their limits into baselines.json."""

import argparse
import json
import sys
from pathlib import Path

from aonn.errors import AonnError
from aonn.harness.running.cache import write_text
from aonn.harness.running.plan import plan_cells
from aonn.harness.running.runs import train_cells
from aonn.harness.scoring.summary import summarise
from aonn.harness.scoring.trained import score_run
from aonn.harness.scoring.truth import Truth
from aonn.runtime.parallel import Workers
from benchmarks import gate

BASELINES = Path(__file__).with_name("baselines.json")


def update(seeds: int, jobs: int, out: Path, tests: list[str] | None) -> None:
    """With `tests`, the other cells keep their limits."""
    chosen = [(test, method) for test, method in gate.CELLS if tests is None or test in tests]
    plans = [plan_cells([test], {method: range(seeds)}, gate.PRESET) for test, method in chosen]
    runs = train_cells([cell for plan in plans for cell in plan], out, Workers(jobs), say=print)
    cells = json.loads(BASELINES.read_text())["cells"] if tests else {}
    for (test, method), plan in zip(chosen, plans, strict=True):
        truth = Truth(plan[0].benchmark, out)
        rows = [summarise([score_run(run, truth)], truth) for run in runs if run.cell in plan]
        cells[f"{test} {method}"] = gate.baseline(rows)
    stored = {
        "format": gate.FORMAT,
        "preset": gate.PRESET,
        "seeds": [*range(seeds)],
        "cells": cells,
    }
    write_text(BASELINES, json.dumps(stored, indent=1) + "\n")
    print(f"Wrote {BASELINES}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, default=6, metavar="N", help="seeds 0 to N - 1 (default: 6)"
    )
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="runs at a time")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results"),
        metavar="DIR",
        help="where runs are kept and reused",
    )
    parser.add_argument(
        "--tests",
        nargs="+",
        choices=sorted({test for test, _ in gate.CELLS}),
        metavar="TEST",
        help="measure only their cells, and keep the other limits",
    )
    args = parser.parse_args()
    try:
        update(args.seeds, args.jobs, args.out, args.tests)
    except AonnError as error:
        sys.exit(f"error: {error}")

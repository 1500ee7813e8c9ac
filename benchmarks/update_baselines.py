"""Measure the gated cells with several seeds, and write their limits into baselines.json."""

import argparse
import sys
from pathlib import Path

from aonn.choices import PAPER_TESTS
from aonn.errors import AonnError
from aonn.harness.gate.limits import read_limits, write_limits
from aonn.harness.gate.running import Gate
from aonn.runtime.parallel import Workers

BASELINES = Path(__file__).with_name("baselines.json")
PRESET = "quick"
_DEFAULT_CALLS = "cheap-range", "small-units", "semilinear", "corner"
_WITHOUT_NETWORKS = ("resonance", "aonn"), ("test5", "elements")
CELLS = (
    *((test, "aonn") for test in (*PAPER_TESTS, "test6", *_DEFAULT_CALLS)),
    *(("test1", method) for method in ("pinn", "pinn-projection", "coupled")),
    *_WITHOUT_NETWORKS,
)


def update(seeds: int, jobs: int, out: Path, tests: list[str] | None) -> None:
    """With `tests`, the other cells keep their limits."""
    gate, kept = Gate(out, Workers(jobs), print), read_limits(BASELINES) if tests else []
    cells = {(cell.test, cell.method): cell for cell in kept}
    for test, method in (cell for cell in CELLS if tests is None or cell[0] in tests):
        cells[test, method] = gate.record(test, method, PRESET, {}, range(seeds))
    write_limits([cells[cell] for cell in CELLS if cell in cells], BASELINES)
    print(f"Wrote {BASELINES}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, default=5, metavar="N", help="seeds 0 to N - 1 (default: 5)"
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
        choices=sorted({test for test, _ in CELLS}),
        metavar="TEST",
        help="measure only their cells, and keep the other limits",
    )
    args = parser.parse_args()
    try:
        update(args.seeds, args.jobs, args.out, args.tests)
    except AonnError as error:
        sys.exit(f"error: {error}")

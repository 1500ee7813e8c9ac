"""`aonn gate`."""

import argparse
import itertools

from aonn.cli.options import setting_changes
from aonn.cli.showing import say
from aonn.errors import AonnError
from aonn.harness.gate.limits import CONTROL, Limits, read_limits, write_limits
from aonn.harness.gate.running import SEEDS, Gate
from aonn.harness.reporting.formats import one_line
from aonn.harness.reproduce import require_writable
from aonn.harness.running.entrants import require_method
from aonn.limits import whole_number
from aonn.runtime.parallel import Workers
from aonn.suite import SUITES


def run(args: argparse.Namespace) -> int:
    seeds = args.seeds and [whole_number("a seed", seed) for seed in dict.fromkeys(args.seeds)]
    tests = args.tests and [name for test in args.tests for name in SUITES.get(test, [test])]
    methods = args.methods and list(map(require_method, args.methods))
    gate = Gate(args.out, Workers(args.jobs), say)
    if args.record:
        return _record(gate, args, tests, methods, seeds or list(range(SEEDS)))
    if args.preset or args.set:
        raise AonnError(
            "a check takes its preset and settings from the file; they go with --record"
        )
    cells = _chosen(read_limits(args.file), tests, methods)
    require_writable(args.out)
    failed = 0
    for cell in cells:
        breaches, rows = gate.check(cell, seeds)
        errors = ", ".join(f"{row[CONTROL]:.2e}" for row in rows if CONTROL in row)
        passes = f"passes, with {errors} against a limit of {cell.limits[CONTROL]:.2e}"
        print(one_line(f"{cell}: {'FAILS: ' + '; '.join(breaches) if breaches else passes}"))
        failed += bool(breaches)
    if failed:
        raise AonnError(f"{failed} of {len(cells)} cells fail; if that is meant, add --record")
    return 0


def _record(
    gate: Gate, args: argparse.Namespace, tests: list[str], methods: list[str], seeds: list[int]
) -> int:
    """The file's other cells stay, and it is written after each new one."""
    if not (tests and methods):
        raise AonnError("--record needs --tests and --methods")
    cells = {str(cell): cell for cell in read_limits(args.file)} if args.file.exists() else {}
    preset, changes = args.preset or "quick", setting_changes(args.set)
    require_writable(args.out)
    for test, method in itertools.product(tests, methods):
        cell = gate.record(test, method, preset, changes, seeds)
        cells[str(cell)] = cell
        write_limits([*cells.values()], args.file)
        errors, limit = cell.measured[CONTROL], cell.limits[CONTROL]
        print(one_line(f"{cell}: {min(errors):.2e} to {max(errors):.2e}; the limit is {limit:.2e}"))
    return 0


def _chosen(cells: list[Limits], tests: list[str], methods: list[str]) -> list[Limits]:
    """A file of limits is data, so no Python file is run merely because it stands there."""
    chosen = [
        c for c in cells if c.test in (tests or [c.test]) and c.method in (methods or [c.method])
    ]
    named = [*(tests or ()), *(methods or ())]
    stated = [name for cell in chosen for name in (cell.test, cell.method)]
    if absent := [name for name in named if name not in stated]:
        raise AonnError(
            f"there are no limits for {', '.join(absent)}; add --record to measure them"
        )
    if unnamed := [name for name in stated if name.endswith(".py") and name not in named]:
        raise AonnError(f"to run {unnamed[0]}, name it after --tests or --methods")
    return chosen

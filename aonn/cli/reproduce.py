"""`aonn reproduce`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from aonn.cli.options import add_training_options, setting_changes
from aonn.cli.reference import add_worker_options
from aonn.errors import AonnError
from aonn.methods import METHODS
from aonn.parallel import Workers
from aonn.suite import NAMES, PAPER_TESTS


def register(subparsers: Any) -> None:
    summary = "train and score tests x methods x seeds, and write tables, figures and a report"
    parser = subparsers.add_parser("reproduce", help=summary, description=summary)
    parser.add_argument(
        "--tests",
        nargs="+",
        default=PAPER_TESTS,
        metavar="TEST",
        help=f"{', '.join(NAMES)}, or .py files that define `problem` (default: test1 to test5)",
    )
    parser.add_argument(
        "--methods",
        nargs="+",
        default=tuple(METHODS),
        metavar="METHOD",
        help=f"{', '.join(METHODS)} (default: all)",
    )
    add_training_options(parser, preset="quick")
    parser.add_argument(
        "--seeds", type=int, default=1, metavar="N", help="run seeds 0 to N - 1 (default: 1)"
    )
    parser.add_argument(
        "--baseline-seeds",
        type=int,
        metavar="N",
        help="the same for the two PINNs (default: --seeds)",
    )
    parser.add_argument(
        "--no-variants",
        action="store_true",
        help="leave out PINN+Projection's other steps on test4 and its other form on test5",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )
    add_worker_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    # Imported here, so that the other commands do not wait for matplotlib.
    from aonn.harness import formats, report, tables
    from aonn.harness.plan import plan_cells
    from aonn.harness.reproduce import reproduce
    from aonn.harness.results import notes

    def say(line: str) -> None:
        print(formats.one_line(line), file=sys.stderr, flush=True)

    baseline_seeds = args.seeds if args.baseline_seeds is None else args.baseline_seeds
    for option, count in (("--seeds", args.seeds), ("--baseline-seeds", baseline_seeds)):
        if not 1 <= count <= 1000:
            raise AonnError(f"{option} is the number of seeds, from 1 to 1000, not {count}")
    seeds = {
        method: range(args.seeds if method == "aonn" else baseline_seeds) for method in args.methods
    }
    workers, changes = Workers(args.jobs, args.scheduler), setting_changes(args.set)
    cells = plan_cells(args.tests, seeds, args.preset, changes, variants=not args.no_variants)
    try:
        results = reproduce(cells, args.out, workers, device=args.device, changes=changes, say=say)
    except KeyboardInterrupt:
        say(f"What was done is kept in {args.out}; repeat the command to go on.")
        raise
    # The summary goes last, where a terminal leaves it in sight.
    summary, *details = map(formats.as_text, tables.all_tables(results["rows"]))
    print("", *details, "\n".join(map(formats.one_line, notes(results))), summary, sep="\n\n")
    print(f"\nThe report is {args.out / report.FILE}, beside the tables and figures.")
    if failed := sum(bool(run["failure"]) for run in results["runs"]):
        raise AonnError(f"{failed} of {len(cells)} runs failed; the notes above give the causes")
    return 0

"""`aonn reproduce`."""

import argparse
import sys

from aonn.choices import PAPER_METHODS
from aonn.cli.options import setting_changes
from aonn.errors import AonnError
from aonn.harness.reporting import formats, report, tables
from aonn.harness.reporting.results import remarks
from aonn.harness.reproduce import reproduce
from aonn.harness.running.plan import plan_cells
from aonn.runtime.parallel import Workers
from aonn.suite import IN_SUITES, SUITES


def run(args: argparse.Namespace) -> int:
    def say(line: str) -> None:
        print(formats.one_line(line), file=sys.stderr, flush=True)

    baseline_seeds = args.seeds if args.baseline_seeds is None else args.baseline_seeds
    for option, count in (("--seeds", args.seeds), ("--baseline-seeds", baseline_seeds)):
        if not 1 <= count <= 1000:
            raise AonnError(f"{option} is the number of seeds, from 1 to 1000, not {count}")
    default_call = set(args.tests) <= {*SUITES, *IN_SUITES}
    methods = args.methods or (["aonn"] if default_call else PAPER_METHODS)
    preset = args.preset or ("standard" if default_call else "quick")
    seeds = {
        method: range(args.seeds if method == "aonn" else baseline_seeds) for method in methods
    }
    workers, changes = Workers(args.jobs, args.scheduler), setting_changes(args.set)
    extras = {"variants": not args.no_variants, "longer": args.longer}
    cells = plan_cells(args.tests, seeds, preset, changes, **extras)
    try:
        results = reproduce(cells, args.out, workers, device=args.device, changes=changes, say=say)
    except KeyboardInterrupt:
        say(f"What was done is kept in {args.out}; repeat the command to go on.")
        raise
    print("", formats.as_text(tables.headline(results["rows"])), sep="\n")
    for line in remarks(results["rows"]):
        print(formats.one_line(line))
    print(f"\nThe report is {args.out / report.FILE}, beside the tables and figures.")
    if failed := sum(bool(run["failure"]) for run in results["runs"]):
        raise AonnError(f"{failed} of {len(cells)} runs failed; the lines above give the causes")
    return 0

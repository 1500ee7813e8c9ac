"""`aonn reproduce`."""

import argparse

from aonn.choices import ELEMENTS, METHODS, PAPER_METHODS
from aonn.cli.options import setting_changes
from aonn.cli.showing import say, show_comparison
from aonn.elements.solving import Settings
from aonn.errors import AonnError
from aonn.harness.reporting.results import remarks
from aonn.harness.reproduce import reproduce
from aonn.harness.running.entrants import FAILED, plan_entrants, require_method
from aonn.harness.running.plan import plan_benchmarks, plan_cells
from aonn.problem.statement.kinds import elements_only
from aonn.runtime.parallel import Workers
from aonn.suite import IN_SUITES, SUITES

MOST_SEEDS = 1000


def run(args: argparse.Namespace) -> int:
    baseline_seeds = args.seeds if args.baseline_seeds is None else args.baseline_seeds
    for option, count in (("--seeds", args.seeds), ("--baseline-seeds", baseline_seeds)):
        if not 1 <= count <= MOST_SEEDS:
            raise AonnError(f"{option} is the number of seeds, from 1 to {MOST_SEEDS}, not {count}")
    default_call = set(args.tests) <= {*SUITES, *IN_SUITES}
    benchmarks, changes = plan_benchmarks(args.tests), setting_changes(args.set)
    usual = ["aonn"] if default_call else PAPER_METHODS
    if not args.methods and any(elements_only(own.problem) for own in benchmarks):
        usual, changes = [ELEMENTS], {"accuracy": Settings().accuracy} | changes
    methods = list(map(require_method, args.methods or usual))
    preset = args.preset or ("standard" if default_call else "quick")
    seeds = {name: range(args.seeds if name == "aonn" else baseline_seeds) for name in methods}
    neural = {name: own for name, own in seeds.items() if name in METHODS}
    others = {name: own for name, own in seeds.items() if name not in METHODS}
    workers = Workers(args.jobs, args.scheduler)
    extras = {"variants": not args.no_variants, "longer": args.longer}
    cells = plan_cells(benchmarks, neural, preset, changes, **extras)
    entrants = plan_entrants(benchmarks, others, preset, changes)
    try:
        results = reproduce(
            cells,
            args.out,
            workers,
            entrants=entrants,
            device=args.device,
            changes=changes,
            excess_cost=not args.no_excess_cost,
            say=say,
        )
    except KeyboardInterrupt:
        say(f"What was done is kept in {args.out}; repeat the command to go on.")
        raise
    show_comparison(results, args.out, remarks(results))
    failed = sum(bool(run["failure"]) for run in results["runs"])
    if failed := failed + sum(other["status"] == FAILED for other in results["others"]):
        total = len(cells) + len(entrants)
        raise AonnError(f"{failed} of {total} runs failed; the lines above give the causes")
    return 0

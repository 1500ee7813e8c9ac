"""`aonn solve`."""

import argparse
import sys
from pathlib import Path

from aonn import storage
from aonn.cli.options import setting_changes
from aonn.neural.methods.settings import check_names
from aonn.neural.training.verdict import describe_estimate
from aonn.runtime import distributed
from aonn.solving import solve
from aonn.splines.check import Estimate
from aonn.suite import find_problem

STALLED = 3


def run(args: argparse.Namespace) -> int:
    problem, changes = find_problem(args.problem), setting_changes(args.set)
    check_names(changes)  # Or others could pass for arguments of solve.
    changes |= {} if args.accuracy is None else {"accuracy": args.accuracy}
    name = f"{Path(args.problem).stem}-{args.method}-{args.preset}-{args.seed}"
    out = args.out or Path("runs", name)
    passed_on = "method", "preset", "seed", "device", "resume", "overwrite"
    choices = {option: getattr(args, option) for option in passed_on}
    try:
        solution = solve(problem, out=out, **choices, **changes)
    except KeyboardInterrupt:
        if (out / storage.CHECKPOINT_FILE).exists():
            print(f"A checkpoint is in {out}; repeat the command with --resume.", file=sys.stderr)
        raise
    record = solution.record
    if distributed.launched_rank() == 0:
        residuals = ", ".join(f"{name} {value:.1e}" for name, value in record["residuals"].items())
        print(f"{solution.status} in {record['seconds']:.1f} s, saved in {out}")
        print(f"relative residuals at fresh points: {residuals}")
        if reason := record.get("polish", {}).get("skipped"):
            print(f"not polished: {reason}")
        for event, count in record["events"].items():
            print(f"recovered from: {event} ({count} times)")
        schemes = [entry["scheme"] for entry in record.get("rounds", ())]
        if record["method"] == "aonn" and "coupled" in schemes:
            print("took coupled steps, as AONN's own loop cannot solve this problem")
        if record.get("polish", {}).get("alone"):
            print("the networks did not help, so the polish stands without them")
        if "estimate" in record:
            print(describe_estimate(problem, Estimate.from_record(record["estimate"])))
    return 0 if solution.status == "converged" else STALLED

"""`aonn solve`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from aonn import distributed, storage
from aonn.cli.options import add_training_options, setting_changes
from aonn.methods import METHODS
from aonn.methods.settings import check_names
from aonn.suite import NAMES, find_problem
from aonn.training.solve import solve

STALLED = 3


def register(subparsers: Any) -> None:
    summary = "train networks for a problem at all its parameters"
    parser = subparsers.add_parser("solve", help=summary, description=summary)
    parser.add_argument("problem", help=f"{', '.join(NAMES)}, or a .py file that defines `problem`")
    parser.add_argument("--method", default="aonn", help=f"{' | '.join(METHODS)} (default: aonn)")
    add_training_options(parser, preset="standard")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: runs/PROBLEM-METHOD-PRESET-SEED"
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument(
        "--resume", action="store_true", help="continue from the checkpoint in DIR"
    )
    existing.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    problem, changes = find_problem(args.problem), setting_changes(args.set)
    check_names(changes)  # Or others could pass for arguments of solve.
    out = args.out or Path(
        "runs", f"{Path(args.problem).stem}-{args.method}-{args.preset}-{args.seed}"
    )
    choices = {
        k: getattr(args, k) for k in ("method", "preset", "seed", "device", "resume", "overwrite")
    }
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
    return 0 if solution.status == "converged" else STALLED

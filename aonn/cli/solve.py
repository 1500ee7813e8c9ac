"""`aonn solve`."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aonn import storage
from aonn.choices import ELEMENTS
from aonn.cli.options import setting_changes
from aonn.elements import solving as elements
from aonn.neural.methods.settings import check_names
from aonn.runtime import distributed
from aonn.solution.estimate import Estimate, describe_estimate
from aonn.solving import solve
from aonn.suite import find_problem

STALLED = 3


def run(args: argparse.Namespace) -> int:
    problem, changes = find_problem(args.problem), setting_changes(args.set)
    # Or other names could pass for arguments of solve.
    (elements.Settings.of if args.method == ELEMENTS else check_names)(changes)
    changes |= {} if args.accuracy is None else {"accuracy": args.accuracy}
    name = f"{Path(args.problem).stem}-{args.method}-{args.preset}-{args.seed}"
    out = args.out or Path("runs", name)
    passed_on = "method", "preset", "seed", "device", "resume", "overwrite", "jobs", "scheduler"
    choices = {option: getattr(args, option) for option in passed_on}
    try:
        solution = solve(problem, out=out, **choices, **changes)
    except KeyboardInterrupt:
        if (out / storage.CHECKPOINT_FILE).exists():
            print(f"A checkpoint is in {out}; repeat the command with --resume.", file=sys.stderr)
        raise
    record = solution.record
    if distributed.launched_rank() == 0:
        print(f"{solution.status} in {record['seconds']:.1f} s, saved in {out}")
        for line in _of_elements(record) if "meshes" in record else _of_networks(record):
            print(line)
        if "estimate" in record:
            print(describe_estimate(problem, Estimate.from_record(record["estimate"])))
    return 0 if solution.status == "converged" else STALLED


def _of_elements(record: dict[str, Any]) -> Iterator[str]:
    for mesh in record["meshes"]:
        sizes = f"{mesh['cells']:,} cells of order {mesh['order']}, {mesh['unknowns']:,} unknowns"
        sizes += f", {mesh['steps']:,} steps in time" if "steps" in mesh else ""
        yield f"elements: {sizes}, {mesh['snapshots']:,} snapshots"
    if any(mesh.get("finished_on_demand") for mesh in record["meshes"]):
        yield "constraints put kinks into the parameters, so each query ends with a short solve"
    if violation := record["estimate"].get("violation"):
        yield f"worst relative violation of a constraint: {violation:.1e}"


def _of_networks(record: dict[str, Any]) -> Iterator[str]:
    residuals = ", ".join(f"{name} {value:.1e}" for name, value in record["residuals"].items())
    yield f"relative residuals at fresh points: {residuals}"
    if reason := record.get("polish", {}).get("skipped"):
        yield f"not polished: {reason}"
    for event, count in record["events"].items():
        yield f"recovered from: {event} ({count} times)"
    schemes = [entry["scheme"] for entry in record.get("rounds", ())]
    if record["method"] == "aonn" and "coupled" in schemes:
        yield "took coupled steps, as AONN's own loop cannot solve this problem"
    if record.get("polish", {}).get("alone"):
        yield "the networks did not help, so the polish stands without them"

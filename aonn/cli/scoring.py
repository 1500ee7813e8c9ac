"""The commands for a method of one's own: `aonn cases`, `aonn score` and `aonn report`."""

import argparse

from aonn.cli.showing import show_comparison
from aonn.errors import AonnError
from aonn.harness.reporting import report
from aonn.harness.reporting.assembly import add_results
from aonn.harness.reporting.formats import one_line
from aonn.harness.reporting.results import FILE
from aonn.harness.reproduce import require_writable
from aonn.harness.scoring import cases_file
from aonn.harness.scoring.shared import Result
from aonn.harness.scoring.submission import score, truth_of


def run_cases(args: argparse.Namespace) -> int:
    if args.out.suffix.lower() != ".npz":
        raise AonnError(f"--out must end in .npz, not {args.out.name}")
    truth = truth_of(args.test)
    rows = cases_file.write_cases(truth, args.out)
    at = f"at {len(truth.parameters)} parameters " * bool(truth.benchmark.problem.parameters)
    print(f"{rows:,} points {at}of version {truth.version} -> {args.out}")
    return 0


def run_score(args: argparse.Namespace) -> int:
    if args.max_error is not None and not args.max_error >= 0:
        raise AonnError(f"--max-error must be zero or more, not {args.max_error}")
    predictions = cases_file.read_predictions(args.file)
    name = args.file.stem if args.name is None else args.name
    found = score(args.test, predictions, name=name, seconds=args.seconds, seed=args.seed)
    figures = {
        "error": found.error,
        "mean": found.mean,
        "violation": found.violation,
        "state error": found.state_error,
        "adjoint error": found.adjoint_error,
    }
    print(one_line(f"{name} on {args.test}, version {found.version}"))
    for label, value in figures.items():
        mark = "  (limited by the reference)" * (label == "error" and found.limited)
        if value is not None:
            print(f"  {label:<13} {value:.3e}{mark}")
    if args.out:
        require_writable(args.out)
        _, (path,) = add_results([found.result()], args.out)
        print(f"Added to {args.out / report.FILE}. To share the result, send {path}.")
    if args.max_error is not None and found.error > args.max_error:
        raise AonnError(f"the error of {found.error:.3e} is above --max-error {args.max_error:g}")
    return 0


def run_report(args: argparse.Namespace) -> int:
    new = list(map(Result.read, args.files))
    if not (new or (args.out / FILE).exists()):
        raise AonnError(f"{args.out} holds no report; name the files of results to put into one")
    require_writable(args.out)
    results, _ = add_results(new, args.out)
    show_comparison(results, args.out, results["left_out"])
    return 0

"""`aonn estimate` and `aonn refine`."""

import argparse

from aonn.cli.options import stated_parameters
from aonn.errors import AonnError
from aonn.loading import load
from aonn.runtime.messages import Reporter
from aonn.solution.arguments import describe_values
from aonn.solution.base import refuse_overwrite
from aonn.solution.checked import CheckedSolution

UNRESOLVED = 3


def _checked(args: argparse.Namespace) -> tuple[CheckedSolution, list[float]]:
    """The solution, and the parameters of --mu. A refined solution knows its own."""
    solution = load(args.directory)
    if not isinstance(solution, CheckedSolution):
        raise AonnError(f"{args.directory} holds a reference, whose record has its own estimate")
    return solution, stated_parameters(solution, args.mu)


def run_estimate(args: argparse.Namespace) -> int:
    solution, mu = _checked(args)
    with Reporter(lambda: "still estimating"):
        estimate = solution.error_estimate(mu, extrapolate=args.extrapolate)
    print(estimate)
    return UNRESOLVED if estimate.obstacle else 0


def run_refine(args: argparse.Namespace) -> int:
    solution, mu = _checked(args)
    folder = args.directory.parent if args.directory.is_file() else args.directory
    out = args.out or folder / "_".join(["refined", *(f"{value:.10g}" for value in mu)])
    if out.resolve() == folder.resolve():
        raise AonnError(f"--out would replace the solution in {folder}; choose another directory")
    if not args.overwrite:
        refuse_overwrite(out)
    with Reporter(lambda: "still refining"):
        refined = solution.refine(mu, extrapolate=args.extrapolate)
    refined.save(out, overwrite=args.overwrite)
    error = refined.record["estimate"]["relative"]
    print(f"refined{describe_values(solution.problem, mu)}, saved in {out}")
    print(f"estimated relative error of the control: up to about {error:.1e}")
    return 0 if refined.status == "converged" else UNRESOLVED

"""The commands that use finite elements: `aonn reference` and `aonn verify`."""

import argparse
from pathlib import Path
from typing import Any

from aonn.cli.options import parameter_values
from aonn.errors import AonnError
from aonn.parallel import Workers


def register(subparsers: Any) -> None:
    reference = subparsers.add_parser(
        "reference",
        help="solve a benchmark at fixed parameters with dolfin-adjoint",
        description="Solve a benchmark at fixed parameters with dolfin-adjoint. The result opens "
        "with aonn.load, and its fields.vtu with ParaView.",
    )
    reference.add_argument("problem", nargs="?", help="a benchmark's name, such as test4")
    _add_solve_options(reference)
    reference.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="where to write; a sweep gets a folder in it for each --mu "
        "(default: runs/PROBLEM-reference/mu_VALUES)",
    )
    reference.add_argument("--overwrite", action="store_true", help="replace existing results")
    reference.add_argument(
        "--regenerate",
        action="store_true",
        help="compute the package's stored references that are missing or stale "
        "(with --overwrite, all of them)",
    )
    add_worker_options(reference)
    reference.set_defaults(run=run_reference)

    verify = subparsers.add_parser(
        "verify",
        help="measure a saved solution's error against dolfin-adjoint",
        description="Build a finite element solve from a saved solution's state equation and "
        "cost, and print the solution's L2 errors beside the reference's own.",
    )
    verify.add_argument("directory", type=Path, metavar="DIR", help="a saved solution")
    _add_solve_options(verify)
    verify.set_defaults(run=run_verify)


def add_worker_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="processes at a time (default: 1)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="work on this Dask cluster instead")


def _add_solve_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mu",
        action="append",
        metavar="VALUES",
        help="parameter values, separated by commas; repeat it for several sets",
    )
    parser.add_argument("--mesh-size", type=float, metavar="H", help="the length of a cell's edge")


def run_reference(args: argparse.Namespace) -> int:
    from aonn.reference import sweep
    from aonn.suite import NAMES, get_problem

    workers = Workers(args.jobs, args.scheduler)
    if args.regenerate:
        if args.problem or args.mu or args.out or args.mesh_size is not None:
            raise AonnError("--regenerate takes no problem, --mu, --mesh-size or --out")
        tasks = sweep.plan_regeneration(args.overwrite)
        print(f"Stored references to compute: {len(tasks)}" if tasks else "Nothing is out of date.")
    elif args.problem is None:
        raise AonnError(f"name a problem ({', '.join(NAMES)}), or pass --regenerate")
    else:
        parameters = _parameter_sets(get_problem(args.problem), args.mu)
        tasks = sweep.plan(args.problem, parameters, args.mesh_size, args.out, args.overwrite)
    sweep.execute(tasks, lambda line: print(line, flush=True), workers)
    return 0


def run_verify(args: argparse.Namespace) -> int:
    from aonn.reference.solution import ReferenceSolution
    from aonn.reference.verify import verify
    from aonn.solution.loading import load

    solution = load(args.directory)
    if isinstance(solution, ReferenceSolution) and not args.mu:
        parameters = [solution.mu]
    else:
        parameters = _parameter_sets(solution.problem, args.mu)
    for index, mu in enumerate(parameters):
        print("\n" * (index > 0) + str(verify(solution, mu, args.mesh_size)), flush=True)
    return 0


def _parameter_sets(problem: Any, texts: list[str] | None) -> list[tuple[float, ...]]:
    """The distinct values of --mu, all checked before the first solve."""
    from aonn.reference.solve import one_parameter

    sets = [one_parameter(problem, parameter_values(problem, text)) for text in texts or [""]]
    return list(dict.fromkeys(sets))

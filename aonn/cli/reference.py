"""The commands that use finite elements: `aonn reference` and `aonn verify`."""

import argparse

from aonn.choices import TESTS
from aonn.cli.options import parameter_values
from aonn.errors import AonnError
from aonn.loading import load
from aonn.problem.problem import Problem
from aonn.reference import sweep
from aonn.reference.solve import one_parameter
from aonn.reference.verify import verify
from aonn.runtime.messages import Reporter
from aonn.runtime.parallel import Workers
from aonn.suite import find_problem


def run_reference(args: argparse.Namespace) -> int:
    workers = Workers(args.jobs, args.scheduler)
    if args.regenerate:
        if args.problem or args.mu or args.out or {args.mesh_size, args.time_steps} != {None}:
            raise AonnError(
                "--regenerate takes no problem, --mu, --mesh-size, --time-steps or --out"
            )
        tasks = sweep.plan_regeneration(args.overwrite)
        print(f"Stored references to compute: {len(tasks)}" if tasks else "Nothing is out of date.")
    elif args.problem is None:
        raise AonnError(f"name a problem ({', '.join(TESTS)}) or a .py file, or pass --regenerate")
    else:
        problem = find_problem(args.problem)
        parameters = _parameter_sets(problem, args.mu)
        options = args.mesh_size, args.out, args.overwrite, args.time_steps
        tasks = sweep.plan(args.problem, problem, parameters, *options)
    sweep.execute(tasks, lambda line: print(line, flush=True), workers)
    return 0


def run_verify(args: argparse.Namespace) -> int:
    solution = load(args.directory)
    if solution.mu is not None and not args.mu:
        parameters = [solution.mu]
    else:
        parameters = _parameter_sets(solution.problem, args.mu)
    for index, mu in enumerate(parameters):
        with Reporter(lambda: "still solving by finite elements"):
            result = verify(solution, mu, args.mesh_size, args.time_steps)
        print("\n" * (index > 0) + str(result), flush=True)
    return 0


def _parameter_sets(problem: Problem, texts: list[str] | None) -> list[tuple[float, ...]]:
    """The distinct values of --mu, all checked before the first solve."""
    sets = [one_parameter(problem, parameter_values(problem, text)) for text in texts or [""]]
    return list(dict.fromkeys(sets))

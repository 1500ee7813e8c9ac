"""The commands that read a saved solution: `aonn eval` and `aonn estimate`."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

from aonn.cli.options import parameter_values
from aonn.errors import AonnError
from aonn.solution import export
from aonn.solution.arguments import describe_parameters
from aonn.solution.base import Solution
from aonn.solution.loading import load
from aonn.solution.neural import NeuralSolution
from aonn.solution.points_file import read_points
from aonn.storage import atomic_write


def register(subparsers: Any) -> None:
    summaries = {
        "eval": "evaluate a saved solution at points, or on a grid for ParaView",
        "estimate": "estimate a saved solution's error from its residuals, without a reference",
    }
    evaluate, estimate = (
        subparsers.add_parser(k, help=v, description=v) for k, v in summaries.items()
    )
    for parser in (evaluate, estimate):
        parser.add_argument("directory", type=Path, metavar="DIR", help="a saved solution")
        parser.add_argument("--mu", metavar="VALUES", help="parameter values, separated by commas")
        parser.add_argument(
            "--extrapolate", action="store_true", help="allow parameters out of range"
        )
    evaluate.add_argument(
        "--points",
        type=Path,
        metavar="FILE",
        help="CSV or .npy with the columns x1, x2, ... and optionally one per parameter",
    )
    evaluate.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help=".csv, or .vtu (on a grid if there are no --points); default: print CSV",
    )
    evaluate.set_defaults(run=run_eval)
    estimate.set_defaults(run=run_estimate)


def run_estimate(args: argparse.Namespace) -> int:
    solution = load(args.directory)
    if not isinstance(solution, NeuralSolution):
        raise AonnError(f"{args.directory} holds a reference, whose record has its own estimate")
    mu = parameter_values(solution.problem, args.mu)
    print(solution.error_estimate(mu, extrapolate=args.extrapolate))
    return 0


def run_eval(args: argparse.Namespace) -> int:
    solution, out = load(args.directory), args.out
    problem, kind = solution.problem, out.suffix.lower() if out else ".csv"
    if kind not in (".csv", ".vtu"):
        raise AonnError(f"--out must end in .csv or .vtu, not {out.name}")
    if args.points is None:
        if kind != ".vtu":
            raise AonnError("--points is missing; only a .vtu file can be written without it")
        mu = solution._parameters(_stated(solution, args.mu), extrapolate=args.extrapolate)[0]
        export.write_grid_vtu(out, solution, mu, extrapolate=args.extrapolate)
        return 0
    if out and out.resolve() == args.points.resolve():
        raise AonnError(f"--out would replace the points file {args.points}; choose another name")

    coordinates, names = [x.name for x in problem.domain.x], [p.name for p in problem.parameters]
    columns = read_points(args.points, coordinates, names)
    present = [name for name in names if name in columns]
    if present and args.mu is not None:
        raise AonnError(f"{args.points} has the column {present[0]}; drop it or drop --mu")
    if present and present != names:
        missing = ", ".join(name for name in names if name not in columns)
        raise AonnError(f"{args.points} lacks the column {missing}; {describe_parameters(problem)}")
    x = np.column_stack([columns[name] for name in coordinates])
    mu = (
        np.column_stack([columns[name] for name in names])
        if present
        else _stated(solution, args.mu)
    )
    fields = solution.evaluate(x, mu, extrapolate=args.extrapolate)
    if kind == ".vtu":
        export.write_vtu(out, x.astype(np.float64), "vertex", np.arange(len(x))[:, None], fields)
    elif out:
        with atomic_write(out) as stream:
            export.write_csv(stream, columns, fields)
    else:
        export.write_csv(sys.stdout.buffer, columns, fields)
        sys.stdout.buffer.flush()
    return 0


def _stated(solution: Solution, text: str | None) -> Any:
    """The values of --mu. A reference knows its own."""
    if text is None and not isinstance(solution, NeuralSolution):
        return None
    return parameter_values(solution.problem, text)

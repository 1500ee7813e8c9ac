"""`aonn eval`."""

import argparse
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from aonn.cli.options import stated_parameters
from aonn.cli.outputs import output_blocks
from aonn.elements.solution import ElementSolution
from aonn.errors import AonnError
from aonn.loading import load
from aonn.solution import export
from aonn.solution.arguments import OutsideWarning, describe_parameters
from aonn.solution.base import Solution
from aonn.solution.fields import Fields
from aonn.solution.times import require_time, span_of
from aonn.solution.vtu import write_vtu
from aonn.storage import atomic_write
from aonn.tables.blocks import read_blocks
from aonn.tables.columns import Columns

_MOST_STEPS = 9999


def run_eval(args: argparse.Namespace) -> int:
    solution, out = load(args.directory), args.out
    kind = out.suffix.lower() if out else ".csv"
    if kind not in (".csv", ".vtu", ".pvd"):
        raise AonnError(f"--out must end in .csv, .vtu or .pvd, not {out.name}")
    if args.t is not None or kind == ".pvd":
        require_time(solution.problem, args.t or 0)
    if args.parameters or args.outputs or args.gradient:
        if args.points or kind != ".csv":
            raise AonnError("a table of outputs is CSV, and takes no --points")
        _write_table(solution, args)
        return 0
    if args.points is None:
        _write_grid(solution, kind, args)
        return 0
    if kind == ".pvd":
        raise AonnError("a .pvd series is on a grid; leave --points out")
    _refuse_replacing(out, args.points, "points")

    blocks = _evaluated(solution, args)
    with atomic_write(out) if out else _held_back_output() as stream:
        if kind == ".vtu":
            clouds = ((x, np.arange(len(x))[:, None], fields) for _, x, fields in blocks)
            write_vtu(stream, "vertex", clouds)
        else:
            for index, (columns, _, fields) in enumerate(blocks):
                export.write_csv(stream, [*columns.items(), *fields.items()], header=index == 0)
    return 0


def _refuse_replacing(out: Path | None, given: Path | None, what: str) -> None:
    if out and given and out.resolve() == given.resolve():
        raise AonnError(f"--out would replace the {what} file {given}; choose another name")


def _write_table(solution: Solution, args: argparse.Namespace) -> None:
    _refuse_replacing(args.out, args.parameters, "parameters")
    with atomic_write(args.out) if args.out else _held_back_output() as stream:
        for index, columns in enumerate(output_blocks(solution, args)):
            export.write_csv(stream, columns, header=index == 0)


def _write_grid(solution: Solution, kind: str, args: argparse.Namespace) -> None:
    problem, extrapolate = solution.problem, args.extrapolate
    if kind == ".csv":
        raise AonnError(
            "--points or --parameters is missing; only a .vtu or .pvd file needs neither"
        )
    mu = solution.checked_parameters(stated_parameters(solution, args.mu), extrapolate=extrapolate)

    def write(path: Path, t: float | None) -> None:
        if isinstance(solution, ElementSolution):
            solution.write_vtu(path, mu[0], t=t, extrapolate=extrapolate)
        else:
            export.write_grid_vtu(path, solution, mu[0], t=t, extrapolate=extrapolate)

    if kind == ".pvd":
        if args.t is not None:
            raise AonnError("a .pvd series covers the whole span; drop --t, or write a .vtu file")
        if not 1 <= args.steps <= _MOST_STEPS:
            raise AonnError(f"--steps must be from 1 to {_MOST_STEPS}, not {args.steps}")
        start, end = span_of(problem, mu)[:, 0]
        times = np.linspace(start, end, args.steps + 1)
        export.write_series(args.out, times, write)
    elif problem.domain.timed and args.t is None:
        raise AonnError(f"{problem.name} depends on time; give --t, or write a series as .pvd")
    else:
        write(args.out, args.t)


@contextmanager
def _held_back_output() -> Iterator[IO[bytes]]:
    """A file that is printed once it is whole, so that a bad row leaves no partial table."""
    with tempfile.TemporaryFile() as spool:
        try:
            yield spool
            spool.seek(0)
        except OSError as error:
            raise AonnError(
                f"cannot write a temporary file: {error.strerror}; use --out"
            ) from error
        shutil.copyfileobj(spool, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def _evaluated(
    solution: Solution, args: argparse.Namespace
) -> Iterator[tuple[dict[str, np.ndarray], np.ndarray, Fields]]:
    """Each block of the points file: its columns, its points and their fields."""
    problem = solution.problem
    coordinates = [x.name for x in problem.domain.space.x]
    wanted = Columns(coordinates, optional=[p.name for p in problem.parameters])
    if problem.domain.timed:
        wanted = replace(wanted, **{"required" if args.t is None else "noticed": ["t"]})
    outside = total = 0
    for columns in read_blocks(args.points, wanted):
        if args.t is not None and "t" in columns:
            raise AonnError(f"{args.points} has the column t; drop it or drop --t")
        t = columns.get("t", args.t) if problem.domain.timed else None
        x = np.column_stack([columns[name] for name in coordinates])
        mu = _block_parameters(solution, columns, args)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", OutsideWarning)
            fields = solution.evaluate(x, mu, t=t, extrapolate=args.extrapolate)
        for warning in caught:
            if isinstance(warning.message, OutsideWarning):
                outside += warning.message.outside
            else:
                warnings.warn(warning.message, stacklevel=1)
        total += len(x)
        yield columns, x, fields
    if outside:
        warnings.warn(OutsideWarning(outside, total), stacklevel=1)


def _block_parameters(
    solution: Solution, columns: dict[str, np.ndarray], args: argparse.Namespace
) -> Any:
    """The file's columns for the parameters, or else --mu."""
    problem = solution.problem
    names = [p.name for p in problem.parameters]
    present = [name for name in names if name in columns]
    if not present:
        return stated_parameters(solution, args.mu)
    if args.mu is not None:
        raise AonnError(f"{args.points} has the column {present[0]}; drop it or drop --mu")
    if present != names:
        missing = ", ".join(name for name in names if name not in columns)
        raise AonnError(f"{args.points} lacks the column {missing}; {describe_parameters(problem)}")
    return np.column_stack([columns[name] for name in names])

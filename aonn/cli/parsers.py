"""The options of every command. Nothing heavy is imported here, so help and mistakes are quick.

Each command names the function that runs it, as `module:function` within `aonn.cli`.
"""

import argparse
from pathlib import Path
from typing import NoReturn, TypeAlias

from aonn.choices import ALL_METHODS, DEVICES, METHODS, PAPER_TESTS, PRESETS, RIVALS, TESTS
from aonn.provenance import VERSION

Commands: TypeAlias = "argparse._SubParsersAction[_Parser]"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\n")


def command_line() -> argparse.ArgumentParser:
    """The parser of `aonn`. Its result has the command's options, and its function as `run`."""
    parser = _Parser(prog="aonn", description="Parametric optimal control of PDEs.")
    parser.add_argument("--version", action="version", version=f"aonn {VERSION}")
    commands = parser.add_subparsers(required=True, title="commands")
    solving = _solve, _eval, _estimate, _refine, _reference, _verify
    for add in (*solving, _reproduce, _cases, _score, _report, _gate, _doctor):
        add(commands)
    return parser


def _command(commands: Commands, name: str, run: str, summary: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary)
    parser.set_defaults(run=run)
    return parser


def _solve(commands: Commands) -> None:
    summary = "solve a problem at all its parameters"
    parser = _command(commands, "solve", "solve:run", summary)
    parser.add_argument("problem", help=f"{', '.join(TESTS)}, or a .py file that defines `problem`")
    parser.add_argument(
        "--method", default="aonn", help=f"{' | '.join(ALL_METHODS)} (default: aonn)"
    )
    add_training_options(parser, preset="standard", told="standard")
    parser.add_argument(
        "--accuracy",
        type=float,
        metavar="X",
        help="stop once the control's relative error is at most X, and work on until it is",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: runs/PROBLEM-METHOD-PRESET-SEED"
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument(
        "--resume", action="store_true", help="continue from the checkpoint in DIR"
    )
    existing.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="for elements: solves at a time (default: all cores)"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="for elements: solve snapshots on this Dask cluster"
    )


def _solution_at_parameters(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", type=Path, metavar="DIR", help="a saved solution")
    parser.add_argument("--mu", metavar="VALUES", help="parameter values, separated by commas")
    parser.add_argument("--extrapolate", action="store_true", help="allow parameters out of range")


def _eval(commands: Commands) -> None:
    summary = "evaluate a saved solution at points, or on a grid or its mesh for ParaView"
    parser = _command(commands, "eval", "evaluate:run_eval", summary)
    _solution_at_parameters(parser)
    parser.add_argument(
        "--points",
        type=Path,
        metavar="FILE",
        help="CSV or .npy with the columns x1, x2, ..., any t, and optionally one per parameter",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help=".csv, .vtu (without --points, on a grid or mesh), or .pvd for a series in time; "
        "default: print CSV",
    )
    parser.add_argument(
        "--parameters",
        type=Path,
        metavar="FILE",
        help="CSV or .npy with a column per parameter: write J and the scalars for each row",
    )
    parser.add_argument(
        "--outputs",
        type=Path,
        metavar="FILE",
        help="a .py file that defines outputs = {name: number}: write those too",
    )
    parser.add_argument("--gradient", action="store_true", help="write dJ/dmu too")
    parser.add_argument("--t", type=float, metavar="TIME", help="one time for all points")
    parser.add_argument(
        "--steps", type=int, default=20, metavar="N", help="of a .pvd series; default: 20"
    )


def _estimate(commands: Commands) -> None:
    summary = "estimate a saved solution's error, without a reference"
    parser = _command(commands, "estimate", "accuracy:run_estimate", summary)
    _solution_at_parameters(parser)


def _refine(commands: Commands) -> None:
    summary = "make a saved solution more accurate at one set of parameters"
    parser = _command(commands, "refine", "accuracy:run_refine", summary)
    _solution_at_parameters(parser)
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: refined_VALUES, inside the solution's"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing result")


def _reference(commands: Commands) -> None:
    summary = "solve a benchmark at fixed parameters with dolfin-adjoint"
    parser = _command(commands, "reference", "reference:run_reference", summary)
    parser.description = (
        "Solve a benchmark at fixed parameters with dolfin-adjoint. The result opens with "
        "aonn.load, and its fields.vtu with ParaView."
    )
    parser.add_argument(
        "problem", nargs="?", help="a benchmark's name, such as test4, or a .py file"
    )
    _add_mesh_options(parser)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="where to write; a sweep gets a folder in it for each --mu "
        "(default: runs/PROBLEM-reference/mu_VALUES)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace existing results")
    parser.add_argument(
        "--regenerate",
        action="store_true",
        help="compute the package's stored references that are missing or stale "
        "(with --overwrite, all of them)",
    )
    add_worker_options(parser)


def _verify(commands: Commands) -> None:
    summary = "measure a saved solution's error against dolfin-adjoint"
    parser = _command(commands, "verify", "reference:run_verify", summary)
    parser.description = (
        "Build a finite element solve from a saved solution's state equation and cost, and print "
        "the solution's L2 errors beside the reference's own."
    )
    parser.add_argument("directory", type=Path, metavar="DIR", help="a saved solution")
    _add_mesh_options(parser)


def _reproduce(commands: Commands) -> None:
    summary = "train and score tests x methods x seeds, and write tables, figures and a report"
    parser = _command(commands, "reproduce", "reproduce:run", summary)
    parser.add_argument(
        "--tests",
        nargs="+",
        default=PAPER_TESTS,
        metavar="TEST",
        help=f"{', '.join(TESTS)}, the suites `ordinary`, `unseen`, `boundaries` and `time` or "
        "their problems, or .py files that define `problem` (default: test1 to test5)",
    )
    parser.add_argument(
        "--methods",
        nargs="+",
        metavar="METHOD",
        help=f"{', '.join([*METHODS, *RIVALS])}, or .py files that define `train` "
        "(default: the first three; for a suite, aonn)",
    )
    add_training_options(parser, preset=None, told="quick; for a suite, standard")
    parser.add_argument(
        "--seeds", type=int, default=1, metavar="N", help="run seeds 0 to N - 1 (default: 1)"
    )
    parser.add_argument(
        "--baseline-seeds",
        type=int,
        metavar="N",
        help="the same for the other methods (default: --seeds)",
    )
    parser.add_argument(
        "--no-variants",
        action="store_true",
        help="leave out PINN+Projection's other steps on test4 and its other form on test5",
    )
    parser.add_argument(
        "--longer",
        action="store_true",
        help="also run the two PINNs for ten times AONN's time, with the first seed",
    )
    parser.add_argument(
        "--no-excess-cost",
        action="store_true",
        help="leave out the excess cost, which takes a solve at each scoring parameter",
    )
    _add_report_folder(parser)
    add_worker_options(parser)


def _add_report_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )


_TEST = "a benchmark's name, such as test4, or a .py file that defines `problem`"


def _cases(commands: Commands) -> None:
    summary = "write a benchmark's scoring points, for a method in any language"
    parser = _command(commands, "cases", "scoring:run_cases", summary)
    parser.add_argument("test", metavar="TEST", help=_TEST)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE.npz", help="gets x, mu and version"
    )


def _score(commands: Commands) -> None:
    summary = "score predictions at those points against the ground truth"
    parser = _command(commands, "score", "scoring:run_score", summary)
    add = parser.add_argument
    add("test", metavar="TEST", help=_TEST)
    add("file", type=Path, metavar="FILE.npz", help="has `control`, with a row for each point")
    add("--name", metavar="N", help="of the method (default: that of the file)")
    add("--seconds", type=float, metavar="S", help="the time that its training took")
    add("--seed", type=int, metavar="N", help="that of its training")
    add("--out", type=Path, metavar="DIR", help="add the result to the report in this folder")
    add("--max-error", type=float, metavar="E", help="fail if the error is above E")


def _report(commands: Commands) -> None:
    summary = "take shared results into a report"
    parser = _command(commands, "report", "scoring:run_report", summary)
    parser.add_argument("files", type=Path, nargs="*", metavar="FILE.json", help="one for each run")
    _add_report_folder(parser)


def _gate(commands: Commands) -> None:
    summary = "fail if a method has become less accurate than its recorded limits allow"
    parser = _command(commands, "gate", "gate:run", summary)
    add = parser.add_argument
    add("file", type=Path, metavar="FILE.json", help="the limits")
    add("--tests", nargs="+", metavar="TEST", help="as for reproduce (default: the file's)")
    add("--methods", nargs="+", metavar="METHOD", help="likewise")
    add("--record", action="store_true", help="measure their limits, and write them into the file")
    add("--seeds", nargs="+", type=int, metavar="N", help="default: the file's, or 0 to 4")
    add("--preset", help="with --record (default: quick)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="likewise, as seconds=10")
    add("--out", type=Path, default=Path("runs/gate"), metavar="DIR", help="default: runs/gate")
    add("--jobs", type=int, default=1, metavar="N", help="processes at a time (default: 1)")


def _doctor(commands: Commands) -> None:
    summary = "show what this machine offers, and how to get what is missing"
    _command(commands, "doctor", "doctor:run", summary)


def add_training_options(parser: argparse.ArgumentParser, *, preset: str | None, told: str) -> None:
    parser.add_argument("--preset", default=preset, help=f"{' | '.join(PRESETS)} (default: {told})")
    parser.add_argument("--device", default="auto", help=f"{' | '.join(DEVICES)} (default: auto)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change one setting of the preset, such as optimizer=bfgs; may be repeated",
    )


def add_worker_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="processes at a time (default: 1)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="work on this Dask cluster instead")


def _add_mesh_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mu",
        action="append",
        metavar="VALUES",
        help="parameter values, separated by commas; repeat it for several sets",
    )
    parser.add_argument("--mesh-size", type=float, metavar="H", help="the length of a cell's edge")
    parser.add_argument(
        "--time-steps", type=int, metavar="N", help="the number of steps, for a problem in time"
    )

"""The table of `aonn eval`, with a row for each set of parameters."""

import argparse
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aonn.cli.options import stated_parameters
from aonn.errors import AonnError, brief
from aonn.problem.files import names_in
from aonn.solution.base import Solution
from aonn.solution.checked import CheckedSolution
from aonn.tables.blocks import read_blocks
from aonn.tables.columns import Columns

_OBJECTIVE = "objective"


def output_blocks(
    solution: Solution, args: argparse.Namespace
) -> Iterator[list[tuple[str, np.ndarray]]]:
    """For each block of parameters: those, J, the scalars, and any dJ/dmu and outputs."""
    if not isinstance(solution, CheckedSolution):
        raise AonnError("a reference has fields only; give --points")
    names = [parameter.name for parameter in solution.problem.parameters]
    taken = [*names, _OBJECTIVE, *(scalar.name for scalar in solution.problem.scalars)]
    outputs = _outputs_in(args.outputs, taken) if args.outputs else {}
    for mu in _parameters(solution, names, args):
        columns = [*zip(names, mu.T, strict=True)]
        columns += [
            (_OBJECTIVE, np.atleast_1d(solution.objective(mu, extrapolate=args.extrapolate)))
        ]
        columns += solution.scalars(mu, extrapolate=args.extrapolate).items()
        if args.gradient:
            columns += zip(
                (f"dJ_d{k}" for k in names), solution.objective_gradient(mu).T, strict=True
            )
        for name, number in outputs.items():
            try:
                columns += [
                    (name, solution.output(number, mu, t=args.t, extrapolate=args.extrapolate))
                ]
            except AonnError as error:
                raise AonnError(f"{args.outputs}, output {name}: {error}") from None
        yield columns


def _parameters(
    solution: Solution, names: list[str], args: argparse.Namespace
) -> Iterator[np.ndarray]:
    if args.parameters is None:
        yield np.array([stated_parameters(solution, args.mu)])
    elif args.mu is not None:
        raise AonnError("give either --parameters or --mu")
    elif not names:
        raise AonnError(f"{solution.problem.name} has no parameters; leave --parameters out")
    else:
        for block in read_blocks(args.parameters, Columns((), required=names)):
            yield np.column_stack([block[name] for name in names])


def _outputs_in(path: Path, taken: list[str]) -> Mapping[str, Any]:
    with names_in(path) as defined:
        outputs = defined.get("outputs")
    if not isinstance(outputs, Mapping):
        raise AonnError(f'{path} must define `outputs = {{"name": aonn.mean(domain, y), ...}}`')
    for name in outputs:
        # A spreadsheet takes no identifier for a formula.
        if not (isinstance(name, str) and name.isidentifier()) or name in taken:
            rule = f"an identifier other than {', '.join(taken)}"
            raise AonnError(f"{path}: an output's name must be {rule}, not {brief(name)}")
    return outputs

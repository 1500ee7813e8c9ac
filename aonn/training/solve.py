"""`aonn.solve`: from a statement to a saved solution."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from aonn import distributed, storage
from aonn.devices import choose_device
from aonn.errors import AonnError, AonnWarning, DivergedError, require_choice
from aonn.methods import METHODS
from aonn.problem.statement import Problem
from aonn.solution.base import refuse_overwrite
from aonn.solution.loading import load
from aonn.solution.neural import NeuralSolution
from aonn.suite import get_problem
from aonn.training.checkpoint import check_identity
from aonn.training.loop import Run, train
from aonn.training.presets import preset_settings


def plan_run(
    problem: Problem | str, method: str, preset: str, seed: int, changes: dict[str, Any]
) -> Run:
    """Check the choices, and fill in the preset's settings."""
    if not isinstance(problem, Problem):
        problem = get_problem(problem)
    require_choice("method", method, METHODS)
    if isinstance(seed, bool) or not isinstance(seed, int) or not 0 <= seed < 2**63:
        raise AonnError(f"the seed must be a whole number from 0 to 2^63 - 1, not {seed!r}")
    return Run(
        problem, method, preset, preset_settings(problem, method, preset).changed(changes), seed
    )


def solve(
    problem: Problem | str,
    *,
    method: str = "aonn",
    preset: str = "standard",
    seed: int = 0,
    device: str = "auto",
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> NeuralSolution:
    """Train networks for the optimal control of `problem` at all its parameters.

    `problem` is a statement, or a benchmark's name. Further keywords change single settings of
    the preset. With `out`, checkpoints and the solution are written into that directory, and
    `resume` continues from what it holds. A run that diverges raises `DivergedError`, and one that
    stalls comes back with a warning and `status == "stalled"`.
    """
    run, chosen = plan_run(problem, method, preset, seed, settings), choose_device(device)
    if resume and (out is None or overwrite):
        raise AonnError("resume needs the directory of the run (out), and excludes overwrite")
    with distributed.process_group(chosen):
        if out is None:
            solution = train(run, chosen, progress=progress)
        else:
            solution = _solve_into(Path(out), run, chosen, resume, overwrite, progress)
    if solution.status == "diverged":
        raise DivergedError(f"training diverged: {solution.record['advice']}")
    for message in solution.record["warnings"]:
        warnings.warn(message, AonnWarning, stacklevel=2)
    return solution


def _solve_into(
    out: Path, run: Run, device: torch.device, resume: bool, overwrite: bool, progress: bool
) -> NeuralSolution:
    checkpoint, leader = out / storage.CHECKPOINT_FILE, distributed.rank() == 0
    if resume and not checkpoint.exists() and (out / storage.SOLUTION_FILE).exists():
        finished = load(out, device=device.type)
        if isinstance(finished, NeuralSolution):
            check_identity(finished.record, run.identity(), f"the solution in {out}")
            return finished
    if not overwrite and not (resume and checkpoint.exists()):
        refuse_overwrite(out)
        if checkpoint.exists():
            raise AonnError(
                f"{out} holds an unfinished run; pass --resume, or --overwrite to start again"
            )
    if overwrite and leader and checkpoint.exists():
        checkpoint.unlink()
    distributed.total(torch.zeros(1, device=device))  # All ranks go on from the same files.
    solution = train(run, device, checkpoint=checkpoint, progress=progress)
    if leader:
        if solution.status != "diverged":
            solution.save(out, overwrite=overwrite or resume)
        checkpoint.unlink(missing_ok=True)
    return solution

"""`aonn.solve`: from a statement to a saved solution."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from aonn import storage
from aonn.choices import TESTS
from aonn.elements import solving as elements
from aonn.errors import AonnError, AonnWarning, DivergedError, require_choice
from aonn.limits import within_limit
from aonn.neural.methods import METHODS
from aonn.neural.solution import NeuralSolution
from aonn.neural.training.checkpoint import check_identity, stored_settings
from aonn.neural.training.loop import Run, train
from aonn.neural.training.presets import EFFORT_FOR_ACCURACY, preset_settings
from aonn.problem.problem import Problem
from aonn.problem.serialise import same_signature
from aonn.runtime import distributed
from aonn.runtime.devices import choose_device
from aonn.runtime.journal import Journal
from aonn.solution.base import refuse_overwrite
from aonn.suite import get_problem


def plan_run(
    problem: Problem | str, method: str, preset: str, seed: int, changes: dict[str, Any]
) -> Run:
    """Check the choices, and fill in the preset's settings."""
    if not isinstance(problem, Problem):
        problem = get_problem(problem)
    require_choice("method", method, METHODS)
    seed = within_limit("seed", seed)
    if isinstance(seed, bool) or not isinstance(seed, int) or not 0 <= seed < 2**63:
        raise AonnError(f"the seed must be a whole number from 0 to 2^63 - 1, not {seed!r}")
    if changes.get("accuracy") is not None:
        changes = {"effort": EFFORT_FOR_ACCURACY} | changes
    settings = preset_settings(problem, method, preset).changed(changes)
    return Run(problem, method, preset, settings, seed)


def _as_stored(run: Run, out: Path, changes: dict[str, Any]) -> Run:
    """`run` with the settings of the run in `out`, as the preset may have changed since it began.

    A benchmark's hints are ours to change too, so they are also taken from there.
    The user's own `changes` still count, so that a run that differs in them is refused.
    """
    name = run.problem.name
    benchmark = name in TESTS and run.problem.to_dict() == get_problem(name).to_dict()
    for path in (out / storage.CHECKPOINT_FILE, out / storage.SOLUTION_FILE):
        if path.is_file():
            manifest = storage.read_archive(path)[0]
            with storage.reading(path):
                identity = manifest.get("identity") or manifest["record"]
                if "settings" not in identity:
                    break
                settings = run.settings.changed(stored_settings(identity) | changes)
                problem = run.problem
                if benchmark and same_signature(identity["signature"], problem.signature()):
                    problem = Problem.from_dict(problem.to_dict() | {"hints": identity["hints"]})
                return replace(run, problem=problem, settings=settings)
    return run


def solve(
    problem: Problem | str,
    *,
    method: str = "aonn",
    preset: str = "standard",
    accuracy: float | None = None,
    seed: int = 0,
    device: str = "auto",
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> NeuralSolution:
    """Find the optimal control of `problem` for all values of its parameters.

    Args:
        problem: A statement, or a benchmark's name such as "test4".
        method: "aonn", which goes over to coupled steps where its own loop cannot succeed;
            "coupled"; or the baselines "pinn" and "pinn-projection".
        preset: "quick", "standard", or "paper" for the paper's own recipe, which takes hours.
        accuracy: The control's relative L2 error at which the run stops. Until then it works on,
            up to `effort` (by default 12) times the preset's budget.
        seed: Of the weights and the points.
        device: "cpu", "cuda", or "auto" for CUDA where it is present.
        out: A directory for checkpoints and for the solution.
        resume: Continue from what `out` holds, with the settings that are stored there.
        overwrite: Replace what `out` holds.
        progress: Show progress on standard error.
        **settings: Changes to single settings of the preset, such as iterations, width, blocks,
            points, polish_points, effort or optimizer. docs/methods.md lists them all.

    Returns:
        The solution. Its `status` is "converged" if the estimated error is within `accuracy`, or
        without one, within 1e-3 (1e-2 on "quick"). `record["estimate"]` has the figure.

    Raises:
        DivergedError: if training moved away from a solution.
        AonnError: for a bad argument, a directory that is in use, or too little memory.

    Warns:
        AonnWarning: if the status is "stalled", or a hint had to be left out.
    """
    settings |= {} if accuracy is None else {"accuracy": accuracy}
    if method == elements.METHOD:
        stated = problem if isinstance(problem, Problem) else get_problem(problem)
        run = elements.Run(stated, elements.Settings.of(settings), seed)
        return elements.solve(run, Journal(), progress=progress)
    run, chosen = plan_run(problem, method, preset, seed, settings), choose_device(device)
    if resume and (out is None or overwrite):
        raise AonnError("resume needs the directory of the run (out), and excludes overwrite")
    with distributed.process_group(chosen):
        if out is None:
            solution = train(run, chosen, progress=progress)
        else:
            run = _as_stored(run, Path(out), settings) if resume else run
            solution = _solve_into(Path(out), run, chosen, resume, overwrite, progress)
    if solution.status == "diverged":
        raise DivergedError(f"training diverged: {solution.record['advice']}")
    for message in solution.record["warnings"]:
        warnings.warn(message, AonnWarning, stacklevel=2)
    return solution


def _finished(out: Path, run: Run, device: torch.device) -> NeuralSolution | None:
    """The solution of this very `run`, if `out` holds one of any run."""
    if not (path := out / storage.SOLUTION_FILE).exists():
        return None
    manifest, arrays = storage.read_archive(path)
    with storage.reading(path):
        if manifest["kind"] != "neural" or manifest.get("mu") is not None:
            return None
        check_identity(manifest["record"], run.identity(), f"the solution in {out}")
        return NeuralSolution.from_archive(manifest, arrays, device.type)


def _solve_into(
    out: Path, run: Run, device: torch.device, resume: bool, overwrite: bool, progress: bool
) -> NeuralSolution:
    checkpoint, leader = out / storage.CHECKPOINT_FILE, distributed.rank() == 0
    if resume and not checkpoint.exists() and (finished := _finished(out, run, device)):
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

"""`aonn.solve`: from a statement to a saved solution."""

import functools
import warnings
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from aonn import handing_over, storage
from aonn.calls import Call
from aonn.choices import ALL_METHODS, ELEMENTS, PRESETS, TESTS
from aonn.elements import solving as elements
from aonn.errors import AonnError, AonnWarning, DivergedError, TooLarge, brief, require_choice
from aonn.limits import plain_scalar, within_limit
from aonn.neural.methods import METHODS
from aonn.neural.solution import NeuralSolution
from aonn.neural.training.checkpoint import stored_settings
from aonn.neural.training.loop import Run, train
from aonn.neural.training.presets import EFFORT_FOR_ACCURACY, preset_settings
from aonn.problem.problem import Problem
from aonn.problem.serialise import same_signature
from aonn.runtime import distributed
from aonn.runtime.devices import choose_device
from aonn.runtime.parallel import Workers
from aonn.solution.checked import CheckedSolution
from aonn.suite import get_problem

_MOST_JOBS = 1024


def _stated(problem: Problem | str) -> Problem:
    return problem if isinstance(problem, Problem) else get_problem(problem)


def _checked_seed(seed: int) -> int:
    seed = within_limit("seed", seed)
    if isinstance(seed, bool) or not isinstance(seed, int) or not 0 <= seed < 2**63:
        raise AonnError(f"the seed must be a whole number from 0 to 2^63 - 1, not {seed!r}")
    return seed


def plan_run(
    problem: Problem | str, method: str, preset: str, seed: int, changes: dict[str, Any]
) -> Run:
    """Check the choices of a neural method, and fill in the preset's settings."""
    problem = _stated(problem)
    require_choice("method", method, METHODS)
    seed = _checked_seed(seed)
    with suppress(AonnError):  # Whoever needs the networks meets the same error again.
        problem.prepare()
    if changes.get("accuracy") is not None:
        changes = {"effort": EFFORT_FOR_ACCURACY} | changes
    settings = preset_settings(problem, method, preset).changed(changes)
    return Run(problem, method, preset, settings, seed)


def _as_stored(run: Run, call: Call, changes: dict[str, Any]) -> Run:
    """`run` with the settings of the run that is resumed, as the preset may have changed since.

    A benchmark's hints are ours to change too, so they are also taken from there.
    The user's own `changes` still count, so that a run that differs in them is refused.
    """
    if call.out is None or (identity := call.resumed_identity()) is None:
        return run
    problem = run.problem
    benchmark = problem.name in TESTS and problem.to_dict() == get_problem(problem.name).to_dict()
    with storage.reading(call.out):
        settings = run.settings.changed(stored_settings(identity) | changes)
        if benchmark and same_signature(identity["signature"], problem.signature()):
            problem = Problem.from_dict(problem.to_dict() | {"hints": identity["hints"]})
    return replace(run, problem=problem, settings=settings)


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
    jobs: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> CheckedSolution:
    """Find the optimal control of `problem` for all values of its parameters.

    Args:
        problem: A statement, or a benchmark's name such as "test4".
        method: "aonn", which goes over to coupled steps where its own loop cannot succeed;
            "coupled"; the baselines "pinn" and "pinn-projection"; or "elements", the finite element
            solver. A neural method that cannot take the statement, cannot
            start, or misses its target after the polish goes over to elements, and warns.
        preset: "quick", "standard", or "paper" for the paper's own recipe, which takes hours.
        accuracy: The control's relative L2 error at which the run stops. Until then it works on,
            up to `effort` (by default 12) times the preset's budget. Elements default to 1e-3.
        seed: Of the weights and the points.
        device: "cpu", "cuda", or "auto" for CUDA where it is present.
        out: A directory for checkpoints and for the solution.
        resume: Continue from what `out` holds, with the settings that are stored there.
        overwrite: Replace what `out` holds.
        progress: Show progress on standard error.
        jobs: For elements, how many solves run at a time. The default is torch's threads.
        scheduler: For elements, the address of a Dask scheduler whose workers solve the snapshots.
        **settings: Changes to single settings of the preset, such as iterations, width, blocks,
            points, polish_points, effort or optimizer. docs/methods.md lists them all. Elements
            have one: the seconds after which they stop refining.

    Returns:
        The solution. Its `status` is "converged" if the estimated error is within `accuracy`, or
        without one, within 1e-3 (1e-2 on "quick"). `record["estimate"]` has the figure.

    Raises:
        DivergedError: if training moved away from a solution.
        AonnError: for a bad argument, a directory that is in use, or too little memory.

    Warns:
        AonnWarning: if the status is "stalled", elements took over, or a hint was left out.
    """
    settings |= {} if accuracy is None else {"accuracy": accuracy}
    require_choice("method", method, ALL_METHODS)
    if resume and (out is None or overwrite):
        raise AonnError("resume needs the directory of the run (out), and excludes overwrite")
    folder = None if out is None else Path(out)
    call = Call(folder, resume, overwrite, progress, _workers(jobs, scheduler))
    if method == ELEMENTS:
        require_choice("preset", preset, PRESETS)
        if device not in ("auto", "cpu"):
            raise AonnError(f'method="elements" runs on the cpu, not on {device!r}')
        solution = _by_elements(_stated(problem), settings, _checked_seed(seed), call)
    else:
        run, chosen = plan_run(problem, method, preset, seed, settings), choose_device(device)
        with distributed.process_group(chosen):
            run = _as_stored(run, call, settings)
            work = functools.partial(_by_networks, run, chosen, call)
            solution = call.carried_out(run.identity, chosen, work)
    if solution.status == "diverged":
        raise DivergedError(f"training diverged: {solution.record['advice']}")
    for message in solution.record["warnings"]:
        warnings.warn(message, AonnWarning, stacklevel=2)
    return solution


def _workers(jobs: int | None, scheduler: str | None) -> Workers | None:
    jobs = plain_scalar(jobs)
    if isinstance(jobs, bool) or not isinstance(jobs, int | None) or (jobs or 0) > _MOST_JOBS:
        raise AonnError(f"jobs must be a whole number from 1 to {_MOST_JOBS}, not {brief(jobs)}")
    if not isinstance(scheduler, str | None):
        example = "an address, such as tcp://HOST:8786"
        raise AonnError(f"scheduler must be {example}, not {brief(scheduler)}")
    if jobs is None and scheduler is None:
        return None
    return Workers(1 if jobs is None else jobs, scheduler)


def _by_elements(
    problem: Problem, changes: dict[str, Any], seed: int, call: Call
) -> CheckedSolution:
    if (stored := call.resumed_identity()) and stored.get("method") == ELEMENTS:
        changes = stored["settings"] | changes
    run = elements.Run(problem, elements.Settings.of(changes), seed)
    work = functools.partial(call.by_elements, run, run.identity)
    return call.carried_out(run.identity, torch.device("cpu"), work)


def _trained(run: Run, device: torch.device, call: Call) -> NeuralSolution | None:
    """None if the networks are too large, and elements may take over."""
    if call.holds_elements():
        return None
    try:
        return train(run, device, checkpoint=call.checkpoint, progress=call.progress)
    except TooLarge:
        if handing_over.may_hand_over(run):
            return None
        raise


def _by_networks(run: Run, device: torch.device, call: Call) -> CheckedSolution:
    """Or by elements, if the networks cannot take the statement, cannot start, or miss."""
    trained: NeuralSolution | None = None
    reason: str | None = handing_over.TOO_LARGE
    try:
        run.problem.prepare()
    except AonnError:
        if not handing_over.may_hand_over(run):
            raise
        reason = handing_over.CANNOT_TAKE
    else:
        trained = _trained(run, device, call)
    if trained and (reason := handing_over.reason_after(run, trained)) is None:
        return trained
    try:
        solved = call.by_elements(handing_over.elements_run(run), run.identity)
    except AonnError:
        if trained is None:
            raise
        return trained  # Elements decline the statement too.
    return handing_over.handed_over(run, str(reason), solved, trained)

"""Getting every cell trained: finished runs are reused, and each new one is kept as it ends."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aonn import storage
from aonn.errors import AonnError, OutOfMemory
from aonn.handing_over import WithNetworks
from aonn.harness.running import snapshots
from aonn.harness.running.plan import LONGER, Cell
from aonn.harness.running.worker import Job, PackedRun, train_job
from aonn.loading import load
from aonn.runtime.devices import choose_device
from aonn.runtime.messages import on_terminal
from aonn.runtime.parallel import Workers, in_this_process
from aonn.suite.benchmarks import Benchmark

Say = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Trained:
    """A cell's solution, unless it crashed. `failure` is set if it crashed or diverged."""

    cell: Cell
    folder: Path
    solution: WithNetworks | None
    failure: str | None = None

    @property
    def status(self) -> str:
        if self.solution is None:
            return "failed"
        return "diverged" if self.failure else self.solution.status


def lead_record(runs: Sequence[Trained], benchmark: Benchmark, seed: int) -> dict[str, Any] | None:
    """That of AONN's finished run with this seed, or else of its first."""
    own = [run for run in runs if run.cell.benchmark is benchmark and not run.failure]
    leads = [run for run in own if run.cell.run.method == "aonn"]
    lead = min(leads, key=lambda run: run.cell.run.seed != seed, default=None)
    return lead.solution.record if lead and lead.solution else None


def train_at_equal_time(
    cells: Sequence[Cell], out: Path, workers: Workers | None, device: str, say: Say
) -> list[Trained]:
    """AONN's runs come first, and the other methods get the time of its run with the same seed.

    Where it has no such run they get that of its first, and with none at all, its arithmetic.
    """

    def train(chosen: dict[int, Cell]) -> dict[int, Trained]:
        runs = train_cells(list(chosen.values()), out, workers, device, say) if chosen else []
        return dict(zip(chosen, runs, strict=True))

    done = train({k: cell for k, cell in enumerate(cells) if not cell.takes_aonns_time})
    others = {}
    for k, cell in enumerate(cells):
        if k not in done and (lead := lead_record([*done.values()], cell.benchmark, cell.run.seed)):
            others[k] = cell.at_the_time_of(lead)
        elif k not in done and cell.variant != LONGER:
            others[k] = cell
    done |= train(others)
    return [done[k] for k in sorted(done)]


def train_cells(
    cells: Sequence[Cell],
    out: Path,
    workers: Workers | None,
    device: str = "auto",
    say: Say = lambda line: None,
) -> list[Trained]:
    """Without `workers` the runs share this process, so they have no peak memory of their own."""
    remote = workers is not None and workers.scheduler is not None
    if remote:  # Only the worker that gets a run knows what `auto` means there.
        kinds = ["cuda", "cpu"] if device == "auto" else [device]
    else:
        kinds = [choose_device(device).type]
    folders = [cell.folder(out, kinds[0]) for cell in cells]
    done = {k: run for k, cell in enumerate(cells) if (run := _reuse(cell, out, kinds, say))}
    todo = [k for k in range(len(cells)) if k not in done]
    say(f"Runs to train: {len(todo)}. Finished runs reused: {len(done)}.")

    contended = workers is not None and workers.contend(len(todo))
    if contended:  # A long run at the end would leave the other processes idle.
        todo.sort(key=lambda k: -(cells[k].run.settings.seconds or 0))
    jobs = [
        Job(
            run.problem.to_dict(),
            PackedRun.of(run),
            cells[k].code,
            device,
            folder=None if remote else folders[k].absolute(),
            isolated=workers is not None,
            contended=contended,
            progress=workers is not None and not contended and on_terminal(),
        )
        for k, run in ((k, cells[k].run) for k in todo)
    ]
    start = in_this_process if workers is None else workers.run
    with contextlib.closing(start(train_job, jobs)) as replies:
        for count, (index, reply) in enumerate(replies, 1):
            k = todo[index]
            if reply.failure is None:
                folder = cells[k].folder(out, reply.value.device)
                _keep(reply.value.files, folder)
                done[k] = open_run(cells[k], folder)
            else:
                done[k] = Trained(cells[k], folders[k], None, reply.failure)
            say(f"[{count}/{len(todo)}] {cells[k]}: {_ending(done[k])}")
    return [done[k] for k in range(len(cells))]


def _keep(files: dict[str, bytes], folder: Path) -> None:
    # The solution goes last: its presence marks the run as finished.
    for name in (snapshots.FILE, storage.SOLUTION_FILE):
        with storage.atomic_write(folder / name) as stream:
            stream.write(files[name])
    (folder / storage.CHECKPOINT_FILE).unlink(missing_ok=True)


def open_run(cell: Cell, folder: Path) -> Trained:
    solution = load(folder)
    if not isinstance(solution, WithNetworks):
        raise AonnError(f"{folder} holds no trained solution")
    snapshots.Snapshots().read(folder / snapshots.FILE)
    failure = solution.record["advice"] if solution.status == "diverged" else None
    return Trained(cell, folder, solution, failure)


def _reuse(cell: Cell, out: Path, kinds: Sequence[str], say: Say) -> Trained | None:
    """The cell's finished run on the first of these `kinds` of device that has a sound one."""
    for folder in (cell.folder(out, kind) for kind in kinds):
        if (folder / storage.SOLUTION_FILE).exists():
            try:
                return open_run(cell, folder)
            except OutOfMemory:
                raise
            except AonnError as error:
                say(f"{cell} will be trained again: {error}")
    return None


def _ending(run: Trained) -> str:
    if run.solution is None or run.failure:
        return f"{run.status}: {run.failure}"
    return f"{run.status} in {run.solution.record['seconds']:.1f} s"

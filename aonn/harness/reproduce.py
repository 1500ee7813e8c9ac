"""A whole sweep: train, score, and write the tables, the figures and the report."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from aonn.errors import AonnError, require_choice
from aonn.harness.reporting import figures
from aonn.harness.reporting.assembly import publish
from aonn.harness.reporting.claims import judge_claims
from aonn.harness.reporting.results import Results, describe_run, no_results
from aonn.harness.review import review_in_parallel, score_test
from aonn.harness.running.entrants import Entrant, run_entrants
from aonn.harness.running.plan import Cell
from aonn.harness.running.runs import Say, Trained, train_at_equal_time
from aonn.harness.scoring.summary import rows_of
from aonn.harness.scoring.truth import Truth
from aonn.harness.scoring.verdicts import Evidence
from aonn.runtime.devices import DEVICES, choose_device
from aonn.runtime.parallel import Workers
from aonn.suite.benchmarks import Benchmark


def reproduce(
    cells: Sequence[Cell],
    out: Path,
    workers: Workers | None,
    *,
    entrants: Sequence[Entrant] = (),
    device: str = "auto",
    changes: Mapping[str, Any] | None = None,
    excess_cost: bool = False,
    say: Say = lambda line: None,
) -> Results:
    """Runs that fail are part of the results. `changes` is what the cells changed in the preset."""
    require_choice("device", device, DEVICES)
    if workers is None or workers.scheduler is None:
        choose_device(device)
    require_writable(out)
    truths = truths_of([*cells, *entrants], out, say)
    # Scoring waits for the last run, so that it takes no core from one that is being timed.
    trained = train_at_equal_time(cells, out, workers, device, say)
    others = run_entrants(entrants, truths, trained, out, workers, say, excess_cost=excess_cost)
    tests: dict[Truth, list[Trained]] = {}
    for run in trained:
        tests.setdefault(truths[run.cell.benchmark], []).append(run)
    drawn = review_in_parallel(tests, out, workers or Workers(), say, excess_cost=excess_cost)

    preset = cells[0].run.preset if cells else None
    results = no_results()
    results.update(preset=preset, changes=dict(changes or {}))
    results["truth"] = {own.name: truth.describe() for own, truth in truths.items()}
    results["subjects"] = {own.name: asdict(truth.subject) for own, truth in truths.items()}
    results["others"] = list(map(asdict, others))
    scenes = []
    for truth, runs in tests.items():
        if truth.benchmark.name not in drawn:
            say(f"Scoring {truth.benchmark.name}.")
        scored, scene = score_test(truth, runs, excess_cost=excess_cost)
        results["rows"] += rows_of(scored, truth)
        results["runs"] += [describe_run(one, out) for one in scored]
        scenes.append(scene)
    evidence = Evidence(
        results["runs"],
        results["rows"],
        {scene.truth.benchmark.name: scene.study for scene in scenes},
        full_budget=preset != "quick" and not changes,
        paper_recipe=preset == "paper" and not changes,
    )
    results["claims"] = judge_claims(evidence, [truth.benchmark.name for truth in tests])
    say("Drawing the figures.")
    try:
        for scene in scenes:
            results["figures"] += drawn.get(scene.truth.benchmark.name) or figures.draw(scene, out)
    finally:
        publish(results, out)
    return results


def truths_of(runs: Sequence[Cell | Entrant], out: Path, say: Say) -> dict[Benchmark, Truth]:
    truths = {}
    for benchmark in dict.fromkeys(run.benchmark for run in runs):
        if benchmark.truth is None:
            say(f"Getting the ground truth for {benchmark.name}.")
        truths[benchmark] = Truth(benchmark, out)
    return truths


def require_writable(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except (FileExistsError, NotADirectoryError):
        raise AonnError(f"{out} is a file, or lies in one; --out needs a directory") from None
    except OSError as error:
        raise AonnError(f"cannot write into {out}: {error.strerror}") from None
